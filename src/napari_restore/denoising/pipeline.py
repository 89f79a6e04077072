"""The steps that denoise one tile.

The noise is made additive, even and of unit variance; it is filtered; and then what the filters
took although noise cannot explain it is given back. The manual says what each step gains.
"""

import numpy as np

from ..engine import Floats, Triple
from ..engine.pixels import filled
from ..noise.scan_lines import without_line_faults
from .flattening import flattened, flattened_onto
from .guidance import guided
from .lattices import with_lattice
from .laws import Additive, Power
from .local_mean import with_mean
from .outliers import with_outliers
from .plan import Plan, evened
from .pyramid import local_estimate
from .rough_ground import with_rough_ground
from .scatterers import point_targets, with_scatterers
from .similar_patches import nonlocal_estimate
from .smoothing import patched
from .spots import with_spots
from .texture import with_texture

# Patches match on the grains of correlated speckle, so on real SAR the sliding DCT is the better
# estimate. The two err differently, and this mix of them beats both.
_LOCAL_SHARE = 0.85


def denoise_box(
    plan: Plan,
    values: Floats,
    origin: Triple,
    guide: Floats | None = None,
    spread: Floats | None = None,
) -> Floats:
    """Denoise a (z, y, x) box that starts at `origin` in the image. NaN stays NaN.

    `spread` is a further factor on the noise's standard deviation.
    """
    kept = np.isnan(values) | point_targets(values, plan.law)
    if kept.all():
        return values
    deviation = plan.deviation(origin, values.shape)
    if spread is not None:
        deviation = deviation * filled(spread)
    prior = None if plan.prior is None else plan.prior(origin, values.shape)
    whole = (
        patched(values, kept) if prior is None else np.where(kept, plan.law.stored(prior), values)
    )
    return np.where(kept, values, _denoised(plan, whole, deviation, prior, guide))


def _denoised(
    plan: Plan, values: Floats, deviation: Floats, prior: Floats | None, guide: Floats | None
) -> Floats:
    law = plan.law
    noisy = law.linear(without_line_faults(values, plan.noise))
    estimate = _estimate(plan, noisy, deviation, prior)
    if guide is not None:
        variance = law.variance(estimate) * deviation**2
        estimate = guided(estimate, guide, variance, plan.spectrum.neighbours, plan.volume)
    # A prediction already holds the rough ground and the scatterers, from all dates.
    if isinstance(law, Power) and prior is None:
        looks = law.looks / float(deviation.max()) ** 2
        estimate = with_rough_ground(noisy, law.floored(estimate), looks, plan.correlated)
        estimate = with_scatterers(noisy, law.floored(estimate), law)
    # In a volume a single voxel is narrower than the resolution, and would read as a lesion.
    if not plan.volume:
        estimate = with_outliers(noisy, estimate, law.excess(noisy, estimate) / deviation)
    if not isinstance(law, Additive):
        estimate = with_mean(noisy, law.floored(estimate), isinstance(law, Power), plan.volume)
    if prior is not None:
        variance = law.variance(estimate) * deviation**2
        estimate = flattened_onto(prior, estimate, variance, isinstance(law, Power), plan.volume)
    estimate = law.bounded(with_lattice(noisy, estimate, plan.peaks))
    if plan.restraint:
        estimate += plan.restraint * (noisy - estimate)
    if plan.strength < 1:
        estimate += (1 - plan.strength) * (law.linear(values) - estimate)
    return law.stored(estimate)


def _estimate(plan: Plan, noisy: Floats, deviation: Floats, prior: Floats | None) -> Floats:
    """Filter on a scale of unit noise. Counts and speckle need a first estimate to get there.

    With a `prior`, only the departure from it is filtered.
    """
    law = plan.law
    known = 0.0 if prior is None else law.expected(prior)
    unit, shading = evened(law.stabilised(noisy) - known, deviation)
    if isinstance(law, Additive):
        better = _improved(
            plan,
            unit,
            _local(plan, unit),
            None if prior is None else known / deviation,
        )
        return noisy + (better - unit) * deviation
    first = _local(plan, unit, rough=not plan.best)
    estimate = law.unstabilised((first + shading) * deviation + known)
    pilot, unit = law.forward(noisy, estimate)
    known = 0.0 if prior is None else law.linearised(law.floored(prior))
    unit, shading = evened(unit - known, deviation)
    pilot = (pilot - known) / deviation - shading
    better = _improved(
        plan,
        unit,
        pilot if plan.best else _local(plan, unit),
        None if prior is None else known / deviation,
    )
    return law.backward((better - pilot) * deviation, estimate)


def _local(plan: Plan, unit: Floats, rough: bool = False) -> Floats:
    return local_estimate(unit, plan.feared, plan.volume, rough, staggered=not plan.best)


def _improved(plan: Plan, unit: Floats, estimate: Floats, known: Floats | None) -> Floats:
    spectrum, volume = plan.feared, plan.volume
    if plan.best:
        estimate = flattened(nonlocal_estimate(unit, estimate, spectrum, volume))
        if isinstance(plan.law, Power) and plan.correlated:
            estimate += _LOCAL_SHARE * (_local(plan, unit) - estimate)
        estimate = with_texture(unit, estimate, plan.spectrum, plan.texture)
    if not volume and plan.prior is None:
        return estimate
    if volume:
        return with_spots(unit, estimate, plan.spectrum, plan.grid.steps, known)
    return with_spots(unit, estimate, plan.spectrum, (np.inf, *plan.grid.steps[1:]))
