"""Pairings that chance draws too seldom, for how much an error in them costs."""

from dataclasses import replace

import numpy as np
import scipy.ndimage as ndi
from numpy.random import Generator
from numpy.typing import NDArray

from . import scenes, specimens
from .instruments import Exposure, exposed, speckled
from .scenes import SIDE, X, Y, between, one_of, random_field, unit


def textured(rng: Generator, planes: list[NDArray]) -> Exposure:
    """Fine structure everywhere, under little noise."""
    kinds = (random_field, scenes.clouds, scenes.clouds, scenes.fringes, scenes.atoms)
    kind = one_of(rng, *kinds, specimens.film, specimens.laminate, scenes.layers)
    scene = unit(kind(rng)) if rng.random() < 0.6 else one_of(rng, *planes)
    scene = ndi.gaussian_filter(scene, one_of(rng, 0, 0, between(rng, 0.4, 1.2)))
    return exposed(rng, specimens.framed(rng, [scene]), between(rng, 0.05, 0.6))


def sparse(rng: Generator, planes: list[NDArray]) -> Exposure:
    """Counts from a few bright objects on a dark ground, sometimes through a camera's blur."""
    scene = one_of(rng, specimens.beads, specimens.beads, scenes.puncta, scenes.filaments)(rng)
    scene = specimens.framed(rng, [unit(scene)])
    light = (scene + (scene.mean() + 1e-4) * between(rng, 1e-3, 1)) * between(rng, 1, 3000)
    noise = ndi.gaussian_filter(
        rng.poisson(light) - light, one_of(rng, 0, 0, rng.uniform(0.3, 1.2))
    )
    noise += rng.normal(0, one_of(rng, 0, 1, 1) * between(rng, 0.03, 3), scene.shape)
    offset = one_of(rng, 0, between(rng, 1, 100), light.max() * between(rng, 0.02, 0.5))
    return Exposure(light + noise + offset, noise)


def drawn(rng: Generator, planes: list[NDArray]) -> Exposure:
    """Shapes or spots with no noise at all."""
    disc = 1.0 * (np.hypot(Y - SIDE / 2, X - SIDE / 2) < rng.uniform(15, 80))
    scene = one_of(rng, disc, specimens.beads(rng), 1.0 * (one_of(rng, *planes) > rng.random()))
    scene = specimens.framed(rng, [scene]) * between(rng, 1, 1000)
    return Exposure(scene + one_of(rng, 0, rng.uniform(0, 100)), 0 * scene, {"clean": 1})


def emission(rng: Generator, planes: list[NDArray]) -> Exposure:
    """A slice or a slab of PET after a wide filter, whose noise grows as fast as its mean."""
    if rng.random() < 0.4:
        scene = scenes.anatomy(rng, (int(between(rng, 8, 33)), 64, 64))
        widths = between(rng, 0.5, 1.6) * np.array([one_of(rng, 0, 1, 1), 1, 1])
    else:
        outline = np.hypot((Y - SIDE / 2) * rng.uniform(1, 1.5), X - SIDE / 2) < rng.uniform(
            45, 110
        )
        holes = np.exp(rng.normal(0, 2) * (random_field(rng, 12) > rng.uniform(0.8, 2.5)))
        scene = one_of(rng, specimens.section(rng), ndi.gaussian_filter(outline * holes, 1.5))
        scene = specimens.framed(rng, [scene])
        widths = between(rng, 0.7, 2.8) * np.array([0, 1, 1])
    scene = scene.clip(0) + scene.mean() * one_of(rng, 0, between(rng, 1e-4, 0.03))
    shape = between(rng, 0.5, 50)
    noise = (rng.gamma(shape, 1, scene.shape) - shape) * scene ** rng.uniform(0.5, 1)
    noise = ndi.gaussian_filter(noise, widths)
    noise -= one_of(rng, 0, rng.random()) * ndi.gaussian_filter(noise, widths * rng.uniform(2, 4))
    noise *= scene.mean() * between(rng, 0.02, 0.4) / (noise.std() + 1e-12)
    scene = ndi.gaussian_filter(scene, widths * rng.integers(2))
    return Exposure(np.maximum(scene + noise, 0), noise)


def radar(rng: Generator, planes: list[NDArray]) -> Exposure:
    """Open water, or fields beside a town whose every pixel has its own brightness."""
    if rng.random() < 0.5:
        return speckled(rng, specimens.framed(rng, [np.zeros((SIDE, SIDE))]))
    built = one_of(rng, random_field(rng, 20), X / 50 - 2) > rng.normal(0, 0.6)
    town = rng.uniform(0, 3) + random_field(rng, between(rng, 0.05, 0.8))
    scene = built * town + between(rng, 0.01, 2) * one_of(rng, *planes)
    return speckled(rng, specimens.framed(rng, [scene]))


