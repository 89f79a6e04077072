"""Ground that is random at the scale of a pixel, as even the flattest part of a town is.

Such texture has the spectrum of speckle. It shows only in its bright tail, where the logarithm of
speckle has a dark one.
"""

import numpy as np

from ..engine import Floats, Sample
from . import domains
from .blocks import Blocks, cut_blocks
from .flatness import Flat, find_flat


def logarithms(patches: list[Floats], domain: str) -> list[Floats]:
    """Return the logarithm of each patch's power, with NaN where there is none."""
    powers = (domains.to_power(patch, domain) for patch in patches)
    return [np.log(np.where(power > 0, power, np.nan)) for power in powers]


def logarithmic_blocks(sample: Sample, domain: str) -> tuple[Blocks, Flat] | None:
    """Return the blocks of the logarithm of power and which are flat, or None without any."""
    key = (Blocks, domain)
    if key not in sample.derived:
        blocks = cut_blocks(logarithms(sample.patches, domain))
        sample.derived[key] = blocks and (blocks, find_flat(blocks, np.ones_like(blocks.mean)))
    return sample.derived[key]


def texture_share(blocks: Blocks, flatness: Floats, looks: float) -> float:
    """Return the share of the flat blocks' log variance that is scene, by a rule of thumb."""
    brighter = blocks.skewness(flatness) - domains.log_skewness(looks)
    return min(max(0.85 * (brighter - 0.25), 0.0), 0.45) if len(blocks.mean) > 100 else 0.0


def is_textured(sample: Sample, domain: str) -> bool:
    """Tell whether an image has no ground free of texture."""
    found = logarithmic_blocks(sample, domain)
    if found is None:
        return False
    blocks, flat = found
    looks = domains.looks_from_log_variance(float(flat.spectrum.mean()))
    return texture_share(blocks, flat.weights.mean(1), looks) > 0.15
