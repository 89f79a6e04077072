"""Zarr arrays and groups, and OME-Zarr 0.1 to 0.5. Writes OME-Zarr 0.4, which most tools read."""

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numcodecs
import numpy as np
import zarr
from numpy.typing import NDArray

from . import note, units
from .errors import damaged, refusal
from .image import Image
from .layout import arrange
from .source import Region, Source, block_shape, cells, extent
from .stream import Progress, is_lazy, store

_LETTERS = {name: name for name in "tczyx"} | {
    "time": "t",
    "channel": "c",
    "band": "c",
    "lat": "y",
    "latitude": "y",
    "azimuth": "y",
    "lon": "x",
    "longitude": "x",
    "range": "x",
}
_TYPES = {"t": "time", "c": "channel", "z": "space", "y": "space", "x": "space"}
_BLOSC_HEADER = 16
_COMPRESSOR = numcodecs.Blosc("lz4", clevel=1)


class _Chunks(Source):
    """One array of a store."""

    def __init__(self, root: Path, array: Any) -> None:
        super().__init__(root, array.shape, array.dtype)
        self.array, self.grain = array, tuple(array.chunks)
        codecs = array.compressors
        self.blosc = not array.shards and any("Blosc" in type(c).__name__ for c in codecs[-1:])

    def read(self, region: Region) -> NDArray[Any]:
        # Zarr takes a missing chunk for an empty one, so a store that has gone would read as zeros.
        folder = self.path / self.array.path
        if not folder.is_dir():
            raise refusal(self.path, "the store has gone since it was opened. Open it again.")
        # One chunk at a time: after an error in a batch, Zarr prints a page about each other chunk.
        out = np.empty(extent(region), self.dtype)
        for cell, _, target in cells(region, self.grain):
            if self.blosc:
                self._check_length(folder, self.array.metadata.encode_chunk_key(cell))
            spans = zip(region, target, strict=True)
            out[target] = self.array[
                tuple(slice(whole.start + at.start, whole.start + at.stop) for whole, at in spans)
            ]
        return out

    def _check_length(self, folder: Path, key: str) -> None:
        """Blosc trusts the length in a chunk's header, and would read past a cut-off chunk."""
        with suppress(FileNotFoundError), (folder / key).open("rb") as file:
            claimed = int.from_bytes(file.read(_BLOSC_HEADER)[12:], "little")
            if file.seek(0, 2) < max(claimed, _BLOSC_HEADER):
                raise damaged(self.path, f"chunk {key} is incomplete")


def scan(path: Path) -> list[note.Found]:
    """Describe each image in a store, at its finest resolution."""
    if not path.is_dir():
        raise refusal(path, "a Zarr store is a folder, but this is a file. Unpack it first.")
    return list(_walk(path, zarr.open(zarr.storage.LocalStore(path.absolute()), mode="r")))


def _walk(root: Path, node: Any) -> Iterator[note.Found]:
    attributes = dict(node.attrs)
    name = f"{root.stem} [{node.path}]" if node.path else ""
    if isinstance(node, zarr.Array):
        if not node.path or (node.ndim > 1 and node.size and node.dtype.kind in "buifc"):
            names = attributes.get("_ARRAY_DIMENSIONS") or getattr(
                node.metadata, "dimension_names", None
            )
            source = _Chunks(root, node)
            axes = _axes(names) if names else ""
            yield note.Found(Image(source, axes=axes, nodata=_nodata(attributes), name=name))
    elif pyramids := attributes.get("ome", attributes).get("multiscales"):
        for pyramid in pyramids:
            image = _describe(root, node, pyramid, name)
            found = attributes.get(note.KEY)
            yield note.Found(image, found, [*image.spacing, *image.origin])
    else:
        for _, member in sorted(node.members(), key=lambda entry: entry[0]):
            yield from _walk(root, member)


def _nodata(attributes: dict[str, Any]) -> float | None:
    for key in ("nodata", "_FillValue", "missing_value"):
        with suppress(KeyError, TypeError, ValueError):
            return float(attributes[key])
    return None


def _axes(names: list[Any]) -> str:
    letters = [_LETTERS.get(str(name).lower(), "i") for name in names]
    if "x" not in letters or "y" not in letters:
        spare = [letter for letter in "zyx" if letter not in letters]
        for axis in reversed(range(len(letters))):
            if letters[axis] == "i" and spare:
                letters[axis] = spare.pop()
    return "".join("i" if k in letters[axis + 1 :] else k for axis, k in enumerate(letters))


