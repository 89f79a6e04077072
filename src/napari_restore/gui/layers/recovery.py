"""What another plugin's reader left in the file: axes, geometry, no-data value and record."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ... import io
from . import bands

_PLUGIN = "napari-restore"
# The side of the box of pixels by which a layer is matched with its file.
_PROBE = 16
_KNOWN: WeakKeyDictionary[Any, tuple[tuple[int, ...], io.Image | None]] = WeakKeyDictionary()


def described_by_file(layer: Any) -> io.Image | None:
    """Return the description of a layer's file, with its axes in the layer's order, if any fits.

    Its pixels are not to be used. The file is read once for each layer.
    """
    source = layer.source
    if source.parent is not None and (parent := source.parent()) is not None:
        return described_by_file(parent) if parent.data.shape == layer.data.shape else None
    if not source.path or source.reader_plugin == _PLUGIN:
        return None
    data = layer.data[0] if layer.multiscale else layer.data
    if layer not in _KNOWN or _KNOWN[layer][0] != data.shape:
        _KNOWN[layer] = data.shape, _matching(source.path, data, source.reader_plugin == "napari")
    return _KNOWN[layer][1]


def _matching(path: str, data: Any, is_as_stored: bool) -> io.Image | None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            images = io.read_all(path, lazy=True) if io.can_read(path) else []
        alike = [e for image in images for e in _layouts(image, data) if e.shape == data.shape]
        # Shapes can agree by chance, and other readers may turn or flip a volume.
        same = (each for each in alike if _has_same_middle(each.data, data))
        found = next(same, alike[0] if alike and is_as_stored else None)
    except (OSError, ValueError, ImportError):
        return None  # The layer is then taken as it is, like one that has no file.
    return found and replace(found, data=np.broadcast_to(np.zeros((), bool), data.shape))


def _layouts(image: io.Image, data: Any) -> Iterator[io.Image]:
    """Yield the ways in which readers hand over an image: its bands first, last or apart."""
    lengths = zip(image.axes, image.shape, strict=True)
    kept = [axis for axis, (letter, n) in enumerate(lengths) if n > 1 or letter in "yx"]
    for whole in (image, bands.with_axes(image, kept)):
        yield whole
        if (axis := max(whole.axes.find("c"), whole.axes.find("s"))) >= 0:
            others = [other for other in range(whole.ndim) if other != axis]
            yield bands.with_axes(whole, [*others, axis])
            yield bands.with_axes(whole, [axis, *others])
            yield from bands.split(whole)
    if data.shape[1:] == image.shape:  # Several files as a stack, which names the first.
        pixels = np.broadcast_to(image.data[None], data.shape)
        yield replace(bands.stack([image], "i"), data=pixels, record=None)


def _has_same_middle(first: Any, second: Any) -> bool:
    box = tuple(slice(n // 2 * (n > _PROBE), n // 2 * (n > _PROBE) + _PROBE) for n in first.shape)
    return np.array_equal(np.asarray(first[box]), np.asarray(second[box]), equal_nan=True)
