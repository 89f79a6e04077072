"""Seeded scenes with a known truth, from 0 to 1. No photograph or specimen has any part in them."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
import scipy.fft as fft
import scipy.ndimage as ndi
from numpy.random import Generator
from numpy.typing import NDArray

T = TypeVar("T")
SIDE = 192
Y, X = np.mgrid[:SIDE, :SIDE].astype("f4")


def between(rng: Generator, low: float, high: float) -> float:
    """A number whose logarithm is uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def unit(image: NDArray) -> NDArray:
    image = image - image.min()
    return image / (image.max() + 1e-9)


def random_field(rng: Generator, scale: float | None = None, stretch: float = 1.0) -> NDArray:
    """A Gaussian field of unit variance: smooth over `scale` pixels, or else a power law."""
    fy, fx = np.meshgrid(fft.fftfreq(SIDE), fft.rfftfreq(SIDE), indexing="ij")
    turn = rng.uniform(0, np.pi)
    f = np.hypot(
        (fx * np.cos(turn) + fy * np.sin(turn)) * stretch, fy * np.cos(turn) - fx * np.sin(turn)
    )
    if scale:
        gain = np.exp(-2 * (np.pi * f * scale) ** 2)
    else:
        gain = (f**2 + between(rng, 0.003, 0.06) ** 2) ** -rng.uniform(0.4, 1.1)
    field = fft.irfft2(fft.rfft2(rng.standard_normal((SIDE, SIDE))) * gain)
    return (field - field.mean()) / (field.std() + 1e-12)


def bent(rng: Generator, image: NDArray) -> NDArray:
    reach = between(rng, 0.5, 4)
    places = [axis + reach * random_field(rng, between(rng, 5, 25)) for axis in (Y, X)]
    return ndi.map_coordinates(image, places, order=1, mode="reflect")


def one_of(rng: Generator, *options: T) -> T:
    return options[rng.integers(len(options))]


def splatted(points: NDArray, weights: NDArray) -> NDArray:
    inside = ((points >= 0) & (points < SIDE)).all(1)
    corner, weights = points[inside].astype(int), weights[inside]
    rest, image = points[inside] - corner, np.zeros((SIDE + 1, SIDE + 1))
    for a, b in np.ndindex(2, 2):
        share = abs(1 - a - rest[:, 0]) * abs(1 - b - rest[:, 1])
        np.add.at(image, (corner[:, 0] + a, corner[:, 1] + b), weights * share)
    return image[:SIDE, :SIDE]


def grains(rng: Generator) -> NDArray:
    """Dead leaves: overlapping discs, rods and blocks of many sizes, some textured."""
    image, least = np.full((SIDE, SIDE), rng.random()), between(rng, 1.5, 14)
    texture, blocks = between(rng, 0.01, 0.2) * random_field(rng), 0.6 * rng.random()
    count = int(min(500, between(rng, 0.3, 2.5) * SIDE**2 / (20 * least**2))) + 4
    for radius in np.sort(np.minimum(least * (1 - rng.random(count)) ** -0.62, 90))[::-1]:
        (cy, cx), turn, reach = (
            rng.integers(0, SIDE, 2),
            rng.uniform(0, np.pi),
            int(1.5 * radius) + 3,
        )
        box = np.s_[max(0, cy - reach) : cy + reach, max(0, cx - reach) : cx + reach]
        u = (X[box] - cx) * np.cos(turn) + (Y[box] - cy) * np.sin(turn)
        v = ((Y[box] - cy) * np.cos(turn) - (X[box] - cx) * np.sin(turn)) * (
            thin := rng.choice([1, between(rng, 1, 8)])
        )
        edge = (np.maximum(abs(u), abs(v)) if rng.random() < blocks else np.hypot(u, v)) - radius
        shade = (
            rng.random() + rng.normal(0, 0.12) * u / radius + texture[box] * (rng.random() < 0.6)
        )
        image[box] += np.clip(0.5 - edge / thin**0.7, 0, 1) * (shade - image[box])
    return bent(rng, image) if rng.random() < 0.5 else image


def filaments(rng: Generator) -> NDArray:
    shape = int(between(rng, 4, 200)), int(between(rng, 20, 500))
    bends = ndi.gaussian_filter1d(rng.normal(0, between(rng, 0.004, 0.15), shape), 4)
    turn = rng.uniform(0, 7) + rng.normal(0, between(rng, 0.1, 5), (shape[0], 1)) + bends.cumsum(1)
    points = rng.uniform(-20, SIDE + 20, (shape[0], 1, 2)) + 0.6 * np.stack(
        [np.sin(turn), np.cos(turn)], -1
    ).cumsum(1)
    weights = np.exp(
        rng.normal(0, 0.6, (shape[0], 1)) + ndi.gaussian_filter1d(rng.normal(size=shape), 5)
    )
    return ndi.gaussian_filter(
        splatted(points.reshape(-1, 2), weights.ravel()), between(rng, 0.5, 2.5)
    )


def puncta(rng: Generator) -> NDArray:
    image = np.zeros((SIDE, SIDE))
    for _ in range(rng.integers(1, 4)):
        count, width = int(between(rng, 8, 2500)), between(rng, 0.7, 5)
        dots = splatted(
            rng.uniform(0, SIDE, (count, 2)), np.exp(rng.normal(0, rng.uniform(0.2, 1), count))
        )
        image = image + ndi.gaussian_filter(dots, width) * width**1.5
    return image


