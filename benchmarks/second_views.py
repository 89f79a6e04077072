"""Scoring a result on real acquisitions, where there is a second view but no truth."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import scipy.ndimage as ndi
from scipy.fft import dctn

Lesion = tuple[tuple[int, int], np.ndarray]
"""The diameter in mm and the ratio to the background, and the mask."""


def load(data: Path, name: str) -> Mapping[str, np.ndarray]:
    return np.load(data / "real" / f"{name}.npz")


class Pair:
    """A noisy image, and a second view of the same field with independent noise."""

    def __init__(self, arrays: Mapping[str, np.ndarray]) -> None:
        self.noisy, self.floor = arrays["noisy"], 0.0
        if "frames" in arrays:
            self.views = [arrays["frames"][half::2].mean(0, float) for half in (0, 1)]
        else:
            self.views = [arrays["twin" if "twin" in arrays else "reference"].astype(float)] * 2
        if "twin" in arrays:
            twin = self.views[0]
            power = dctn((self.noisy - twin) / 2**0.5, norm="ortho") ** 2
            if "band" in arrays:  # Above `band` cycles a pixel the twin is all noise.
                y, x = (np.arange(n) / (2 * n) for n in twin.shape)
                above = np.hypot(y[:, None], x) >= arrays["band"]
                power[above] = dctn(twin, norm="ortho")[above] ** 2
            self.floor = float(power.mean())

    def error(self, result: np.ndarray) -> float:
        """Return the mean squared error against the unseen truth: the views' own noise cancels."""
        return float(np.mean((result - self.views[0]) * (result - self.views[1]))) - self.floor

    def gain(self, result: np.ndarray) -> float:
        return float(10 * np.log10(self.error(self.noisy) / max(self.error(result), 1e-12)))

    def best_blur(self) -> float:
        noisy = self.noisy.astype(float)
        return max(self.gain(ndi.gaussian_filter(noisy, w)) for w in np.geomspace(0.5, 10, 30))


def sar_dates(data: Path) -> dict[str, np.ndarray]:
    """Return stacks of co-registered power."""
    amplitudes = {name: load(data, name)["amplitude"] for name in ("s1_lely", "s1_marais1")}
    stacks = {name: each.astype(float) ** 2 for name, each in amplitudes.items()}
    return stacks | {"opera_fields": load(data, "opera_fields")["vv"].astype(float)}


def decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(power, 1e-12))


def sar_error(result: np.ndarray, other_dates: np.ndarray) -> float:
    """Return the RMS dB against dates that the filter did not see, but for one overall gain."""
    dates = other_dates / np.exp(np.log(other_dates).mean((1, 2), keepdims=True))
    a, b = (decibels(result / dates[half::2].mean(0))[4:-4, 4:-4] for half in (0, 1))
    return float(np.sqrt(max(np.mean((a - a.mean()) * (b - b.mean())), 0)))


def best_boxcar(power: np.ndarray, other_dates: np.ndarray) -> float:
    sides = (1, 3, 5, 7, 9, 11, 15)
    boxes = ((a, b) for a in sides for b in sides)
    return min(sar_error(ndi.uniform_filter(power, box), other_dates) for box in boxes)


def scatterer_loss(result: np.ndarray, power: np.ndarray, other_dates: np.ndarray) -> float:
    """Return the median loss in dB of the points that are bright on every other date."""
    least = other_dates.min(0)
    stable = (least > 10 * np.median(other_dates.mean(0))) & (least == ndi.maximum_filter(least, 5))
    return float(np.median(decibels(power / result)[stable]))


def distance(shape: tuple[int, ...], centre: tuple, spacing: tuple) -> np.ndarray:
    steps = np.ogrid[tuple(slice(n) for n in shape)]
    return np.sqrt(sum(((i - c) * d) ** 2 for i, c, d in zip(steps, centre, spacing, strict=True)))


def gaussian_fwhm(image: np.ndarray, millimetres: float, spacing: tuple | float) -> np.ndarray:
    return ndi.gaussian_filter(image, millimetres / 2.355 / np.asarray(spacing), mode="nearest")


class Nema:
    """Slices 50 to 83 of a NEMA scan, which hold water at a level of 1, with lesions added."""

    def __init__(self, arrays: Mapping[str, np.ndarray]) -> None:
        self.spacing = spacing = tuple(arrays["spacing"])
        scan, rng = arrays["pet"][50:84].astype("f4"), np.random.default_rng(0)
        plan = gaussian_fwhm(scan[5:25].mean(0), 6, spacing[1:])
        body = ndi.binary_erosion(plan > 0.6 * np.quantile(plan, 0.8), iterations=6)
        self.water, self.added = np.broadcast_to(body, scan.shape).copy(), np.zeros_like(scan)
        self.lesions: list[Lesion] = []
        scan /= scan[self.water].mean()
        for z, y, x in np.mgrid[6:16:9, 22:106:19, 17:134:19].reshape(3, -1).T:
            centre = z, y + rng.integers(-3, 4), x + rng.integers(-3, 4)
            if body[centre[1:]]:
                size, ratio = ((8, 4), (10, 2), (10, 4), (13, 2))[len(self.lesions) % 4]
                sphere = distance((45,) * 3, (22,) * 3, (1,) * 3) <= size / 2
                profile = gaussian_fwhm(1.0 * sphere, 5, 1)[22, 22, 22:]
                radius = distance(scan.shape, centre, spacing)
                self.added += (ratio - 1) * np.interp(radius, np.arange(23), profile, right=0)
                self.lesions.append(((size, ratio), radius <= size / 2))
                self.water &= radius > size / 2 + 7
        self.scan = scan + self.added

    def scores(self, result: np.ndarray) -> dict[str, float]:
        water = self.water
        peaks = (result == ndi.maximum_filter(result, 3)) & water
        limit = np.sort(result[:20][peaks[:20]])[-3]  # Allows two false foci among the lesions.
        found = {
            "False foci": int((result[peaks] > 1.5).sum()),
            "Found": float(np.mean([result[mask].max() > limit for _, mask in self.lesions])),
            "Noise, middle": float(result[10][water[10]].std()),
            "Noise, end": float(result[30][water[30]].std()),
        }
        for kind in sorted({kind for kind, _ in self.lesions}):
            masks = [mask for each, mask in self.lesions if each == kind]
            kept = [(result[mask].mean() - 1) / self.added[mask].mean() for mask in masks]
            found["{} mm {}:1".format(*kind)] = float(np.mean(kept))
        return found
