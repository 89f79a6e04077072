"""The scenes that the estimator is fitted on: those of the trials, and many harder ones."""

import numpy as np
import scipy.ndimage as ndi
from numpy.random import Generator
from numpy.typing import NDArray

from . import scenes
from .scenes import SIDE, X, Y, bent, between, one_of, random_field, splatted, unit


def fur(rng: Generator) -> NDArray:
    """Streaks a pixel or two wide, whose direction wanders: hair, grass, fibres, cloth."""
    field = random_field(rng, one_of(rng, None, between(rng, 0.35, 1.3)), between(rng, 2, 10))
    return bent(rng, np.exp(rng.uniform(0.05, 0.6) * field))


def weave(rng: Generator) -> NDArray:
    """One or two fine gratings, whose contrast comes and goes."""
    image = np.zeros((SIDE, SIDE))
    for turn in one_of(rng, 0, *rng.uniform(0, np.pi, 3)) + np.arange(rng.integers(1, 3)) * 1.57:
        phase = (X * np.cos(turn) + Y * np.sin(turn)) * 2 * np.pi / between(rng, 2.3, 9)
        image += np.sin(phase + between(rng, 0.3, 15) * random_field(rng, between(rng, 4, 25)))
    return image * np.exp(rng.uniform(0, 0.7) * random_field(rng, between(rng, 2, 20)))


def rough(rng: Generator) -> NDArray:
    """A surface whose roughness changes at every scale, sometimes lit from one side."""
    field = random_field(rng) * np.exp(rng.uniform(0.2, 0.9) * random_field(rng))
    slope = np.gradient(ndi.gaussian_filter(field, between(rng, 0.4, 1.5)), axis=rng.integers(2))
    return one_of(rng, field, field + between(rng, 1, 8) * slope)


def gravel(rng: Generator) -> NDArray:
    """Crowded grains near the limit of resolution."""
    field = random_field(rng, between(rng, 0.6, 2.5))
    return one_of(rng, np.abs(field), np.exp(0.5 * field), np.tanh(2 * field - rng.normal()))


def _texture(rng: Generator) -> NDArray:
    field = one_of(rng, fur, weave, rough, rough, gravel, random_field)(rng)
    return (field - field.mean()) / field.std()


def photograph(rng: Generator) -> NDArray:
    """Sharp-edged objects, each shaded and with a texture of its own or with none."""
    textures = [_texture(rng) * between(rng, 0.015, 0.25) for _ in range(3)]
    textures.append(between(rng, 0.003, 0.03) * random_field(rng))
    shading, smooth = random_field(rng, between(rng, 6, 30)), rng.uniform(0, 0.6)
    image = 0.5 + 0.1 * shading + one_of(rng, *textures)
    outline = between(rng, 0.1, 5) * random_field(rng, one_of(rng, None, 3.0, 8.0))
    upright, least = rng.random() < 0.4, between(rng, 2, 25)
    for radius in np.sort(least * (1 - rng.random(int(between(rng, 4, 60)))) ** -0.7)[::-1]:
        (y, x), turn = rng.uniform(0, SIDE, 2), rng.normal(0, 0.02 if upright else 2)
        u = (X - x) * np.cos(turn) + (Y - y) * np.sin(turn)
        v = (Y - y) * np.cos(turn) - (X - x) * np.sin(turn)
        wide, high = np.minimum(radius, 100) * np.exp(rng.normal(0, 0.7, 2))
        box = np.maximum(np.abs(u) - wide, np.abs(v) - high)
        edge = box if upright else one_of(rng, box, np.hypot(u, v) - wide) + outline
        inside = np.clip(0.5 - edge / one_of(rng, 1, 1, between(rng, 1, 6)), 0, 1)
        texture = textures[3] if rng.random() < smooth else one_of(rng, *textures)
        image += inside * (rng.random() + rng.normal(0, 0.08) * shading + texture - image)
    return ndi.gaussian_filter(image, rng.uniform(0.2, 0.8))


def film(rng: Generator) -> NDArray:
    """Grain that looks just like correlated noise, but for a crack or for holes where it lacks."""
    turn = one_of(rng, 0, np.pi / 2, *rng.uniform(0, np.pi, 2))
    across = (X - SIDE / 2) * np.sin(turn) + (Y - SIDE / 2) * np.cos(turn) + rng.uniform(-60, 60)
    holes = random_field(rng, between(rng, 7, 25)) > rng.uniform(0, 1.7)
    bare = 1.0 * one_of(rng, holes, np.abs(across) < between(rng, 4, 25))
    bare = ndi.gaussian_filter(bare, between(rng, 0.1, 2))
    grain = one_of(rng, random_field(rng, between(rng, 0.5, 1.6)), _texture(rng))
    ground = rng.normal(0, 1.5) * bare + between(rng, 0.1, 2) * random_field(rng, 15)
    return grain * (1 - bare) + rng.integers(2) * ground


def laminate(rng: Generator) -> NDArray:
    """Layers down to a pixel thick, along the rows or the columns, often beside a substrate."""
    thinnest, sublayers = between(rng, 0.8, 4), 4
    counts = (sublayers * thinnest * rng.uniform(1, between(rng, 1.05, 4), 400)).astype(int)
    shades = np.arange(400) % 2 + one_of(rng, 0, rng.random()) * rng.normal(size=400)
    profile = ndi.gaussian_filter1d(np.repeat(shades, counts), sublayers * rng.uniform(0.4, 1))
    depth = Y + 20 + X * one_of(rng, 0, 0, rng.normal(0, 0.02))
    depth = depth + one_of(rng, 0, 0, between(rng, 0.1, 2)) * random_field(rng, 12)
    depth = np.minimum(depth, one_of(rng, 999, rng.uniform(60, 200)))
    image = np.interp(sublayers * depth, np.arange(len(profile)), profile)
    return np.rot90(image, int(rng.integers(2)))


