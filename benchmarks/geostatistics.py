"""Sequential Gaussian simulation: Pham's experiment with a true PSNR, and speed beside GStatSim.

GStatSim needs NumPy < 2.3, so it runs in an environment of its own. Set GSTATSIM_PYTHON to that
environment's interpreter.
"""

import os
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from harness import data_folder, psnr, seconds, set12, table
from scipy.ndimage import uniform_filter

import napari_restore as nr
from napari_restore.phantoms import pet_ct

LEVELS = (0.001, 0.01, 0.05, 0.1)
NEIGHBORS = 16
TRUE = nr.Variogram("spherical", nugget=0.1, sill=1, range=15)

PEER = """
import sys, time
import gstatsim, numpy as np, pandas as pd

image = np.load(sys.argv[1])
neighbors, nugget, sill, reach = map(float, sys.argv[2:])
y, x = np.indices(image.shape).reshape(2, -1).astype(float)
known = pd.DataFrame({"x": x, "y": y, "z": image.ravel()}).dropna()
model = [0, nugget, reach, reach, sill, "Spherical"]
start = time.perf_counter()
result = gstatsim.Interpolation.okrige_sgs(
    np.column_stack([x, y]), known, "x", "y", "z", int(neighbors), model, reach, 0, quiet=True
)
assert np.isfinite(result).all()
print(time.perf_counter() - start)
"""


def restorations(noisy: np.ndarray) -> dict[str, np.ndarray]:
    """Return every filter's result, with a window of 3 and nothing told."""
    noise, simulated = nr.estimate_noise(noisy), nr.sgs_variance(noisy)
    # Under Gaussian noise, a map made beforehand gives the default's result, in less time.
    variance = simulated if isinstance(noise, nr.Gaussian) else None
    literal: dict[str, Any] = {"variance": simulated, "literal": True, "noise": nr.Gaussian(1)}
    unknown = np.full(noisy.shape, np.nan)
    # What the simulated variance is on average in flat noise, with a 5×5 mean for the kriging.
    shortcut = (
        0.75 * np.asarray(simulated.noise_variance) + 0.25 * (noisy - uniform_filter(noisy, 5)) ** 2
    )
    return {
        "3×3 mean": uniform_filter(noisy, 3),
        "`blue_average`, literal": nr.blue_average(noisy, **literal),
        "`blue_average`, weights from a 5×5 mean": nr.blue_average(
            noisy, variance=shortcut, noise=noise
        ),
        "`blue_average`": nr.blue_average(noisy, variance=variance, noise=noise),
        "Adaptive Wiener": nr.wiener(noisy),
        "`sgs_wiener`, literal": nr.sgs_wiener(noisy, **literal),
        "`sgs_wiener`, equal weights": nr.sgs_wiener(noisy, variance=unknown, noise=noise),
        "`sgs_wiener`, weights from a 5×5 mean": nr.sgs_wiener(
            noisy, variance=shortcut, noise=noise
        ),
        "`sgs_wiener`": nr.sgs_wiener(noisy, variance=variance, noise=noise),
    }


def add_noise(truth: np.ndarray, level: float, clipped: bool, seed: int) -> np.ndarray:
    noisy = truth + np.random.default_rng(seed).normal(0, 255 * level**0.5, truth.shape)
    return np.round(noisy).clip(0, 255) if clipped else noisy


def experiment(name: str, truths: list[np.ndarray], clipped: bool) -> None:
    scores: dict[str, np.ndarray] = {}
    for column, level in enumerate(LEVELS):
        for seed, truth in enumerate(truths):
            for method, result in restorations(add_noise(truth, level, clipped, seed)).items():
                row = scores.setdefault(method, np.zeros(len(LEVELS)))
                row[column] += psnr(result, truth) / len(truths)
    default, equal = scores["`sgs_wiener`"], scores["`sgs_wiener`, equal weights"]
    scores["Gain of `blue_average` over the mean"] = scores["`blue_average`"] - scores["3×3 mean"]
    scores["Gain of `sgs_wiener` over adaptive Wiener"] = default - scores["Adaptive Wiener"]
    scores["Of that, from the simulated weights"] = default - equal
    table(
        f"{name}, noise {'clipped to 8 bits' if clipped else 'not clipped'}: PSNR in dB",
        ["Noise variance", *map(str, LEVELS), "Mean"],
        ([method, *row, row.mean()] for method, row in scores.items()),
    )


