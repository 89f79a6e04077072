"""A point-spread function from an image of beads, wires or point sources."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, special

from ...dask_arrays import computed
from ...engine import (
    Axes,
    Floats,
    ImageLike,
    PerAxis,
    Scene,
    checkpoint,
    checks,
    with_shared_parameters,
)
from ...engine.pixels import to_values
from ...engine.remarks import collecting, remark
from ...io import Image
from . import measured
from .pixel_size import as_psf_image, in_one_unit
from .spots import Spot, find_spots, robust_deviation
from .width import FWHM_PER_SIGMA, report_widths, widths_in_pixels

# Distances are in FWHM. A bead with another one nearer than the first is a clump. Its light is
# followed to the others: in a plane, across a stack, where it may spread in a cone, and along z.
_CLUMP, _IN_PLANE, _IN_STACK, _ALONG_Z = 2.5, 4, 7, 3
# A bead's widths may differ from the usual ones by these factors. Two that merge are wider.
_NARROWEST, _WIDEST = 0.7, 1.13
# The most that the ground around beads varies, over their height.
_CLUTTER = 0.06
# So many pixels at the image's highest value make a bead saturated.
_SATURATED = 4
# Where the PSF is under so many times the noise, it is smoothed.
_FAINT = 3
# Beyond this |σ ω| the spectrum is noise, and only what exceeds so many times that is kept.
_EMPTY, _MARGIN = 3.3, 1.3
# A bead that leaves less of the measured width than this is too large to tell the PSF.
_LEAST_LEFT, _ROUNDS = 0.4, 8


@with_shared_parameters
def psf_from_beads(
    beads: ImageLike,
    *,
    diameter: float = 0.0,
    axes: Axes = None,
    spacing: PerAxis | None = None,
    nodata: float | None = None,
) -> Image:
    """Measure the point-spread function from an image of beads, wires or point sources.

    The bright points are found. Clumps, hot pixels, and points that are saturated or cut off by
    the border are left out. The rest are centred to a fraction of a pixel and averaged. A wire must
    run across the planes, and gives a PSF of one plane.

    Parameters
    ----------
    beads : array or Image
        The points, on a darker background, imaged as the specimen is. Each channel gives its own
        PSF, and frames are pooled.
    diameter : float
        The diameter of a bead or a wire, in the units of the pixel size. The PSF is narrowed by
        the blur that this adds.

    Returns
    -------
    Image
        With the beads' spatial axes and pixel size, no background and a sum of 1.

    Examples
    --------
    >>> from scipy.ndimage import gaussian_filter
    >>> points = np.zeros((96, 96))
    >>> points[[20, 30, 70], [25, 70, 50]] = 50_000
    >>> field = np.random.default_rng(0).poisson(100 + gaussian_filter(points, 2))
    >>> np.round(nr.fwhm(nr.psf_from_beads(field)), 0).tolist()  # 2.355 × 2
    [5.0, 5.0]
    """
    beads, spacing = in_one_unit(beads, spacing)
    scene = Scene(beads, axes, spacing, nodata)
    diameter = checks.number("diameter", diameter, least=0)
    letters = getattr(beads, "axes", "")
    others = [letters[a : a + 1] for a in range(len(scene.shape)) if a not in scene.axes]
    place = next((others.index(letter) for letter in "cs" if letter in others), None)
    channels: dict[int, list[int]] = {}
    for index in range(scene.count):
        channels.setdefault(0 if place is None else scene.position(index)[place], []).append(index)
    found = []
    for indices in channels.values():
        with collecting() as remarks:
            found.append(_of_channel(scene, indices, diameter))
        report_widths(found[-1], scene, getattr(beads, "units", [None])[-1], remarks)
    return as_psf_image(found, scene)


def _of_channel(scene: Scene, indices: list[int], diameter: float) -> Floats:
    fields = []
    for index in indices:
        pixels = computed(scene.data[scene.position(index)])
        values, _, low, high = to_values(pixels, scene.nodata)
        if low < high:
            fields.append(find_spots(values))
    spots = [spot for field in fields for spot in field]
    if not spots:
        raise ValueError(
            "No bead was found: nothing round stands out from the noise. Give an image of bright "
            "points that are at least a pixel and a half wide. Invert one of dark points first."
        )
    spots = [spot for spot in spots if spot.image.shape == spots[0].image.shape]
    is_wire = scene.grid.is_volume and len(spots[0].image) == 1
    average = _Average.of(_chosen(spots, "wire" if is_wire else "bead"))
    if is_wire:
        remark("notes", "They run through all planes, so the PSF has no width along z.")
    weights = average.cleaned()
    if diameter:
        weights = _without_size(weights, diameter / np.array(scene.grid.spacing), is_wire)
    return weights / weights.sum()


def _chosen(spots: list[Spot], noun: str) -> list[Spot]:
    """Return the spots that are single beads, and say what became of the others."""
    faults = {
        "cut off by the border": [spot.is_cut for spot in spots],
        "in clumps": [spot.nearest < _CLUMP for spot in spots],
        "saturated": [spot.clipped >= _SATURATED for spot in spots],
    }
    kept, reasons = np.ones(len(spots), bool), []
    for reason, marks in faults.items():
        if (kept & ~np.array(marks)).any():
            reasons.append((int(np.sum(kept & marks)), reason))
            kept &= ~np.array(marks)
        else:
            remark(
                "warnings",
                f"All {noun}s are {reason}, so the PSF may be wrong. Take another image of "
                f"sparser {noun}s, with a shorter exposure and more room around them.",
            )
    extents = np.array([spot.extents for spot in spots])
    errors = np.array([[spot.error] for spot in spots])
    # Merged beads are wider and never narrower, so the usual width is below the middle.
    usual = np.quantile(extents[kept], 0.35, axis=0)
    alike = (extents > _NARROWEST * usual) & (extents < (_WIDEST + 3 * errors) * usual)
    if (kept & alike.all(1)).any():
        reasons.append((int(np.sum(kept & ~alike.all(1))), "of another width"))
        kept &= alike.all(1)
    if np.median([spot.clutter for spot, keep in zip(spots, kept, strict=True) if keep]) > _CLUTTER:
        remark(
            "warnings",
            "The spots lie amid other structure, so they may be no beads, and the PSF may be "
            "wrong. Give an image of points on an even ground.",
        )
    left_out = ", ".join(f"{count} {reason}" for count, reason in reasons if count)
    used = f"{kept.sum()} {noun}s were averaged" if kept.sum() > 1 else f"1 {noun} was used"
    remark("notes", f"{used}; left out: {left_out}." if left_out else f"{used}.")
    return [spot for spot, keep in zip(spots, kept, strict=True) if keep]


@dataclass(frozen=True)
class _Average:
    """The sum of centred beads, over that of their heights."""

    mean: Floats
    noise: float
    covariance: Floats

    @classmethod
    def of(cls, spots: list[Spot]) -> "_Average":
        heights, shape = [spot.height for spot in spots], spots[0].image.shape
        covariance = np.average([spot.covariance for spot in spots], 0, heights)
        sigmas = np.sqrt(np.diag(covariance))
        across = _IN_STACK if shape[0] > 1 else _IN_PLANE
        reach = np.ceil(np.array([_ALONG_Z, across, across]) * FWHM_PER_SIGMA * sigmas)
        reach = np.minimum(reach, np.array(shape) - 1).astype(int)
        total, weight = np.zeros((2, *(2 * reach + 1)))
        for spot in spots:
            checkpoint()
            cut = spot.centred(reach, _CLUMP / 2)
            known = ~np.isnan(cut)
            total += np.where(known, cut, 0)
            weight += known * spot.height
        mean = np.divide(total, weight, out=np.full_like(total, np.nan), where=weight > 0)
        steps = np.diff(mean)
        noise = robust_deviation(steps[~np.isnan(steps)]) / math.sqrt(2)
        return cls(np.nan_to_num(mean), noise, covariance)

    def cleaned(self) -> Floats:
        """Return the bead's light without the noise around it, cropped about its centre."""
        mean = _less_noisy(self.mean, self.covariance, self.noise)
        widths = np.minimum(np.sqrt(np.diag(self.covariance)) / 2, 2)
        smooth = ndimage.gaussian_filter(self.mean, widths)
        calm = np.exp(-np.square(smooth / max(_FAINT * self.noise, 1e-12)))
        weights = mean + calm * (ndimage.gaussian_filter(mean, widths) - mean)
        outer = np.abs(smooth[_outskirts(smooth.shape)])
        least = max(1.5 * float(np.quantile(outer, 0.95)), 1e-5 * smooth.max())
        # A sharpening kernel, as in CT, leaves a ring that is truly negative.
        ring = smooth < -max(3 * least, 0.01 * smooth.max())
        regions = ndimage.label((smooth > least) | ndimage.maximum_filter(ring, 5))[0]
        middle = np.array(smooth.shape) // 2
        own = ndimage.maximum_filter(regions == regions[tuple(middle)], 3)
        reach = np.abs(np.argwhere(own) - middle).max(0)
        box = tuple(slice(m - r, m + r + 1) for m, r in zip(middle, reach, strict=True))
        return np.where(own, weights if ring.any() else np.maximum(weights, 0), 0)[box]


