"""Leaving CT its grain.

Readers of CT judge tissue by its grain, and a result without any looks like plastic. A fifth of
the noise is therefore left in, evenly.
"""

import numpy as np

from ..engine import Sample
from ..engine.quantiles import thinned
from ..noise import Noise

# The rest stays, as readers of CT judge tissue by its grain.
REMOVED_FROM_CT = 0.8
NOTE = "As this is CT, some of the grain was left in. A strength of 1.25 removes it all."

# In Hounsfield units: air or the fill around the field of view, and the median of a body.
_AIR, _BODY = (-1030, -950), (-150, 200)
# A slice that is cropped close to the body still has this share of air.
_LEAST_AIR = 0.002


def is_in_hounsfield_units(sample: Sample, noise: Noise) -> bool:
    """Tell reconstructed CT by its air near −1000, its tissue near 0, and its correlated noise."""
    if not np.any(noise.correlation):
        return False
    values = thinned(sample.values, 50_000)
    body = values[values > (_AIR[1] + _BODY[0]) / 2]
    air = np.mean((values > _AIR[0]) & (values < _AIR[1]))
    return bool(air > _LEAST_AIR and body.size and _BODY[0] < np.median(body) < _BODY[1])
