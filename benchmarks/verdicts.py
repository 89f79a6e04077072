"""How often check_result, told nothing, calls a bad result good, and a sound one good.

A result is bad if it is 3 dB behind the best plain blur, and sound if it is 1 dB ahead. Needs
scikit-image.
"""

import argparse
import warnings
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from harness import table
from scipy.ndimage import gaussian_filter, median_filter
from skimage.restoration import denoise_tv_chambolle
from trials import FIRST, Trial, planes, radar, volumes

import napari_restore as nr


def results(trial: Trial, noise: nr.Gaussian) -> Iterator[tuple[str, np.ndarray]]:
    """Yield what methods make of the image, with sound settings and with poor ones."""
    image, is_radar = trial.noisy, trial.modality == "sar"
    yield "denoise", nr.denoise(image, noise=noise, modality=trial.modality)
    for strength in (0.7, 1, 2, 4):
        options = {"quality": "fast", "strength": strength, "modality": trial.modality}
        yield "denoise, fast, strength 0.7 to 4", nr.denoise(image, noise=noise, **options)
    grain = nr.Gaussian(float(np.std(image - gaussian_filter(image, 2))), correlation=0.6)
    yield "denoise, texture taken for noise", nr.denoise(image, noise=grain, quality="fast")
    yield "lee", nr.lee(image, noise=noise)
    width = min(np.geomspace(0.35, 10, 24), key=lambda w: trial.error(gaussian_filter(image, w)))
    for factor in (0.4, 2, 3.5):
        yield "Blurs, too narrow or wide", gaussian_filter(image, factor * width)
    for size in (3, 7) if image.ndim == 2 else (3,):
        yield "Medians", median_filter(image, size)
    values, truth = np.log([image, trial.truth]) if is_radar else (image, trial.truth)
    for factor in (0.5, 1.5, 5):
        flat = denoise_tv_chambolle(values, factor * np.std(values - truth), max_num_iter=60)
        yield "Total variation", np.exp(flat) * np.mean(image / np.exp(flat)) if is_radar else flat


def rows(trials: list[Trial]) -> Iterator[list[object]]:
    passed = defaultdict(lambda: ([], []))
    for trial in trials:
        known = {} if trial.modality == "auto" else {"modality": trial.modality}
        noise = nr.estimate_noise(nr.Image(trial.noisy, geometry=known))
        for name, result in results(trial, noise):
            if not -3 <= (lead := trial.lead(result)) <= 1:
                is_good = nr.check_result(trial.noisy, result, noise=noise).outcome == "good"
                for group in ("All", name):
                    passed[group][lead > 0].append(is_good)
    for name, both in passed.items():
        cells = ([len(each), f"{np.mean(each):.1%}" if each else ""] for each in both)
        yield [name, *(cell for pair in cells for cell in pair)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", nargs="?", type=int, default=FIRST, help="the first seed")
    first = parser.parse_args().first
    warnings.simplefilter("ignore", UserWarning)
    counts = {planes: 180, volumes: 12, radar: 36}
    chosen = [make(first + step) for make, count in counts.items() for step in range(count)]
    header = ["Made by", "Bad results", "Called good", "Sound results", "Called good"]
    table("Verdicts on the trials", header, rows(chosen))