def _outskirts(shape: tuple[int, ...]) -> Floats:
    _, y, x = np.ogrid[: shape[0], -1 : 1 : shape[1] * 1j, -1 : 1 : shape[2] * 1j]
    return np.broadcast_to(np.hypot(y, x) > 0.85, shape)


def _less_noisy(mean: Floats, covariance: Floats, noise: float) -> Floats:
    """Wiener-filter what a Gaussian leaves unexplained, so that the core keeps its width."""
    spatial = np.flatnonzero(np.diag(covariance))
    places = np.moveaxis(np.indices(mean.shape), 0, -1) - np.array(mean.shape) // 2
    places, inner = places[..., spatial], covariance[np.ix_(spatial, spatial)]
    core = np.exp(-np.sum(places @ np.linalg.inv(inner) * places, -1) / 2)
    core *= np.sum(core * mean) / np.sum(core**2)
    rest = fft.fftn(mean - core)
    power = np.abs(rest) ** 2
    z, y, x = np.ix_(*(2 * np.pi * fft.fftfreq(n) for n in mean.shape))
    empty = z**2 * covariance[0, 0] + y**2 * covariance[1, 1] + x**2 * covariance[2, 2] > _EMPTY**2
    level = power[empty].mean() if empty.mean() > 0.05 else noise**2 * mean.size
    window = np.maximum(np.array(mean.shape) / 16, 1)
    gain = 1 - _MARGIN * level / np.maximum(
        ndimage.gaussian_filter(power, window, mode="wrap"), 1e-30
    )
    return core + fft.ifftn(rest * np.maximum(gain, 0)).real


