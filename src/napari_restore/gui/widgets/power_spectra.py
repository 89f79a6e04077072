"""The power spectra of an image, its result and the removed part."""

from dataclasses import dataclass

import numpy as np

from ...dask_arrays import computed
from ...engine import Floats, Scene
from ...engine.pixels import to_values
from ...io import Image
from ..layers.view import middle_of

# So many pixels, from the middle, are transformed without a wait.
_PIXELS = 2048**2
# The picture and the curve need no more points than a dock has room for.
_PICTURE_SIDE = 512
_RINGS = 96


@dataclass(frozen=True, eq=False)
class Spectra:
    """Each is in dB, by the names "image", "result" and "removed"."""

    pictures: dict[str, Floats]
    """With zero frequency in the middle, and half a cycle per pixel at each edge."""
    frequency: Floats
    unit: str
    rings: dict[str, Floats]
    """The mean power at each `frequency`."""


def power_spectra(
    image: Image, restored: Image, index: tuple[int, ...], plane: tuple[int, int]
) -> Spectra | None:
    """Analyse the middle of the `plane` that goes through `index`; None if that has no pixels."""
    box = middle_of(tuple(slice(0, image.shape[axis]) for axis in sorted(plane)), _PIXELS)
    where: list[int | slice] = [*index, *[0] * (image.ndim - len(index))]
    for axis, part in zip(sorted(plane), box, strict=True):
        where[axis] = part
    before, after = (
        to_values(computed(each.data[tuple(where)]), Scene(each).nodata)[0]
        for each in (image, restored)
    )
    valid = np.isfinite(before + after)
    if not valid.any() or min(valid.shape) < 8:
        return None
    # Without a taper, the step between opposite edges draws a cross through the spectrum.
    taper = np.outer(*map(np.hanning, valid.shape)) * valid
    steps = [image.spacing[axis] for axis in sorted(plane)]
    down, across = (np.fft.fftfreq(n, step) for n, step in zip(valid.shape, steps, strict=True))
    count, highest = min(_RINGS, min(valid.shape) // 2), 0.5 / max(steps)
    ring = np.rint(np.hypot(down[:, None], across) / highest * count).astype(int).ravel()
    sizes = np.bincount(ring, minlength=count + 1)[1 : count + 1].clip(1)
    pictures, rings = {}, {}
    for name, values in {"image": before, "result": after, "removed": before - after}.items():
        centred = np.where(valid, values - values[valid].mean(), 0)
        power = np.abs(np.fft.fft2(centred * taper)) ** 2 / max(np.sum(taper**2), 1e-30)
        rings[name] = _db(np.bincount(ring, power.ravel(), count + 1)[1 : count + 1] / sizes)
        pictures[name] = _db(_binned(np.fft.fftshift(power)))
    frequency = np.arange(1, count + 1) * highest / count
    return Spectra(pictures, frequency, image.units[max(plane)] or "pixel", rings)


def _binned(power: Floats) -> Floats:
    """Average neighbouring frequencies, since a single one is as uncertain as it is high."""
    rows, columns = (max(2, -(-n // _PICTURE_SIDE)) for n in power.shape)
    height, width = power.shape[0] // rows, power.shape[1] // columns
    whole = power[: height * rows, : width * columns]
    return whole.reshape(height, rows, width, columns).mean(axis=(1, 3))


def _db(power: Floats) -> Floats:
    return 10 * np.log10(np.where(power > 0, power, np.nan))
