"""Simulated images as the network sees them, each with the right answer."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from napari_restore.engine import Sample, Scene
from napari_restore.noise.domains import from_power, logarithm
from napari_restore.noise.estimation.blocks import Blocks
from napari_restore.noise.estimation.network import FLAGS, SIZES
from napari_restore.noise.estimation.reading import measured
from napari_restore.noise.estimation.statistics import statistics_of

from . import specimens
from .hard_cases import CASES, RARE, detailed
from .instruments import Exposure, exposed, speckled
from .scenes import one_of

WORLDS = ("any", "hard", "detailed", "rare")
_CASES = {"hard": CASES, "rare": RARE}
BATCH = 1000
"""So many examples come from one seed, and share its scenes."""
_PLANES, _VOLUMES = 110, 20
# Each example keeps all its bins of brightness, and some of its cells and slabs.
_CELLS, _SLABS, _GROUPS = 9, 5, 24
_QUIETEST = -9.0


def batch(seed: int, world: str = "any") -> dict[str, NDArray]:
    """Return the statistics and the answers of many images, one row for each."""
    rng = np.random.default_rng([seed, 1 + WORLDS.index(world)])
    draw = specimens.picture if world == "detailed" else specimens.plane
    planes = [draw(rng) for _ in range(_PLANES)]
    volumes = [specimens.volume(rng) for _ in range(_VOLUMES * (world == "any"))]
    found: list[dict[str, NDArray]] = []
    while len(found) < BATCH:
        if world == "any":
            exposure = _any(rng, planes, volumes)
        else:
            exposure = (detailed if world == "detailed" else one_of(rng, *_CASES[world]))(
                rng, planes
            )
        if example := _example(rng, exposure):
            found.append(example)
    return {name: np.stack([each[name] for each in found], dtype="f4") for name in found[0]}


def _any(rng: Generator, planes: list[NDArray], volumes: list[NDArray]) -> Exposure:
    kind = rng.random()
    scene = one_of(rng, *volumes) if kind < 0.13 else specimens.framed(rng, planes)
    return (speckled if kind > 0.83 or kind < 0.003 else exposed)(rng, scene)


def _example(rng: Generator, exposure: Exposure) -> dict[str, NDArray] | None:
    pixels, noise, faults = exposure.pixels, exposure.noise, dict(exposure.faults)
    is_speckle = "speckle" in faults
    # The values as they are stored tell whether it is speckle, and their logarithm the rest.
    in_logs = is_speckle and rng.random() < 0.55
    if exposure.relative is not None and in_logs:
        noise = exposure.relative
    elif is_speckle and "amplitude" not in faults and np.nanmin(pixels) > 0 and rng.random() < 0.25:
        pixels, noise = from_power(pixels, "db"), from_power(pixels / (pixels - noise), "db")
        noise = np.nan_to_num(noise - np.nanmean(noise))
    sample = Sample.of(Scene(pixels, (0, 1, 2)) if len(pixels) > 1 else Scene(pixels[0], None))
    patches = (
        [logarithm(each, "intensity") for each in sample.patches] if in_logs else sample.patches
    )
    blocks = Blocks.of(patches, sample.origins, sample.grid.shape) if patches else None
    if blocks is None or not blocks.are_full_size:
        return None
    statistics = statistics_of(blocks, in_logs)
    reading = measured(blocks, blocks.coefficients_of([noise]))
    has_noise = "clean" not in faults
    deviation = blocks.unit * np.sqrt(np.exp(statistics.reference).mean())
    sizes = [faults.get(k, np.nan) / (deviation if k in ("rows", "columns") else 1) for k in SIZES]
    rows = _some_groups(rng, blocks)
    return {
        "image": statistics.image,
        "groups": statistics.groups[rows],
        "naming": statistics.naming,
        "reference": statistics.reference,
        "in_logs": np.array(in_logs),
        "table": np.where(has_noise, reading.table - statistics.reference, np.nan),
        "variances": np.where(has_noise, reading.groups[rows].clip(_QUIETEST), np.nan),
        "between_planes": np.where(has_noise and len(pixels) > 1, reading.between_planes, np.nan),
        "sizes": np.log(sizes),
        "flags": np.array([name in faults for name in FLAGS]),
    }


def _some_groups(rng: Generator, blocks: Blocks) -> NDArray:
    bins, cells, slabs = (int(each.max()) + 1 for each in blocks.groups)
    rows = [
        np.arange(bins),
        bins + rng.permutation(cells)[:_CELLS],
        bins + cells + rng.permutation(slabs)[:_SLABS],
    ]
    return np.resize(np.concatenate(rows), _GROUPS)