def beads(rng: Generator) -> NDArray:
    """A few spots, discs or drawn boxes on an empty ground."""
    count = int(between(rng, 1, 80))
    points = splatted(rng.uniform(0, SIDE, (count, 2)), rng.uniform(0.3, 1, count))
    if rng.random() < 0.5:
        return ndi.gaussian_filter(points, between(rng, 0.7, 4))
    distance, (y, x) = ndi.distance_transform_edt(points == 0, return_indices=True)
    shapes = one_of(rng, distance, np.maximum(np.abs(Y - y), np.abs(X - x))) < between(rng, 2, 30)
    shades = one_of(rng, np.ones(1), ndi.maximum_filter(points, 3)[y, x])
    return ndi.gaussian_filter(shapes * shades, one_of(rng, 0, between(rng, 0.5, 3)))


def haze(rng: Generator) -> NDArray:
    """Nothing finer than several pixels, as in a defocused or oversampled image."""
    return ndi.gaussian_filter(one_of(rng, *scenes.KINDS)(rng), between(rng, 2, 8))


def section(rng: Generator) -> NDArray:
    """A slice of a body in air, with organs or uniform like a phantom."""
    radius = np.hypot((Y - SIDE / 2) * rng.uniform(1, 1.5), X - SIDE / 2)
    inside = one_of(rng, 0, 1, 3) * unit(scenes.clouds(rng)) + between(rng, 1, 8) * unit(beads(rng))
    body = (1 + inside) * (radius < rng.uniform(45, 110))
    return ndi.gaussian_filter(body, between(rng, 0.7, 2.5))


def plane(rng: Generator) -> NDArray:
    """Return one scene of any kind, from 0 to 1."""
    if rng.random() < 0.47:
        return scenes.scene(rng, one_of(rng, *scenes.KINDS))
    if rng.random() < 0.2:
        return scenes.scene(rng, one_of(rng, fur, weave, rough, rough, gravel))
    kinds = (*[photograph] * 8, film, film, laminate, beads, beads, haze, haze, section)
    return unit(one_of(rng, *kinds)(rng))


def picture(rng: Generator) -> NDArray:
    """Return a scene that is sharp to the pixel, and often crowded."""
    kind = rng.random()
    if kind < 0.25:
        return unit(one_of(rng, scenes.grains, scenes.tissue, scenes.cells, rough, film)(rng))
    image = photograph(rng)
    if kind < 0.5:
        where = random_field(rng, between(rng, 10, 40)) > rng.normal(0, 0.7)
        image = np.where(where, unit(one_of(rng, scenes.grains, fur, weave, rough)(rng)), image)
    if rng.random() < 0.3:
        image = image + between(rng, 0.2, 1.5) * (image - ndi.gaussian_filter(image, 1))
    return unit(bent(rng, image) if rng.random() < 0.3 else image)


def volume(rng: Generator) -> NDArray:
    """Return a body, a phantom, a lattice of blobs or membranes, or a stack of planes."""
    shape = int(between(rng, 6, 36)), *(int(n) for n in rng.integers(44, 90, 2))
    kind = rng.random()
    if kind < 0.5:
        body = scenes.anatomy(rng, shape)
        return unit(ndi.gaussian_filter(body, one_of(rng, 0, 0, between(rng, 0.5, 1.5))))
    if kind < 0.8:
        field = ndi.gaussian_filter(rng.normal(size=shape), between(rng, 1.2, 6))
        field /= field.std()
        spots = (rng.random(shape) < between(rng, 1e-4, 1e-2)) * rng.lognormal(0, 0.5, shape)
        found = one_of(rng, field > rng.normal(), np.abs(field) < 0.3, np.exp(field), spots)
        widths = between(rng, 0.6, 1.6) * np.array([between(rng, 0.4, 2.5), 1, 1])
        return unit(ndi.gaussian_filter(1.0 * found, widths))
    image = one_of(rng, plane, section)(rng)
    if rng.random() < 0.5:
        image = ndi.zoom(ndi.gaussian_filter(image, 0.7), 0.5, order=1)
    steps = rng.normal(0, one_of(rng, 0, 0.5, 2, 40), (shape[0], 2)).cumsum(0).astype(int)
    return np.stack([np.roll(image, step, (0, 1))[: shape[1], : shape[2]] for step in steps])


def framed(rng: Generator, planes: list[NDArray]) -> NDArray:
    """Return a (1, y, x) view of one of the `planes`, or a large one that joins several."""
    image, chance = one_of(rng, *planes), rng.random()
    if chance < 0.17:
        # A mirror image has no seam, and its noise will be its own.
        image = np.pad(image, (0, SIDE), "symmetric")
        if rng.random() < 0.5:
            other = np.pad(one_of(rng, *planes), (SIDE, 0), "symmetric") * between(rng, 0.2, 2)
            where = np.kron(unit(random_field(rng, 25)) > rng.uniform(0.3, 0.7), np.ones((2, 2)))
            image = image + ndi.uniform_filter(where, int(between(rng, 1, 30))) * (other - image)
        size = rng.integers(200, 2 * SIDE, 2)
        size[:] = size if rng.random() < 0.6 else one_of(rng, 256, 256, 320)
    elif chance < 0.65:
        size = np.array(image.shape)
    else:
        size = (between(rng, 20, 220) * rng.uniform(0.8, 1.25, 2)).astype(int).clip(16, SIDE)
    y, x = rng.integers(np.array(image.shape) - size + 1)
    return np.rot90(image[y : y + size[0], x : x + size[1]], int(rng.integers(4)))[None]
