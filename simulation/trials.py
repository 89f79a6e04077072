"""Seeded pairings of a scene with a fault, on which `denoise` is scored.

The yardstick is the best plain choice, made with the truth in view: a Gaussian blur of any width,
or doing nothing. A trial is lost if the result is over 1 dB behind that.
"""

import io
import warnings
from typing import Literal, NamedTuple

import numpy as np
import PIL.Image
import scipy.ndimage as ndi
import scipy.signal
from numpy.random import Generator
from numpy.typing import NDArray

import napari_restore as nr

from . import scenes
from .scenes import between


def scaled(noise: NDArray, sigma: float) -> NDArray:
    return noise * sigma / noise.std()


def white(rng: Generator, truth: NDArray, sigma: float) -> NDArray:
    return truth + rng.normal(0, sigma, truth.shape)


def counts(rng: Generator, truth: NDArray, sigma: float) -> NDArray:
    ground = truth.mean() * between(rng, 0.01, 2)
    gain = sigma**2 / (truth.mean() + ground)
    return (
        gain * rng.poisson(np.maximum(truth + ground, 0) / gain)
        - ground
        + rng.normal(0, sigma * between(rng, 0.02, 0.5), truth.shape)
    )


def photons(rng: Generator, truth: NDArray, sigma: float) -> NDArray:
    """A counting detector, down to one count in many pixels."""
    ground = truth.mean() * between(rng, 0.003, 1)
    gain = (sigma * between(rng, 1, 3)) ** 2 / (truth.mean() + ground)
    return gain * rng.poisson(np.maximum(truth + ground, 0) / gain) - ground


def reconstructed(rng: Generator, truth: NDArray, sigma: float) -> NDArray:
    """Noise with no white floor: band-pass as in CT, or smoothed as in PET."""
    width = between(rng, 0.6, 1.5)
    grain = ndi.gaussian_filter(counts(rng, truth, sigma) - truth, width)
    grain -= rng.choice([0, rng.uniform(0.4, 1)]) * ndi.gaussian_filter(
        grain, width * between(rng, 1.5, 4)
    )
    return truth + scaled(grain, sigma)


def correlated(rng: Generator, truth: NDArray, sigma: float) -> NDArray:
    grain = ndi.gaussian_filter(counts(rng, truth, sigma) - truth, between(rng, 0.45, 1.1))
    return white(rng, truth + scaled(grain, sigma), sigma * between(rng, 0.02, 0.5))


def smeared(rng: Generator, truth: NDArray, sigma: float) -> NDArray:
    return truth + scaled(
        scipy.signal.lfilter([1], [1, -rng.uniform(0.2, 0.7)], counts(rng, truth, sigma) - truth),
        sigma,
    )


def uneven(rng: Generator, truth: NDArray, sigma: float) -> NDArray:
    y, x = np.indices(truth.shape) / len(truth) - 0.5
    slope = rng.normal() * x + rng.normal() * y if rng.random() < 0.6 else np.hypot(y, x)
    return truth + scaled(
        rng.normal(size=truth.shape) * (1 + scenes.unit(slope) * between(rng, 1, 9)), sigma
    )


def stripes(rng: Generator, truth: NDArray, sigma: float) -> NDArray:
    shape = (len(truth), 1) if rng.random() < 0.5 else (1, truth.shape[1])
    return counts(rng, truth, sigma) + rng.normal(0, sigma * between(rng, 0.15, 0.8), shape)


def jitter(rng: Generator, truth: NDArray, sigma: float) -> NDArray:
    """Rows are displaced as a whole, alternately in a two-way scan, or by a vibration."""
    places, size, kind = (
        np.indices(truth.shape, dtype=float),
        between(rng, 0.3, 1.8),
        rng.integers(3),
    )
    if kind == 2:
        places += scaled(
            ndi.gaussian_filter1d(rng.normal(size=places.shape), between(rng, 3, 60), mode="wrap"),
            size,
        )
    else:
        places[1] += size * ((-1.0) ** places[0] if kind else rng.normal(size=(len(truth), 1)))
    return counts(rng, ndi.map_coordinates(truth, places, mode="reflect"), sigma)


