"""Point-spread functions: as users give them, from optics, from beads, and their widths."""

from .spread import PointSpread

__all__ = ["PointSpread"]
