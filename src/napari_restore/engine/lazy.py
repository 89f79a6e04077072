"""Dask arrays: blocks cut on the same tile grid as in memory, so the values are the same."""

import math
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from .grid import Grid, Triple
from .hints import Array
from .report import listen, report
from .sample import Sample
from .scene import Scene
from .tiles import Block, Kernel, cores

_PLANE_BLOCK = (1, 2048, 2048)
_VOLUME_BLOCK = (32, 256, 512)
# Up to this many images are planned at once, so that each channel's noise can be reported.
_CHANNELS = 8


def restore_lazily(
    scene: Scene, plan: Callable[[Sample], Kernel], companions: Mapping[str, Array]
) -> da.Array:
    """Return the lazy result, with the axes of ``scene.data``."""
    shape = scene.grid.shape
    kernels = [plan(Sample.of(scene))]
    lengths = _block_lengths(shape, kernels[0].core_shape(shape))
    # The frames of a long series are planned when asked for, if one block holds a whole frame.
    if scene.count <= _CHANNELS or lengths != shape:
        kernels += [plan(Sample.of(scene, index)) for index in range(1, scene.count)]
    for kernel in kernels:
        report(kernel.settings)

    reach = [max(kernel.reach[axis] for kernel in kernels) for axis in range(3)]
    spatial = tuple(_chunks(*along) for along in zip(shape, lengths, reach, strict=True))
    chunks = tuple((1,) * length for length in scene.series) + spatial
    depth = {
        len(scene.series) + axis: reach[axis] if len(spatial[axis]) > 1 else 0 for axis in range(3)
    }
    inputs = [
        da.overlap.overlap(da.asanyarray(array).rechunk(chunks), depth, "none")
        for array in (scene.data, *companions.values())
    ]
    masked = np.ma.isMaskedArray(scene.data._meta) and kernels[0].kind != "filled"
    meta = (np.ma if masked else np).empty((0,) * len(chunks), scene.result_type)
    task = _Task(
        plan,
        kernels,
        scene.grid,
        scene.series,
        scene.nodata,
        list(companions),
        spatial,
        reach,
        meta,
    )
    name = f"restore-{uuid.uuid4().hex}"
    return da.map_blocks(task.run, *inputs, chunks=chunks, meta=meta, dtype=meta.dtype, name=name)


@dataclass(frozen=True)
class _Task:
    """All that a worker needs to restore any block. It holds no pixels."""

    plan: Callable[[Sample], Kernel]
    kernels: list[Kernel]
    grid: Grid
    series: tuple[int, ...]
    nodata: float
    names: list[str]
    chunks: tuple[tuple[int, ...], ...]
    reach: list[int]
    meta: NDArray

    def run(self, *arrays: NDArray, block_id: tuple[int, ...] = ()) -> NDArray:
        first = (0,) * len(self.series)
        pixels, *others = (array[first] for array in arrays)
        index = int(np.ravel_multi_index(block_id[:-3], self.series)) if self.series else 0
        if index < len(self.kernels):
            kernel = self.kernels[index]
        else:
            sample = Sample(pixels, self.grid, self.nodata, index, math.prod(self.series))
            kernel = self.plan(sample)

        place = list(zip(self.chunks, block_id[-3:], self.reach, strict=True))
        margins = [reach if i else 0 for _, i, reach in place]
        z, y, x = (sum(lengths[:i]) - (reach if i else 0) for lengths, i, reach in place)
        block = Block(pixels, dict(zip(self.names, others, strict=True)), self.nodata, (z, y, x))
        out = np.empty([lengths[i] for lengths, i, _ in place], self.meta.dtype)

        def shifted(core: tuple[slice, ...]) -> tuple[slice, ...]:
            return tuple(slice(c.start + m, c.stop + m) for c, m in zip(core, margins, strict=True))

        with listen():
            for core in cores(out.shape, kernel.core_shape(self.grid.shape)):
                block.restore(kernel, shifted(core), out[core])
        if np.ma.isMaskedArray(self.meta):
            whole = shifted(tuple(slice(0, length) for length in out.shape))
            out = np.ma.array(out, mask=np.ma.getmaskarray(pixels)[whole])
        return out[(None,) * len(first)]


def _block_lengths(shape: Triple, core: Triple) -> Triple:
    """Return a block shape that is a whole number of tiles."""
    if math.prod(shape) <= math.prod(_PLANE_BLOCK):
        return shape
    wanted = _PLANE_BLOCK if core[0] == 1 else _VOLUME_BLOCK
    z, y, x = (
        min(length, step * max(1, round(want / step)))
        for length, step, want in zip(shape, core, wanted, strict=True)
    )
    return z, y, x


def _chunks(length: int, step: int, reach: int) -> tuple[int, ...]:
    """Cut `length` into multiples of `step`, none thinner than the margin it must lend."""
    step *= max(1, math.ceil(reach / step))
    count, rest = divmod(length, step)
    if count == 0:
        return (length,)
    if rest < max(reach, 1):
        return (step,) * (count - 1) + (step + rest,)
    return (step,) * count + (rest,)