def stored(rng: Generator, truth: NDArray, sigma: float) -> NDArray:
    """Clipped to eight bits, and half of the time saved as JPEG."""
    noisy = white(rng, truth, sigma)
    low, high = (
        min(np.quantile(noisy, 0.01), truth.min()),
        max(np.quantile(noisy, 0.995), truth.max()),
    )
    grey = ((noisy - low) / (high - low) * 255).round().clip(0, 255).astype("u1")
    if rng.random() < 0.5:
        PIL.Image.fromarray(grey).save(
            saved := io.BytesIO(), "JPEG", quality=int(rng.integers(60, 95))
        )
        grey = np.asarray(PIL.Image.open(saved))
    return grey / 255 * (high - low) + low


FAULTS = white, counts, photons, correlated, reconstructed, smeared, uneven, stripes, jitter, stored


class Trial(NamedTuple):
    names: tuple[str, ...]
    truth: NDArray
    noisy: NDArray
    modality: Literal["auto", "sar", "pet"] = "auto"

    def error(self, result: NDArray) -> float:
        if self.modality == "sar":
            return np.mean(np.log(np.maximum(result, 1e-3 * self.truth) / self.truth) ** 2)
        return np.mean((result - self.truth) ** 2)

    def lead(self, result: NDArray) -> float:
        plain = min(
            self.error(ndi.gaussian_filter(self.noisy, width))
            for width in (0, *np.geomspace(0.35, 10, 24))
        )
        return float(10 * np.log10(plain / self.error(result)))


def planes(seed: int, picture: NDArray | None = None) -> Trial:
    """Any 90 seeds in a row hold every pairing. A `picture` takes the place of the scene."""
    rng = np.random.default_rng(seed)
    kind, fault = scenes.KINDS[seed % len(scenes.KINDS)], FAULTS[seed % len(FAULTS)]
    truth = 100 * (scenes.scene(rng, kind) if picture is None else scenes.unit(picture))
    noisy = fault(rng, truth, truth.std() * between(rng, 0.08, 2.5))
    return Trial((kind.__name__, fault.__name__), truth + 20, (noisy + 20).astype("f4"))


def volumes(seed: int) -> Trial:
    """PET from nearly clean to very noisy: unfiltered, or smoothed in two or three axes."""
    rng, kind = np.random.default_rng(seed), ("unfiltered", "in-plane", "post-filtered")[seed % 3]
    truth, width = scenes.anatomy(rng), between(rng, 0.6, 1.2)
    widths = {"unfiltered": 0.3, "in-plane": (0, width, width), "post-filtered": width}[kind]
    grain = ndi.gaussian_filter(rng.normal(size=truth.shape) * np.sqrt(truth), widths)
    noisy = truth + scaled(grain, truth.mean() * between(rng, 0.02, 0.4))
    return Trial((kind,), truth, noisy.clip(0).astype("f4"), "pet")


def radar(seed: int, picture: NDArray | None = None) -> Trial:
    """Power with 1 to 30 looks, independent or oversampled. It is scored in decibels."""
    rng, kind = np.random.default_rng(seed), scenes.KINDS[seed % len(scenes.KINDS)]
    scene = scenes.scene(rng, kind) if picture is None else picture
    truth = 0.1 * 10 ** (
        np.clip((scene - scene.mean()) / scene.std(), -4, 5) * between(rng, 1.5, 5) / 10
    )
    looks, width = round(between(rng, 1, 30)), seed % 2 * between(rng, 0.5, 0.9)
    speckle = (
        ndi.gaussian_filter(
            rng.normal(size=(2 * looks, *truth.shape)), (0, width, width), mode="wrap"
        )
        ** 2
    ).mean(0)
    names = kind.__name__, "oversampled" if width else "independent"
    return Trial(names, truth, (truth * speckle / speckle.mean()).astype("f4"), "sar")


def scored(trial: Trial) -> tuple[float, bool]:
    """Return the lead, and whether the user was told to doubt the result."""
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always", UserWarning)
        result = nr.denoise(trial.noisy, modality=trial.modality)
    return trial.lead(result), any(issubclass(each.category, UserWarning) for each in warned)
