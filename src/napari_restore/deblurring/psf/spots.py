"""Finding the bright points in an image, and fitting each with a Gaussian."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, optimize

from ...engine import Floats, checkpoint
from ...engine.pixels import filled
from .width import FWHM_PER_SIGMA, widths_in_pixels

# A spot stands so many standard deviations above the noise, and has this share of the brightest.
_SIGNIFICANT, _FAINTEST = 7, 0.02
# The brightest spots set the scale of the search. So many are looked at, and at most so many used.
_SCOUTS, _CANDIDATES, _MOST = 12, 1500, 100
# A hot pixel exceeds the mean of two opposite neighbours by more than the tip of a point of this σ.
# Once the points are known to be wide, the second σ counts, which leaves room for their own noise.
_SHARPEST, _BLUNTEST = 0.55, 0.8
# Beside a brighter spot, within so many FWHM, one under that share of it is its ring. Above or
# below it, a lobe may reach the larger share.
_RING, _RING_SHARE, _LOBE_SHARE = 5, 0.12, 0.6
# A spot whose profile along z keeps this share of its peak throughout is a wire.
_WIRE = 0.5
# In its plane, a point is at most so many times longer than wide. What is longer is a line.
_OBLONG = 5
# Widths are first measured after a blur of this σ.
_CALM = 0.7
# A spot's ground reaches so many FWHM.
_AROUND = 5
# A spot needs so many FWHM of room to the border.
_ROOM = np.array([0.7, 1.2, 1.2])


@dataclass(frozen=True, eq=False)
class Spot:
    image: Floats
    """The whole (z, y, x) image, less its median."""
    centre: Floats
    height: float
    covariance: Floats
    error: float
    """The relative standard error of its widths."""
    clipped: int
    """How many of its pixels have the image's highest value."""
    others: Floats
    """Where the other spots lie, in FWHM from this one."""
    unit: Floats
    """That FWHM, in pixels along each axis."""

    @property
    def sigmas(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    @property
    def extents(self) -> Floats:
        """The σ along each axis, and along both diagonals of the plane."""
        (yy, xy), (_, xx) = self.covariance[1:, 1:]
        along_z = self.covariance[0, 0] or 1.0
        return np.sqrt([along_z, yy, xx, (yy + xx) / 2 + xy, (yy + xx) / 2 - xy])

    @property
    def nearest(self) -> float:
        return float(np.linalg.norm(self.others, axis=1).min(initial=math.inf))

    @property
    def is_cut(self) -> bool:
        room = np.minimum(self.centre, np.array(self.image.shape) - 1 - self.centre) + 0.5
        return bool(np.any(room < _ROOM * FWHM_PER_SIGMA * self.sigmas))

    @property
    def clutter(self) -> float:
        """How much the ground around it varies, beyond its noise, over the spot's height."""
        z, y, x = np.round(self.centre).astype(int)
        dy, dx = np.ceil(_AROUND * self.unit[1:]).astype(int)
        around = self.image[np.clip(z, 0, len(self.image) - 1)]
        around = around[max(y - dy, 0) : y + dy + 1, max(x - dx, 0) : x + dx + 1]
        noise = robust_deviation(np.diff(around)) ** 2 / 2
        return math.sqrt(max(robust_deviation(around) ** 2 - noise, 0)) / self.height

    def centred(self, reach: NDArray[np.intp], own: float) -> Floats:
        """Cut it out about its centre, less the level around it.

        Pixels beyond the image are NaN. So are those nearer to another spot, beyond `own` FWHM.
        """
        nearest = np.round(self.centre).astype(int)
        places = [np.arange(-r, r + 1) for r in reach]
        wanted = [each + start for each, start in zip(places, nearest, strict=True)]
        inside = [np.clip(each, 0, n - 1) for each, n in zip(wanted, self.image.shape, strict=True)]
        cut = ndimage.shift(
            self.image[np.ix_(*inside)], nearest - self.centre, order=5, mode="nearest"
        )
        z, y, x = (each == kept for each, kept in zip(wanted, inside, strict=True))
        known = z[:, None, None] & y[:, None] & x
        offsets = np.ix_(*(each / step for each, step in zip(places, self.unit, strict=True)))
        squared = sum(each**2 for each in offsets)
        for other in self.others[(np.abs(self.others) < 2 * reach / self.unit + 1).all(1)]:
            beside = sum((each - at) ** 2 for each, at in zip(offsets, other, strict=True))
            known &= (squared < beside) | (squared < own**2)
        across = (offsets[1] ** 2 + offsets[2] ** 2)[0]
        # The medium may glow, so each plane has its own level.
        for plane, valid in zip(cut, known, strict=True):
            if valid.any():
                outer = plane[valid & (across >= np.quantile(across[valid], 0.6))]
                plane -= np.clip(outer, *np.quantile(outer, (0.02, 0.98))).mean()
        return np.where(known, cut, np.nan)


def robust_deviation(values: Floats) -> float:
    """Return the standard deviation that the central 68% of the values imply."""
    low, high = np.quantile(values, (0.16, 0.84)) if values.size else (0, 0)
    return float(high - low) / 2


def find_spots(values: Floats) -> list[Spot]:
    """Return the spots of a (z, y, x) image, brightest first. Wires are averaged along z."""
    if min(values.shape[1:]) < 5:
        return []
    image = filled(values)
    image = _without_hot_pixels(image - np.median(image), _SHARPEST)
    widths = _usual_widths(image)
    if widths is None and len(image) > 1:
        image = image.mean(0, keepdims=True)
        widths = _usual_widths(image)
    if widths is None:
        return []
    image = _without_hot_pixels(image, np.clip(widths[1:].min() / 4, _SHARPEST, _BLUNTEST))
    unit = np.where(widths > 0, widths, 1)
    peaks, heights = _peaks(image, widths / FWHM_PER_SIGMA / 2)
    peaks = peaks[_own_peaks(peaks / unit, heights)]
    top, spots = image.max(), []
    for number, peak in enumerate(peaks[:_MOST]):
        checkpoint()
        others = np.delete(peaks - peak, number, 0) / unit
        if spot := _fitted(image, peak, widths, top, others, unit):
            spots.append(spot)
    return spots


def _without_hot_pixels(image: Floats, sigma: float) -> Floats:
    """Replace pixels that are sharper, along both axes of their plane, than a point of this σ."""
    framed = np.pad(image, ((0, 0), (1, 1), (1, 1)), mode="reflect")
    sides = framed[:, :-2, 1:-1], framed[:, 2:, 1:-1], framed[:, 1:-1, :-2], framed[:, 1:-1, 2:]
    beside = np.maximum(sides[0] + sides[1], sides[2] + sides[3]) / 2
    steps = np.diff(image[:, ::2])
    # Sparse counts are mostly alike, and a single one is no hot pixel.
    count = np.min(steps, where=steps > 0, initial=np.ptp(image) / 10)
    noise = max(robust_deviation(steps) / math.sqrt(2), count)
    hot = image * math.exp(-0.5 / sigma**2) > np.maximum(beside, 0) + 4 * noise
    mended = image.copy()
    mended[hot] = np.median([side[hot] for side in sides], 0)
    return mended


def _peaks(image: Floats, sigmas: Floats) -> tuple[NDArray[np.intp], Floats]:
    """Return the significant maxima at this scale, highest first, and their heights."""
    sigmas = np.maximum(sigmas, 0.6)
    smooth = ndimage.gaussian_filter(image, sigmas, output=np.float32)
    # Shading is taken off within each plane, so that a wire along z stays.
    smooth -= ndimage.uniform_filter(smooth, (1, *(2 * np.ceil(12 * sigmas[1:]).astype(int) + 1)))
    least = max(_SIGNIFICANT * _quiet_deviation(smooth), _FAINTEST * smooth.max())
    labels, count = ndimage.label((smooth == ndimage.maximum_filter(smooth, 3)) & (smooth > least))
    places = np.argwhere(labels)
    places = places[np.unique(labels[tuple(places.T)], return_index=True)[1]] if count else places
    heights = smooth[tuple(places.T)]
    order = np.argsort(-heights)[:_CANDIDATES]
    return places[order], heights[order]


def _quiet_deviation(smooth: Floats) -> float:
    """Return the noise's standard deviation, from the quietest quarter of the image."""
    steps = np.abs(smooth[:, ::2, ::2] - np.median(smooth[:, ::2, ::2]))
    return float(np.quantile(steps, 0.25)) / 0.319


def _usual_widths(image: Floats) -> Floats | None:
    """Return the FWHM of the brightest points, or None if there are none, or they are wires."""
    # The median removes what hot pixels are left, which come in twos and threes.
    calm = ndimage.median_filter(image, (1, 3, 3))
    peaks, heights = _peaks(calm, np.full(3, 1.5))
    smooth = ndimage.gaussian_filter(image, (0, _CALM, _CALM))
    found = []
    for peak in peaks[:_SCOUTS][heights[:_SCOUTS] > 0.25 * heights.max(initial=0)]:
        level = np.median(smooth[(peak[0], *(slice(max(at - 40, 0), at + 41) for at in peak[1:]))])
        along_z = smooth[:, peak[1], peak[2]] - level
        if len(image) > 1 and along_z.min() > _WIRE * along_z.max():
            continue
        widths = widths_in_pixels(smooth - level, tuple(peak))
        widths[0] = len(image) / 2 if np.isnan(widths[0]) else widths[0]
        widths[1:] = np.sqrt(np.maximum(widths[1:] ** 2 - (_CALM * FWHM_PER_SIGMA) ** 2, 0))
        if widths[1:].min() > max(widths[1:].max() / _OBLONG, 0.9 * _SHARPEST * FWHM_PER_SIGMA):
            found.append(widths)
    return np.quantile(found, 0.35, axis=0) if found else None


def _own_peaks(places: Floats, heights: Floats) -> NDArray[np.bool_]:
    """Tell the peaks that are no ring, lobe or noisy twin of a higher one. Places are in FWHM."""
    own = np.ones(len(places), bool)
    for number in range(1, len(places)):
        apart = np.abs(places[:number] - places[number])[own[:number]]
        share = heights[number] / heights[:number][own[:number]]
        across, distance = np.hypot(apart[:, 1], apart[:, 2]), np.linalg.norm(apart, axis=1)
        is_ring = (distance < _RING) & (share < _RING_SHARE)
        is_lobe = (across < 1) & (distance < _RING) & (share < _LOBE_SHARE)
        own[number] = not np.any(is_ring | is_lobe | (distance < 0.7))
    return own


def _fitted(
    image: Floats, peak: NDArray[np.intp], widths: Floats, top: float, others: Floats, unit: Floats
) -> Spot | None:
    reach = np.ceil(1.3 * widths).astype(int)
    box = tuple(slice(max(p - r, 0), p + r + 1) for p, r in zip(peak, reach, strict=True))
    values = image[box]
    clipped = int(np.sum(values == top))
    spatial = np.flatnonzero(widths)
    corner = np.array([part.start for part in box])
    places = ((np.indices(values.shape).reshape(3, -1).T + corner - peak) / unit)[:, spatial]
    some = np.s_[:: 1 + 2 * (values.size // 6000)]
    places, scale = places[some], float(np.ptp(values)) or 1.0
    values, count = values.ravel()[some] / scale, len(spatial)
    lower = np.tril_indices(count)

    def shape_of(numbers: Floats) -> Floats:
        root = np.zeros((count, count))
        root[lower] = numbers[2 + count :]
        return root

    def misfit(numbers: Floats) -> Floats:
        distances = (places - numbers[2 : 2 + count]) @ shape_of(numbers)
        return numbers[0] + numbers[1] * np.exp(-np.sum(distances**2, 1) / 2) - values

    start = np.concatenate([[0, 1], np.zeros(count), (FWHM_PER_SIGMA * np.eye(count))[lower]])
    if len(values) < 2 * len(start):
        return None
    fit = optimize.least_squares(misfit, start, method="lm", max_nfev=40 * len(start))
    root, shift = shape_of(fit.x), fit.x[2 : 2 + count]
    if fit.x[1] <= 0 or np.abs(shift).max() > 1 or np.abs(np.diag(root)).min() < 0.2:
        return None
    centre, covariance = peak.astype(float), np.zeros((3, 3))
    centre[spatial] += shift * unit[spatial]
    covariance[np.ix_(spatial, spatial)] = np.linalg.inv(root @ root.T)
    covariance *= np.outer(unit, unit)
    flattest, longest = np.linalg.eigvalsh(covariance[1:, 1:])
    if longest > _OBLONG**2 * flattest or flattest < (0.9 * _SHARPEST) ** 2:
        return None
    bright = max(np.sum(values - fit.x[0] > fit.x[1] / 2), 1)
    error = 2 * robust_deviation(fit.fun) / fit.x[1] / math.sqrt(bright)
    return Spot(image, centre, scale * fit.x[1], covariance, error, clipped, others, unit)