def struck(rng: Generator, planes: list[NDArray]) -> Exposure:
    """Many pixels that are stuck at one value, or far too bright."""
    exposure = exposed(rng, specimens.framed(rng, planes))
    pixels = exposure.pixels
    low, high = np.nanquantile(pixels, (0, 1))
    hit = rng.random(pixels.shape) < between(rng, 1e-4, 0.03)
    far = high + (high - low) * between(rng, 0.01, one_of(rng, 50, 50, 1e8))
    stuck = one_of(rng, far, far, np.where(rng.random(pixels.shape) < 0.5, low, high))
    return replace(exposure, pixels=np.where(hit, stuck, pixels))


def detailed(rng: Generator, planes: list[NDArray]) -> Exposure:
    """A sharp picture with grain of its own, under noise that looks like more texture."""
    scene = specimens.framed(rng, planes)
    while scene.size < 150**2 and rng.random() < 0.8:
        scene = specimens.framed(rng, planes)
    sigma, width = (scene.std() + 1e-3) * between(rng, 0.06, 1.3), between(rng, 0.45, 1.6)
    law = one_of(rng, np.ones(1), np.sqrt(scene.clip(0) + between(rng, 0.01, 1)))
    noise = ndi.gaussian_filter(law * rng.normal(size=scene.shape), width * (rng.random() < 0.8))
    if rng.random() < 0.25:
        noise -= rng.uniform(0.3, 1) * ndi.gaussian_filter(noise, width * between(rng, 1.5, 4))
    grain = ndi.gaussian_filter(rng.normal(size=scene.shape), rng.uniform(0, 0.6))
    noise = sigma * noise / noise.std() + scene.std() * between(rng, 0.004, 0.07) * grain
    return Exposure(scene + noise + one_of(rng, 0, rng.random()), noise)


CASES = (*[textured] * 9, *[sparse] * 3, drawn, *[emission] * 3, radar, radar, struck)


def one_way(rng: Generator, planes: list[NDArray]) -> Exposure:
    """Noise that is blurred along one axis far more than along the other, and often uneven."""
    scene = specimens.framed(rng, planes) * (rng.random() < 0.8)
    widths = between(rng, 0.45, 1.6) * rng.permutation([1, one_of(rng, 0, 0, rng.random())])
    noise = ndi.gaussian_filter(rng.normal(size=scene.shape), (0, *widths))
    noise += one_of(rng, 0, between(rng, 0.01, 0.2)) * rng.normal(size=scene.shape)
    noise *= one_of(rng, 1, 1, np.linspace(1, between(rng, 0.2, 5), scene.shape[2]))
    noise *= (scene.std() + 1e-3) * between(rng, 0.1, 3) / noise.std()
    return Exposure(scene + noise + rng.normal(), noise)


def in_air(rng: Generator, planes: list[NDArray]) -> Exposure:
    """A plain, noisy body with a sharp outline, in surroundings that are far quieter."""
    across = one_of(rng, np.hypot, np.maximum)(np.abs(Y - rng.uniform(60, 130)), np.abs(X - 96))
    body = (across < rng.uniform(20, 80)) * (1 + one_of(rng, 0, 1) * one_of(rng, *planes))
    scene = specimens.framed(rng, [body]).clip(0) + between(rng, 1e-3, 0.05)
    quiet = np.where(scene > 0.5, 1, between(rng, 0.01, 1))
    noise = between(rng, 0.03, 0.5) * np.sqrt(scene) * quiet * rng.normal(size=scene.shape)
    noise = ndi.gaussian_filter(noise, one_of(rng, 0, 0, rng.uniform(0.3, 1)))
    return Exposure(scene + noise, noise)


def negative(rng: Generator, planes: list[NDArray]) -> Exposure:
    """Additive noise with the range of decibels, or clipped hard at both ends."""
    scene = specimens.framed(rng, planes) * one_of(rng, 0, 1, 1) * between(rng, 2, 40)
    noise = rng.normal(0, between(rng, 0.5, 6), scene.shape)
    pixels = scene + noise - between(rng, 3, 120)
    if rng.random() < 0.5:
        pixels = pixels.clip(*np.quantile(pixels, (rng.uniform(0, 0.4), rng.uniform(0.9, 1))))
        pixels = np.round(4 * (pixels - pixels.min())) / 4
    return Exposure(pixels, noise)


def plain_radar(rng: Generator, planes: list[NDArray]) -> Exposure:
    """Single-look amplitude, and the power of three to five looks that is so like it."""
    power = 1 + between(rng, 0.05, 30) * specimens.framed(rng, planes).clip(0)
    faults, looks = {"speckle": 1.0}, rng.uniform(2.8, 5)
    speckle = rng.gamma(looks, 1 / looks, power.shape)
    if rng.random() < 0.45:
        faults["amplitude"], speckle = 1, rng.rayleigh(np.sqrt(2 / np.pi), power.shape)
    roots = np.cbrt(speckle) - np.cbrt(speckle).mean()
    power *= between(rng, 0.003, 100)
    return Exposure(
        power * speckle, power * (speckle - 1), faults, roots * speckle.std() / roots.std()
    )


RARE = (one_way, one_way, in_air, in_air, negative, negative, plain_radar, plain_radar, sparse)
