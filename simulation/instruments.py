"""The instruments that the estimator is fitted on. Their faults are drawn apart, and so they mix.

Arrays have the axes (z, y, x). Stripes, jitter and hot pixels do not count as noise, and clipping
does not lessen it.
"""

import io
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import PIL.Image
import scipy.ndimage as ndi
import scipy.signal
from numpy.random import Generator
from numpy.typing import NDArray

from .scenes import between, one_of, unit


@dataclass
class Exposure:
    pixels: NDArray
    noise: NDArray
    faults: dict[str, float] = field(default_factory=dict)
    """The size of each of the network's `FLAGS` that holds, or 1."""
    relative: NDArray | None = None
    """Of speckle: a field whose variance is one over the looks."""


def exposed(rng: Generator, scene: NDArray, share: float | None = None) -> Exposure:
    """Return what an instrument makes of a scene. `share` is the noise over the contrast."""
    contrast = max(float(scene.std()), 1e-3)
    if rng.random() < 0.03:
        return Exposure(scene + one_of(rng, 0, rng.random()), 0 * scene, {"clean": 1})
    ranges = (*[(0.05, 2.8)] * 11, (0.004, 0.08), (2, 20))
    share = share or between(rng, *(one_of(rng, *ranges) if len(scene) == 1 else (0.015, 2)))
    sigma = contrast * share
    scene = np.full(scene.shape, 0.5) if rng.random() < 0.025 else scene
    faults: dict[str, float] = {}
    if len(scene) == 1 and rng.random() < 0.1:
        scene = _scanned(rng, scene, faults)
    scene, noise = _detected(rng, scene, sigma)
    if rng.random() < 0.17 + 0.2 * (len(scene) > 1):
        noise = _like(noise, noise * _unevenness(rng, scene.shape))
    scene, noise = _coloured(rng, scene, noise)
    for name, shape in (("rows", (scene.shape[1], 1)), ("columns", (1, scene.shape[2]))):
        if rng.random() < 0.06:
            faults[name] = float(noise.std()) * between(rng, 0.1, 1.3)
            scene = scene + faults[name] * _offsets(rng, (len(scene), *shape), scene.shape)
    if len(scene) == 1 and not faults and rng.random() < 0.1:
        scene, noise = _processed(rng, scene, noise)
    return _stored(rng, Exposure(scene + noise, noise, faults))


def _like(old: NDArray, new: NDArray) -> NDArray:
    return new * old.std() / (new.std() + 1e-30)


def _scanned(rng: Generator, scene: NDArray, faults: dict[str, float]) -> NDArray:
    """Displace the rows: in a two-way scan, each as a whole, or by a vibration."""
    places, size = np.indices(scene.shape[1:], dtype=float), between(rng, 0.25, 2.5)
    kind = rng.random()
    if kind < 0.25:
        faults["two_way"] = 1
        places[1] += one_of(rng, -size, size) * (-1.0) ** places[0]
    else:
        length = 999.0 if 0.35 < kind < 0.6 else between(rng, 3, 100)
        for axis in (1,) if kind < 0.55 else (0, 1):
            frequencies = np.fft.rfftfreq(width := max(2 * scene.shape[2], 256))
            draws = np.fft.rfft(rng.normal(size=(scene.shape[1], width)))
            moves = np.fft.irfft(draws * np.exp(-2 * (np.pi * frequencies * length) ** 2), width)
            if rng.random() < 0.25:
                # A resonance makes some periods of a few rows stronger than others.
                ring, turn = rng.uniform(0.3, 0.85), rng.uniform(0.7, np.pi)
                moves = scipy.signal.lfilter([1], [1, -2 * ring * np.cos(turn), ring**2], moves, 0)
            faults[f"jitter_{'yx'[axis]}"] = each = size * one_of(rng, 1, between(rng, 0.6, 1.7))
            places[axis] += each * moves[:, : scene.shape[2]] / moves.std()
    return ndi.map_coordinates(scene[0], places, mode="reflect", order=2)[None]


