"""How the iterated Lee filter's noise decays and when it stops, from a trial run on a sample."""

import math

import numpy as np

from ..engine import Floats, checkpoint
from ..noise.correlation import coloured
from .evolution import Evolution
from .windows import box_mean

# The trial takes up to 512² pixels whole, or else half as many in crops, which bounds its time.
_WHOLE, _CROP, _CROPS = 2**18, 64, 32
# The longest evolution that is tried: over twice the four steps of 0.5 that photographs need.
_LONGEST = 5.0
# Not a seed that anyone would simulate noise with: the probe must be independent of the noise.
_SEED = 7_391_604_528
# The probe's size in standard deviations: enough to carry pixels across the supports' limits.
_PROBE = 0.2
# A step must lower the estimated error by this share of the noise variance, per unit of time.
_WORTHWHILE = 0.002
# The local power is a mean over this many pixels to each side: 121 in all, so it is good to 9%.
_REACH = 5


def trial_planes(patches: list[Floats]) -> Floats:
    """Return a bounded stack of planes from all over `patches`, which stack planes along z."""
    if len(patches) == 1 and patches[0].size <= _WHOLE:
        return patches[0]
    rows, columns = (min(n, _CROP) for n in patches[0].shape[1:])
    crops = [
        plane[y : y + rows, x : x + columns]
        for patch in patches
        for plane in patch
        for y in range(0, plane.shape[0] - rows + 1, rows)
        for x in range(0, plane.shape[1] - columns + 1, columns)
    ]
    wanted, chosen = _CROPS * _CROP**2 // (rows * columns), []
    for index in np.random.default_rng(_SEED).permutation(len(crops)):
        if np.fmin.reduce(crops[index], None) < np.fmax.reduce(crops[index], None):
            chosen.append(crops[index])
        if len(chosen) == wanted:
            break
    return np.stack(chosen or crops[:1])


def schedule(evolution: Evolution, planes: Floats, steps: int | None) -> list[float]:
    """Return σ(t) / σ at the start of each step and after the last, by the paper's (8).

    Without `steps`, stop where Stein's estimate of the error no longer falls. It needs to know how
    much of the noise the filter keeps, which a second run on slightly disturbed planes shows.
    """
    valid = ~np.isnan(planes)
    complete, units = bool(valid.all()), _noise_units(evolution, planes)
    start = _total_variation(planes, units)
    if not start > 0:
        return [1.0] * ((steps or 1) + 1)

    def advanced(u: Floats, left: float) -> Floats:
        margins = [(0, 0), *[(evolution.reach, evolution.reach)] * 2]
        return evolution.step(np.pad(u, margins, mode="symmetric"), complete, left)

    probe = np.random.default_rng(_SEED).normal(size=planes.shape)
    probe = coloured(probe, (0.0, *evolution.correlation))
    if evolution.relative:
        probe *= planes * math.sqrt(evolution.level / (1 + evolution.level))
    else:
        probe *= math.sqrt(evolution.level)
    u, disturbed, lefts, least = planes, planes + _PROBE * probe, [1.0], math.inf
    for _ in range(steps or math.ceil(_LONGEST / evolution.time_step)):
        checkpoint()
        u = advanced(u, lefts[-1])
        if steps is None:
            disturbed = advanced(disturbed, lefts[-1])
            errors = (u - planes) ** 2 + 2 * probe * (disturbed - u) / _PROBE
            error = float(np.nanmean(errors / units**2))
            if error > least - _WORTHWHILE * evolution.time_step:
                break
            least = error
        lefts.append(min(_total_variation(u, units) / start, 1.0))
    return lefts


def _noise_units(evolution: Evolution, planes: Floats) -> Floats:
    """Return the noise's σ at each pixel, or NaN. In these units bright targets do not rule."""
    units = np.full(planes.shape, math.sqrt(evolution.level))
    if evolution.relative:
        padded = np.pad(np.abs(planes), [(0, 0), *[(_REACH, _REACH)] * 2], "symmetric")
        units *= box_mean(padded, (1, 2 * _REACH + 1, 2 * _REACH + 1))
    return np.where(units > 0, units, np.nan)


def _total_variation(u: Floats, units: Floats) -> float:
    down, right = np.diff(u, axis=1, append=u[:, -1:]), np.diff(u, axis=2, append=u[..., -1:])
    return float(np.nansum(np.sqrt(down * down + right * right) / units))
