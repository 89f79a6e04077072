"""Simulated images that keep their noise-free truth.

Each scene is fixed: ``rng`` draws only the noise, so several seeds give several
exposures of one subject.
"""

from ._micrograph import micrograph
from ._pet_ct import PetCt, Sphere, pet_ct
from ._phantom import Phantom
from ._sar import sar_scene

__all__ = ["PetCt", "Phantom", "Sphere", "micrograph", "pet_ct", "sar_scene"]