def pet_slices() -> list[np.ndarray]:
    """Return the phantom's three slices through the spheres, scaled to 8 bits."""
    study = pet_ct()
    truth = study.pet.truth.astype(float)
    middle = int(np.argmax((study.labels > 0).sum(axis=(1, 2))))
    return list(255 * truth[middle - 1 : middle + 2] / truth.max())


def saturated(truths: list[np.ndarray]) -> None:
    """Score the 3×3 mean as uint8 arithmetic would, beside the paper's figures for Lena."""
    true, wrong = np.zeros((2, len(LEVELS), len(truths)))
    for column, level in enumerate(LEVELS):
        for seed, truth in enumerate(truths):
            mean = np.round(uniform_filter(add_noise(truth, level, True, seed), 3))
            squares = np.minimum(np.maximum(truth - mean, 0) ** 2, 255)
            true[column, seed] = psnr(mean, truth)
            wrong[column, seed] = 10 * np.log10(255**2 / squares.mean())
    table(
        "The 3×3 mean on Set12, scored in two ways: PSNR in dB",
        ["Noise variance", *map(str, LEVELS)],
        [
            ["True", *true.mean(axis=1)],
            ["Difference and square saturated to uint8", *wrong.mean(axis=1)],
            ["Pham's Table I (Lena)", 32.69, 30.70, 29.08, 28.56],
        ],
    )


def hidden_field(side: int) -> np.ndarray:
    """Return a periodic Gaussian field with the variogram `TRUE`, 70% of it hidden."""
    rng = np.random.default_rng(0)
    along = np.minimum(np.arange(side), side - np.arange(side))
    spectrum = np.fft.rfft2(TRUE.sill - TRUE(np.hypot(along[:, None], along))).real
    field = np.fft.irfft2(np.fft.rfft2(rng.normal(size=(side, side))) * np.sqrt(spectrum.clip(0)))
    return np.where(rng.random(field.shape) < 0.7, np.nan, field)


def peer_rate(image: np.ndarray) -> float | None:
    """Return GStatSim's simulated pixels a second, or None if it is not set up."""
    python = os.environ.get("GSTATSIM_PYTHON")
    if not python:
        return None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "field.npy")
        np.save(path, image)
        numbers = map(str, (NEIGHBORS, TRUE.nugget, TRUE.sill, TRUE.range))
        printed = subprocess.check_output([python, "-c", PEER, str(path), *numbers], text=True)
    return int(np.isnan(image).sum()) / float(printed.split()[-1])


def speed() -> None:
    # GStatSim slows as the grid grows, so a small grid flatters it.
    peer = peer_rate(hidden_field(40))

    def rows() -> Iterator[list[object]]:
        yield ["GStatSim", "40²", 1, "", f"{peer:,.0f}" if peer else "set GSTATSIM_PYTHON", ""]
        for side, count in ((40, 100), (512, 4), (1024, 4), (2048, 4)):
            image = hidden_field(side)
            job = partial(nr.simulate, image, count, neighbors=NEIGHBORS, workers=1)
            time = seconds(job, 1 if side > 1024 else 3)
            rate = count * int(np.isnan(image).sum()) / time
            ratio = f"{rate / peer:,.0f}" if peer else ""
            yield ["`simulate`", f"{side}²", count, time, f"{rate:,.0f}", ratio]

    table(
        f"Simulating 70% of a field from {NEIGHBORS} neighbours on one thread; `simulate`'s time "
        "includes its normal scores and variogram fit",
        ["", "Grid", "Realisations", "Seconds", "Pixels a second", "× GStatSim"],
        rows(),
    )
    noisy = np.random.default_rng(0).normal(100, 5, (512, 512))
    table(
        "A 512² image with the defaults, on all cores",
        ["", "Seconds"],
        (
            [f"`{method.__name__}`", seconds(partial(method, noisy), 2)]
            for method in (nr.variogram, nr.sgs_variance, nr.blue_average, nr.sgs_wiener)
        ),
    )


def main() -> None:
    data, parts = data_folder(__doc__, ("set12", "clipped", "pet", "speed"))
    if "set12" in parts:
        experiment("Set12", set12(data), clipped=False)
    if "clipped" in parts:
        experiment("Set12", set12(data), clipped=True)
        saturated(set12(data))
    if "pet" in parts:
        slices = pet_slices()
        for clipped in (False, True):
            experiment("PET phantom", slices, clipped)
    if "speed" in parts:
        speed()


if __name__ == "__main__":
    main()
