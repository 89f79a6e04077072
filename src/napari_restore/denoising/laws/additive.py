"""The law of Gaussian noise."""

from dataclasses import dataclass

from ...engine import Floats
from .law import Law


@dataclass(frozen=True)
class Additive(Law):
    """Its linear values have unit noise already."""

    sigma: float

    def linear(self, values: Floats) -> Floats:
        return values / self.sigma

    def stored(self, values: Floats) -> Floats:
        return values * self.sigma
