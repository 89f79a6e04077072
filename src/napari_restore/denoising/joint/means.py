"""A weighted mean of aligned frames, with the noise that follows from theirs."""

from dataclasses import dataclass, replace

import numpy as np

from ...engine import Floats
from ...noise import FittedNoise, Gaussian, Noise, Poisson, Speckle
from .drift import Drift
from .frames import Frames
from .likeness import Features
from .members import Member

# A date that is this many standard deviations of speckle above every other holds a passing target,
# such as a ship. It would otherwise leave a ghost in all dates.
_PASSING = 3.0
# Where counting noise is under this share of the steady noise, the mean's is as good as Gaussian.
_NEGLIGIBLE = 0.1


@dataclass(frozen=True, eq=False)
class Mean:
    values: Floats
    """On the frames' grid with the drift's margin; NaN where no frame has data."""
    noise: Noise
    spread: Floats
    """The factor on its standard deviation, which is above 1 where some frames are missing."""


def mean_of(
    frames: Frames,
    members: list[Member],
    drift: Drift,
    loadings: Floats,
    deviations: Floats,
    features: list[Features],
) -> Mean:
    """Bring the frames to one contrast and level, and weigh each by its signal over its noise."""
    indices = np.flatnonzero(loadings).tolist()
    chosen = [members[index] for index in indices]
    weights = loadings[indices] ** 2 / np.sum(loadings**2)
    strongest = chosen[int(np.argmax(weights))].noise
    speckle = strongest.relative > 0
    # Dates differ by a factor, which is an offset of their logarithms.
    gains = np.ones(len(indices)) if speckle else loadings[indices] * deviations[indices]
    levels = _levels([features[i].level / gain for i, gain in zip(indices, gains, strict=True)])
    offsets = levels - weights @ levels

    total = present = highest = second = top_weight = np.zeros((1, 1, 1))
    for index, member, weight, gain, offset in zip(
        indices, chosen, weights, gains, offsets, strict=True
    ):
        frames.waiting()
        linear = member.linear(frames.values(index))
        view = linear * np.exp(-offset) if speckle else linear / gain - offset
        view = drift.steadied(index, view, not speckle, drift.margin)
        present = present + weight * ~np.isnan(view)
        view = np.nan_to_num(view, copy=False)
        total = total + weight * view
        if speckle:
            top_weight = np.where(view > highest, weight, top_weight)
            second, highest = (
                np.maximum(second, np.minimum(view, highest)),
                np.maximum(highest, view),
            )
    if speckle:
        passing = (second > 0) & (strongest.excess(highest, strongest.floored(second)) > _PASSING)
        total, present = total - passing * top_weight * highest, present - passing * top_weight
    present = np.where(present > 1e-9, present, np.nan)
    noise = _noise([each.noise for each in chosen], weights / gains, levels * gains)
    pattern = {name: getattr(strongest.model, name) for name in ("correlation", "spectrum")}
    if not any(drift.margin):
        pattern |= {name: getattr(strongest.model, name) for name in ("across", "along_z")}
    return Mean(total / present, replace(noise, **pattern), 1 / np.sqrt(present))


def _levels(frames: list[Floats]) -> Floats:
    """Return each frame's level as it would be if all had data in the same places."""
    values = np.ma.masked_invalid(np.stack(frames))
    levels = values.mean(1)
    for _ in range(8 if values.mask.any() else 0):
        scene = (values - levels[:, None]).mean(0)
        levels = (values - (scene - scene.mean())).mean(1)
    return np.ma.filled(levels, 0.0).astype(float)


def _noise(noises: list[FittedNoise], weights: Floats, means: Floats) -> Noise:
    """Return the noise of Σ weight × frame, for frames with these linear means."""
    if noises[0].relative:
        return Speckle(float(1 / (weights**2 @ [each.relative for each in noises])))
    pairs = list(zip(noises, means, strict=True))
    variances = weights**2 * [each.bare_variance(np.array(mean)) for each, mean in pairs]
    counted = np.array([each.foot is not None for each in noises])
    shot, steady = float(variances[counted].sum()), float(variances[~counted].sum())
    light = weights @ [0 if each.foot is None else max(mean - each.foot, 0) for each, mean in pairs]
    if shot < _NEGLIGIBLE * steady or not light:
        return Gaussian(float(np.sqrt(steady + shot)))
    gain = shot / light
    return Poisson(gain, weights @ means - (shot + steady) / gain)
