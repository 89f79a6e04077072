"""A second opinion on the noise, from the frequencies that the blur leaves empty.

Bright blurred points and blurred texture can pass for speckle or for correlated noise. But a
difference of high order cancels everything that came through the PSF, however bright.
"""

import math

import numpy as np
from scipy.ndimage import correlate1d
from scipy.special import comb

from ..engine import Floats, Sample
from ..engine.remarks import collecting, remark
from ..noise import Gaussian, Noise, NoiseLike, Poisson, Speckle, correlation, domains, resolve
from ..noise.estimation.curve import Curve
from ..noise.models import level
from ..noise.resolve import requested
from .psf import PointSpread

# A higher difference cancels a narrower PSF, but leaves fewer independent values.
_ORDER = 6
_DIFFERENCE = comb(_ORDER, np.arange(_ORDER + 1)) * (-1.0) ** np.arange(_ORDER + 1)
_DIFFERENCE /= np.linalg.norm(_DIFFERENCE)
# Neighbouring differences overlap: about this many are worth one independent value.
_REDUNDANCY = 10
# The most of a point's squared flux that the difference may let through.
_MOST_LEAK = 1e-3
# The loss that a law must save to be preferred: to a simpler one, and to the first opinion.
_COST, _OVERRULING = 3.0, 8.0
# The first opinion stands only if the finest detail has between these times its variance.
_AGREEING = (0.6, 1.6)
# A difference under this share of its expected square is quiet: 8% of true noise's are.
_QUIET = 0.01
# However many pixels a level has, its variance is doubted by this share, for what leaks through.
_LEAST_ERROR = 0.08
# Squares are capped at this many times their ninth decile: 4 σ, which only spikes pass.
_CAP = 6
# So many pixels answer each question; more only take longer.
_PIXELS_FOR_ABSENCE, _PIXELS_FOR_CURVE = 20_000, 400_000
# A level needs twelve independent values.
_SMALLEST_LEVEL = 12 * _REDUNDANCY


def noise_under_blur(noise: NoiseLike, sample: Sample, psf: PointSpread) -> Noise:
    """Resolve `noise`, and overrule an estimate that the finest detail contradicts."""
    with collecting() as remarks:
        first = resolve(noise, sample)
    second = _second_opinion(
        requested(noise, sample), first, bool(remarks["warnings"]), sample, psf
    )
    for kind, texts in remarks.items() if second is None else ():
        for text in texts:
            remark(kind, text)
    return second or first


def _second_opinion(
    wanted: Noise | None, first: Noise, doubted: bool, sample: Sample, psf: PointSpread
) -> Noise | None:
    """Return the noise that the finest detail shows or confirms, or None if it cannot tell."""
    if wanted is not None and (level(wanted) is not None or wanted.correlation is not None):
        return None
    if isinstance(first, Speckle) and first.domain != "intensity":
        return None
    absent = _is_absent(first, sample)
    if any(correlation.per_axis(first, sample.grid)[1:]) and not (absent or doubted):
        # Reconstructed images have little noise at these frequencies, and much below them.
        return None
    padded = np.pad(psf.weights, ((0, 0), (_ORDER, _ORDER), (_ORDER, _ORDER)))
    stops = np.sum(_both_ways(padded, _DIFFERENCE) ** 2) < _MOST_LEAK
    measured = _curve(sample.patches) if stops else None
    if measured is None:
        return Gaussian(0.0) if absent and wanted is None else None

    curve, squares = measured
    laws = _laws(curve, squares, wanted, sample)
    loss, second = min(laws, key=lambda law: law[0], default=(math.inf, first))
    own, factor = curve.fit(
        first.variance_at(np.sqrt(squares) if isinstance(first, Speckle) else curve.mean)
    )
    return first if own < loss + _OVERRULING and _AGREEING[0] < factor < _AGREEING[1] else second


def _is_absent(noise: Noise, sample: Sample) -> bool:
    """Tell whether most neighbours, if they differ at all, differ far less than by this noise."""
    share = 2 * (1 - correlation.per_axis(noise, sample.grid)[2])
    quiet = varied = 0
    for patch in sample.patches:
        rows = patch[:, :: 1 + patch.size // _PIXELS_FOR_ABSENCE]
        squares = np.diff(rows) ** 2
        expected = share * noise.variance_at(rows[..., 1:])
        quiet += int(np.sum((squares > 0) & (squares < _QUIET * expected)))
        varied += int(np.sum(squares > 0))
    return 2 * quiet > varied


def _both_ways(values: Floats, taps: Floats) -> Floats:
    reach = _ORDER // 2
    return correlate1d(correlate1d(values, taps, 1), taps, 2)[:, reach:-reach, reach:-reach]


def _curve(patches: list[Floats]) -> tuple[Curve, Floats] | None:
    """Return the variance at each level of brightness, and each level's mean square."""
    columns = [np.empty((3, 0))]
    for patch in patches:
        parts = (patch, _DIFFERENCE), (patch, _DIFFERENCE**2), (patch**2, _DIFFERENCE**2)
        columns.append(np.stack([_both_ways(*part).ravel() for part in parts]))
    table = np.concatenate(columns, 1)
    table = table[:, np.abs(table[0]) > 1e-12 * np.abs(table[1])]
    if table.shape[1] < 3 * _REDUNDANCY:
        return None
    table = table[:, :: 1 + 2 * (table.shape[1] // _PIXELS_FOR_CURVE)]
    table = table[:, np.argsort(table[1], kind="stable")]
    count = table.shape[1]
    tails = count >> np.arange(2, 20)
    tails = tails[tails >= _SMALLEST_LEVEL]
    cuts = np.unique([*tails[:3], *(count - tails), *([count // 2] if tails.size else [])])
    groups = np.split(table, cuts.astype(int), axis=1)
    mean, squares = (np.array([group[row].mean() for group in groups]) for row in (1, 2))
    variance = np.array([_trimmed_variance(group[0]) for group in groups])
    sizes = np.array([group.shape[1] for group in groups])
    error = np.sqrt(2 * _REDUNDANCY / sizes + _LEAST_ERROR**2)
    return Curve(mean, variance, error, sizes / 64, np.zeros((len(sizes), 2))), squares


def _trimmed_variance(differences: Floats) -> float:
    squares = differences**2
    return float(np.minimum(squares, _CAP * np.quantile(squares, 0.9)).mean())


def _laws(
    curve: Curve, squares: Floats, wanted: Noise | None, sample: Sample
) -> list[tuple[float, Noise]]:
    """Fit each model that the user allows, and return them with their losses."""
    laws: list[tuple[float, Noise]] = []
    if wanted is None or isinstance(wanted, Gaussian):
        loss, variance = curve.fit(np.ones_like(curve.mean))
        laws.append((loss, Gaussian(math.sqrt(variance))))
    if wanted is None or wanted == Poisson():
        for offset, cost in ((0.0, _COST), (curve.fit_offset()[1], 2 * _COST)):
            loss, gain = curve.fit(curve.mean - offset)
            laws.append((loss + cost, Poisson(gain, offset)))
    if isinstance(wanted, Speckle) or not (wanted or domains.cannot_be_power(sample.values)):
        loss, share = curve.fit(squares)
        looks = min(max(1 / share - 1, 0.5), domains.MOST_LOOKS)
        laws.append((loss + _COST, Speckle(looks)))
    return [law for law in laws if math.isfinite(law[0])]