def atoms(rng: Generator) -> NDArray:
    step, turn, angle = (
        between(rng, 5, 32),
        rng.uniform(0, np.pi),
        rng.choice([np.pi / 2, np.pi / 3]),
    )
    basis = step * np.array([[np.sin(t), np.cos(t)] for t in (turn, turn + angle)])
    reach, image = int(1.2 * SIDE / step) + 2, np.zeros((SIDE, SIDE))
    cells = np.mgrid[-reach:reach, -reach:reach].reshape(2, -1).T
    for site in range(rng.integers(1, 3) if step > 10 else 1):
        points = (
            (cells + site / 2) @ basis
            + SIDE / 2
            + rng.normal(0, between(rng, 0.01, 0.4), cells.shape)
        )
        weights = rng.uniform(0.2, 1) * np.exp(rng.normal(0, between(rng, 0.01, 0.25), len(cells)))
        image = image + splatted(points, weights * (rng.random(len(cells)) > 0.02))
    return ndi.gaussian_filter(image, max(0.8, step * rng.uniform(0.08, 0.22)))


def fringes(rng: Generator) -> NDArray:
    turn, wander = (
        rng.uniform(0, np.pi),
        between(rng, 0.2, 6) * random_field(rng, between(rng, 8, 30)),
    )
    wave = np.sin(
        (X * np.cos(turn) + Y * np.sin(turn)) * 2 * np.pi / between(rng, 3.5, 25) + wander
    )
    return np.tanh(wave * between(rng, 0.5, 4))


def layers(rng: Generator) -> NDArray:
    """A cross-section, as it is usually framed: its layers run along the rows, or nearly."""
    thickness = rng.uniform(1, 3, 3 * SIDE) * between(rng, 1, 8)
    shades = 0.5 * (np.arange(3 * SIDE) % 2) + rng.uniform(0, 0.5, 3 * SIDE)
    depth = Y + X * rng.choice([0, 0.003, 0.03]) + 10
    return np.rot90(
        ndi.gaussian_filter(shades[np.searchsorted(thickness.cumsum(), depth)], 0.5),
        int(rng.integers(2)),
    )


def clouds(rng: Generator) -> NDArray:
    field = random_field(
        rng, rng.choice([0, between(rng, 2.5, 10)]), rng.choice([1, between(rng, 1, 4)])
    )
    kinds = (
        field,
        np.exp(0.7 * field),
        np.tanh((field - 0.5) * between(rng, 1, 10)),
        np.exp(-abs(field) * between(rng, 1, 8)),
    )
    return kinds[rng.integers(len(kinds))]


def cells(rng: Generator) -> NDArray:
    empty, count = np.ones((SIDE, SIDE), bool), int(between(rng, 6, 300))
    empty[tuple(rng.integers(0, SIDE, (2, count)))] = False
    y, x = ndi.distance_transform_edt(empty, return_distances=False, return_indices=True)
    labels = y * SIDE + x
    walls = ndi.gaussian_filter(
        1.0 * (ndi.maximum_filter(labels, 2) != ndi.minimum_filter(labels, 2)), between(rng, 0.5, 2)
    )
    return bent(
        rng, rng.random(SIDE**2)[labels] * rng.random() + walls * rng.choice([-2, -1, 1, 2])
    )


def tissue(rng: Generator) -> NDArray:
    """Fine structure everywhere, with nothing flat."""
    kinds = grains, filaments, cells, puncta
    fine = np.block([[unit(kinds[n](rng)) for n in rng.integers(4, size=2)] for _ in range(2)])
    return unit(clouds(rng)) + between(rng, 0.5, 3) * ndi.gaussian_filter(fine, 0.8)[::2, ::2]


KINDS = grains, filaments, puncta, atoms, fringes, layers, clouds, cells, tissue


def scene(rng: Generator, kind: Callable[[Generator], NDArray]) -> NDArray:
    """One kind of scene, often with a second in part of it, uneven light and a blur."""
    image = unit(kind(rng))
    if rng.random() < 0.5:
        other = unit(one_of(rng, grains, puncta, clouds, filaments)(rng))
        where = 1 / (
            1
            + np.exp(
                -np.clip(random_field(rng, between(rng, 8, 35)) * between(rng, 1, 30), -30, 30)
            )
        )
        image = image + between(rng, 0.1, 1) * other * where
    if rng.random() < 0.4:
        image = image * np.exp(rng.uniform(0, 0.6) * random_field(rng, between(rng, 10, 40)))
    if rng.random() < 0.6:
        image = ndi.gaussian_filter(image, between(rng, 0.4, 2))
    return unit(image)


def anatomy(rng: Generator, shape: tuple[int, ...] = (32, 64, 64)) -> NDArray:
    """A body in air, as a scanner resolves it: folds, organs, vertebrae and small lesions."""
    z, y, x = np.indices(shape)

    def field(width: float) -> NDArray:
        noise = ndi.gaussian_filter(rng.normal(size=shape), width)
        return noise / noise.std()

    image = 1 + between(rng, 0.3, 3) * (field(between(rng, 1.5, 6)) > rng.uniform(0, 1.5))
    image = image * np.exp(between(rng, 0.02, 0.3) * field(between(rng, 1.2, 4)))
    spine = np.hypot(y - 0.7 * shape[1], x - shape[2] / 2) < 3.5
    image += between(rng, 0.3, 2) * spine * (np.sin(2 * np.pi * z / rng.uniform(4.5, 8)) > -0.3)
    for centre in rng.uniform(0.2, 0.8, (rng.integers(2, 12), 3)) * shape:
        image += between(rng, 1, 8) * (
            np.sqrt((z - centre[0]) ** 2 + (y - centre[1]) ** 2 + (x - centre[2]) ** 2)
            < rng.uniform(1, 4)
        )
    body = np.hypot(y / shape[1] - 0.5, x / shape[2] - 0.5) < rng.uniform(0.35, 0.7)
    return ndi.gaussian_filter(image * body, between(rng, 0.7, 1.5))