def _detected(rng: Generator, scene: NDArray, sigma: float) -> tuple[NDArray, NDArray]:
    """Return the scene above the detector's zero, and independent noise of some law."""
    kind, normal = rng.random(), rng.normal(size=scene.shape)
    if rng.random() < 0.1:
        normal *= np.exp(rng.normal(0, rng.uniform(0.1, 0.5), scene.shape))
    elif rng.random() < 0.02:
        normal = rng.uniform(-1.73, 1.73, scene.shape)
    scene = np.maximum(scene, 0)
    if kind < 0.3 - 0.12 * (len(scene) > 1):
        return one_of(rng, scene, 1 - scene) + between(rng, 0.01, 3), sigma * normal
    in_air = rng.random() < (0.05 if len(scene) == 1 else 0.6)
    scene = scene if in_air or rng.random() < 0.85 else scene.max() - scene
    light = scene + 1e-6 + (0 if in_air else scene.mean() * between(rng, 0.003, 4))
    if kind < 0.38:
        levels = unit(scene)
        curve = np.exp(rng.normal(-0.3, 0.8) * levels + rng.normal(0, 0.6) * levels**2)
        return light, _like(sigma * normal, normal * curve)
    if kind < 0.45 or (in_air and rng.random() < 0.6):
        power = one_of(rng, 0.5, rng.uniform(0.2, 0.85))
        return light, _like(sigma * normal, normal * light**power)
    gain = (sigma * one_of(rng, 1, between(rng, 1, 3))) ** 2 / light.mean()
    gain = min(max(gain, 1e-9), light.mean() / 0.01)
    counts = rng.poisson(light / gain).astype(float)
    if rng.random() < 0.15:
        # A photomultiplier gives each count a random height.
        shape = between(rng, 1, 8)
        counts = rng.gamma(counts * shape + 1e-12) / shape
    read = one_of(rng, 0, between(rng, 0.02, 0.5), between(rng, 0.02, 1.2))
    return light, gain * counts - light + read * sigma * normal


def _unevenness(rng: Generator, shape: tuple[int, ...]) -> NDArray:
    z, y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij", sparse=True)
    a, b, c, d = rng.normal(size=4)
    ramp, radius = a * x + b * y, np.hypot(y - 0.2 * c, x - 0.2 * d)
    waves = np.sin(2 * a * x + c) + np.sin(2 * b * y + d)
    plan = one_of(rng, ramp, ramp, ramp, radius, radius, -radius, waves, 1.0 * (ramp > 0.3 * c))
    if shape[0] > 1 and rng.random() < 0.7:
        ends = np.abs(one_of(rng, z, z + 1, z - 1)) ** between(rng, 1, 8)
        plan = unit(ends) + one_of(rng, 0, 0, 0.5) * unit(plan)
    factor = between(rng, 1.3, 11)
    return one_of(rng, 1 + unit(plan) * (factor - 1), factor ** unit(plan))


def _coloured(rng: Generator, scene: NDArray, noise: NDArray) -> tuple[NDArray, NDArray]:
    """Correlate the noise. The scene is sometimes blurred with it, and sometimes stays sharp."""
    kind, deep = rng.random(), len(scene) > 1
    if kind < (0.25 if deep else 0.53):
        return scene, noise
    if not deep and kind < 0.62:
        taps = [1, -rng.uniform(0.12, 0.8)]
        smeared = scipy.signal.lfilter([1], taps, noise, one_of(rng, 2, 2, 2, 1))
        return scene, _like(noise, smeared + one_of(rng, 0, rng.random()) * _shuffled(rng, noise))
    has_floor = kind < (0.35 if deep else 0.81)
    width = between(rng, 0.35, 1.25 if has_floor else one_of(rng, 1.6, 1.6, 2.6))
    along_z = one_of(rng, 0, width, width * between(rng, 0.4, 1.3)) * deep
    widths = np.array([along_z, width, width * one_of(rng, 1, 1, between(rng, 0.7, 1.4))])
    grain = ndi.gaussian_filter(noise, widths)
    if has_floor:
        if rng.random() < 0.3:
            wide = ndi.gaussian_filter(noise, widths * between(rng, 2, 6))
            grain = one_of(rng, grain, noise) + between(rng, 0.3, 2.5) * wide
        floor = one_of(rng, rng.normal(0, noise.std(), noise.shape), _shuffled(rng, noise))
        grain = _like(noise, grain) + between(rng, 0.02, 0.9) * floor
    elif rng.random() < 0.45:
        wide = widths * between(rng, 1.5, 4) * (0, 1, 1)
        grain = grain - rng.uniform(0.3, 1) * ndi.gaussian_filter(grain, wide)
    if rng.random() < 0.35:
        scene = ndi.gaussian_filter(scene, widths)
    return scene, _like(noise, grain)