def _describe(root: Path, group: Any, pyramid: dict[str, Any], name: str) -> Image:
    finest = pyramid["datasets"][0]
    source = _Chunks(root, group[finest["path"]])
    # Versions before 0.3 always have five axes; 0.3 lists their names alone.
    listed = pyramid.get("axes", "tczyx"[-source.ndim :])
    axes = [{"name": axis} if isinstance(axis, str) else axis for axis in listed]
    affine = np.eye(source.ndim + 1)
    for holder in (finest, pyramid):
        for step in holder.get("coordinateTransformations") or ():
            if step["type"] == "scale":
                affine[:-1] *= np.c_[step["scale"]]
            elif step["type"] == "translation":
                affine[:-1, -1] += step["translation"]
    return Image.from_affine(
        source,
        affine,
        axes=_axes([a["type"] if a.get("type") in _LETTERS else a["name"] for a in axes]),
        units=[units.symbol(axis.get("unit")) for axis in axes],
        name=name,
    )


@dataclass(frozen=True)
class _Sink:
    """Writes blocks of whole chunks, so that no two tasks touch the same file.

    It makes no folder, as Zarr's writer would: a cluster task that outlives a cancel must not
    bring the output back, and a worker that cannot see the output must fail.
    """

    folder: Path
    chunks: tuple[int, ...]
    dtype: np.dtype[Any]

    def __call__(self, region: Region, block: NDArray[Any]) -> None:
        for cell, inside, target in cells(region, self.chunks):
            chunk = np.ascontiguousarray(block[target], self.dtype)
            if chunk.shape != self.chunks:
                chunk = np.zeros(self.chunks, self.dtype)
                chunk[inside] = block[target]
            self.folder.joinpath(*map(str, cell)).write_bytes(_COMPRESSOR.encode(chunk))


def save(path: Path, image: Image, suffix: str, progress: Progress) -> None:
    """Write one level of OME-Zarr, with axes in its order: time, channel, space."""
    if image.ndim - len(image.spatial_axes) > 2:  # Beyond OME-Zarr, but Zarr has room.
        stored, order = image, list(range(image.ndim))
    else:
        custom = "i" if "c" not in image.axes and "s" not in image.axes else ""
        stored, order = arrange(image, f"t{custom}czyx", "tc")
    data, chunks = _chunked(stored)
    names = [f"i{a}" if stored.axes.count(k) > 1 else k for a, k in enumerate(stored.axes)]
    axes = []
    for name, unit in zip(names, stored.units, strict=True):
        kind, long_name = _TYPES.get(name), units.long_name(unit)
        entry = {"name": name, "type": kind, "unit": long_name if kind != "channel" else None}
        axes.append({key: value for key, value in entry.items() if value})
    placement = [
        {"type": "scale", "scale": list(stored.spacing)},
        {"type": "translation", "translation": list(stored.origin)},
    ]
    pyramid = {
        "version": "0.4",
        "axes": axes,
        "datasets": [{"path": "0", "coordinateTransformations": placement}],
    }
    content = note.compose(image, order, [*stored.spacing, *stored.origin])
    group = zarr.create_group(
        zarr.storage.LocalStore(path),
        zarr_format=2,
        attributes={"multiscales": [pyramid], note.KEY: note.loads(note.dumps(content))},
    )
    group.create_array(
        "0",
        shape=stored.shape,
        dtype=stored.dtype,
        chunks=chunks,
        compressors=_COMPRESSOR,
        fill_value=0,
        chunk_key_encoding={"name": "v2", "separator": "/"},
        attributes={"_ARRAY_DIMENSIONS": names},
        order="C",
    )
    counts = [-(-size // step) for size, step in zip(stored.shape, chunks, strict=True)]
    for row in itertools.product(*map(range, counts[:-1])):
        path.joinpath("0", *map(str, row)).mkdir(parents=True)
    store(data, _Sink(path / "0", chunks, stored.dtype), progress, chunks)


def _chunked(image: Image) -> tuple[Any, tuple[int, ...]]:
    """Choose chunks that no block's edge cuts through, re-cutting the blocks only if need be."""
    chunks = list(block_shape(image.shape, image.axes, (1,) * image.ndim))
    data = image.data
    if not is_lazy(data):
        return data, tuple(chunks)
    for axis, sizes in enumerate(data.chunks):
        common = math.gcd(*sizes[:-1])  # Zero for a single block, which any chunk fits.
        if not common:
            continue
        wanted = chunks[axis]
        fitting = next(size for size in range(2 * wanted - 1, 0, -1) if common % size == 0)
        if 4 * fitting >= wanted:
            chunks[axis] = fitting
        else:
            data = data.rechunk({axis: wanted * max(1, max(sizes) // wanted)})
    return data, tuple(chunks)