def _without_size(weights: Floats, diameters: Floats, is_wire: bool) -> Floats:
    """Narrow the PSF until a ball of these diameters, in pixels, blurs it to the measured width."""
    spatial = np.array(weights.shape) > 1
    room = [
        (n,) * 2 for n in (np.minimum(np.ceil(diameters) + 2, weights.shape) * spatial).astype(int)
    ]
    wanted = widths_in_pixels(np.pad(weights, room))[spatial]

    def narrowed(shares: Floats) -> Floats:
        ratios = np.ones(3)
        ratios[spatial] = 1 / shares
        return measured.resampled(weights, ratios.tolist())

    def variance_over(shares: Floats) -> Floats:
        framed = np.pad(narrowed(shares), room)
        blurred = fft.ifftn(fft.fftn(framed) * _ball(framed.shape, diameters, is_wire)).real
        return np.nan_to_num(widths_in_pixels(blurred)[spatial] / wanted, nan=2) ** 2 - 1

    # Variances add, nearly enough for this to settle in a few rounds.
    shares = np.ones(len(wanted))
    for _ in range(_ROUNDS):
        shares = np.sqrt(np.clip(shares**2 - variance_over(shares), (_LEAST_LEFT / 2) ** 2, 1))
    if shares.min() > _LEAST_LEFT:
        return narrowed(shares)
    raise ValueError(
        f"diameter is {diameters[2]:.3g} pixels, and the beads look only {wanted[-1]:.3g} wide, so "
        "they do not tell the PSF. Give it in the units of the pixel size, or use smaller beads."
    )


def _ball(shape: tuple[int, ...], diameters: Floats, is_wire: bool) -> Floats:
    """Return the transfer function of a solid ball, or of a wire's cross-section."""
    z, y, x = np.ix_(*(np.pi * d * fft.fftfreq(n) for d, n in zip(diameters, shape, strict=True)))
    turn = np.maximum(np.sqrt(z**2 + y**2 + x**2), 1e-6)
    return 2 * special.j1(turn) / turn if is_wire else 3 * special.spherical_jn(1, turn) / turn