def _shuffled(rng: Generator, noise: NDArray) -> NDArray:
    """Return independent noise that is as strong in each place."""
    return noise * rng.choice([-1, 1], noise.shape)


def _offsets(rng: Generator, lines: tuple[int, ...], shape: tuple[int, ...]) -> NDArray:
    """Return an offset for each line, which sometimes changes along it."""
    first, second = rng.normal(size=(2, *lines))
    along = np.linspace(0, one_of(rng, 0, 0, rng.uniform(0, 3)), shape[1 + (lines[2] == 1)])
    along = along if lines[2] == 1 else along[:, None]
    return first * np.cos(along) + second * np.sin(along)


def _processed(rng: Generator, scene: NDArray, noise: NDArray) -> tuple[NDArray, NDArray]:
    """Enlarge, turn, sharpen or filter the noisy image, or bend its grey scale."""
    factor, order = one_of(rng, 2.0, between(rng, 1.15, 4)), one_of(rng, 0, 1, 1, 3, 3)
    angle, amount, width = rng.uniform(0.5, 45), between(rng, 0.4, 3), between(rng, 0.6, 2)
    low, gamma = (scene + noise).min(), rng.uniform(0.4, 0.8)

    def enlarged(image: NDArray) -> NDArray:
        rows, columns = (int(n / factor) + 1 for n in image.shape)
        return ndi.zoom(image[:rows, :columns], factor, order=order, grid_mode=True, mode="reflect")

    steps: list[Callable[[NDArray], NDArray]] = [
        *[enlarged] * 4,
        lambda image: ndi.rotate(image, angle, reshape=False, order=1, mode="reflect"),
        lambda image: image + amount * (image - ndi.gaussian_filter(image, width)),
        lambda image: ndi.median_filter(image, 3),
        lambda image: np.maximum(image - low, 0) ** gamma,
    ]
    step = one_of(rng, *steps)
    clean = step(scene[0])
    return clean[None], (step((scene + noise)[0]) - clean)[None]


def _stored(rng: Generator, exposure: Exposure) -> Exposure:
    """Round, compress, clip and damage the pixels, and give them a gain and an offset."""
    pixels, noise = exposure.pixels, exposure.noise
    sigma, kept = float(noise.std()) + 1e-12, pixels
    low, high = np.quantile(pixels, [between(rng, 1e-4, 0.03), 1 - between(rng, 1e-4, 0.03)])
    if len(pixels) == 1 and high > low and rng.random() < 0.06:
        step = (high - low) / 255
        grey = ((pixels[0] - low) / step).round().clip(0, 255)
        saved = io.BytesIO()
        PIL.Image.fromarray(grey.astype("u1")).save(saved, "JPEG", quality=int(rng.uniform(55, 97)))
        decoded = np.asarray(PIL.Image.open(saved))[None]
        kept, noise = decoded * step + low, noise + (decoded - grey) * step
    elif rng.random() < 0.35:
        step = sigma * between(rng, 0.02, 2.5)
        kept = (pixels / step).round() * step
        noise = noise + kept - pixels
    if rng.random() < 0.13:
        kept = kept.clip(*np.quantile(kept, np.exp(rng.uniform(-7, -1.2, 2)) * (1, -0.6) + (0, 1)))
    elif rng.random() < (0.15 if len(pixels) == 1 else 0.6):
        kept = kept.clip(0)
    offset = one_of(rng, 0, 0, -kept.mean(), kept.std() * between(rng, 0.1, 30), rng.normal(0, 0.3))
    if rng.random() < 0.07:
        share, height = one_of(rng, *[(0.03, 300)] * 3, (1e-3, 1e7))
        hot = rng.random(kept.shape) < between(rng, 3e-5, share)
        kept = kept + hot * sigma * between(rng, 5, height) * rng.random(kept.shape)
    gain = between(rng, 0.03, 100) / sigma
    faults = {k: v * gain if k in ("rows", "columns") else v for k, v in exposure.faults.items()}
    return Exposure(with_gaps(rng, (kept + offset) * gain), noise * gain, faults)


def with_gaps(rng: Generator, pixels: NDArray) -> NDArray:
    """Sometimes leave out scattered pixels, or one side of the image."""
    if rng.random() > 0.04:
        return pixels
    _, y, x = np.indices(pixels.shape)
    side = unit(np.add(rng.normal() * y, rng.normal() * x)) < rng.uniform(0.1, 0.6)
    return np.where(
        one_of(rng, side, rng.random(y.shape) < between(rng, 1e-4, 0.04)), np.nan, pixels
    )


def speckled(rng: Generator, scene: NDArray) -> Exposure:
    """Return radar power or amplitude over ground with the pattern of a scene."""
    standard = np.clip((scene - scene.mean()) / (scene.std() + 1e-6), -4, 5)
    power = 10 ** (standard * one_of(rng, *[between(rng, 1.2, 6)] * 6, between(rng, 0.02, 1)) / 10)
    if rng.random() < 0.35:
        # Towns and forests are random at the scale of a pixel.
        ground = -np.log(rng.gamma(between(rng, 1.5, 30), 1, scene.shape))
        ground = ndi.gaussian_filter(ground - ground.mean(), (0, *[between(rng, 0.2, 1.5)] * 2))
        where = one_of(rng, standard > rng.normal(), standard > rng.normal(), np.ones(1))
        power = power * np.exp(where * between(rng, 0.15, 1.1) * ground / ground.std())
    if rng.random() < 0.35:
        points = (rng.random(scene.shape) < between(rng, 1e-4, 0.02)) * rng.pareto(1.3, scene.shape)
        power = power * (1 + ndi.gaussian_filter(points, (0, 0.6, 0.6)) * between(rng, 5, 100))
    looks = one_of(rng, 1.0, *(between(rng, 1, most) for most in (12, 35, 35, 35, 35, 150)))
    speckle = _speckle(rng, scene.shape, looks)
    faults = {"speckle": 1.0}
    if rng.random() < (0.45 if looks == 1 else 0.1):
        power, speckle = np.sqrt(power), np.sqrt(speckle) / np.sqrt(speckle).mean()
        faults |= {"amplitude": 1} if looks == 1 else {}
    pixels = power * speckle
    if len(faults) == 1 and looks > 2 and rng.random() < 0.08:
        pixels += np.quantile(power, 0.1) * between(rng, 0.1, 3) * (speckle - 1)
    elif rng.random() < 0.15:
        step = np.median(pixels) / between(rng, 15, 300)
        pixels = (pixels / step).round() * step
    # The cube root is nearly normal at any number of looks, and so has the spectrum that counts.
    roots = np.cbrt(speckle)
    relative, gain = _like(speckle, roots - roots.mean()), between(rng, 0.005, 1)
    return Exposure(with_gaps(rng, gain * pixels), gain * (pixels - power), faults, relative)


def _speckle(rng: Generator, shape: tuple[int, ...], looks: float) -> NDArray:
    """Return speckle of mean 1: independent, oversampled, or resampled after its detection."""
    kind, width = rng.random(), between(rng, 0.4, one_of(rng, 1.0, 1.0, 1.6))
    widths = 0, width, width * one_of(rng, 1, between(rng, 0.6, 1.5))
    if kind < 0.4:
        return rng.gamma(looks, 1 / looks, shape)
    if kind < 0.55 and looks > 1.5:
        fewer = max(looks / (1 + 6 * width**2), 1)
        return ndi.gaussian_filter(rng.gamma(fewer, 1 / fewer, shape), 0.8 * np.array(widths))
    # Looks are sums of a few fields' shifted copies, which are as good as independent.
    fields = ndi.gaussian_filter(rng.normal(size=(4, *shape)), (0, *widths), mode="wrap") ** 2
    total = np.zeros(shape)
    for look in range(2 * round(min(looks, 40))):
        total += np.roll(fields[look % 4], rng.integers(shape[1:]), (1, 2))
    return total / total.mean()
