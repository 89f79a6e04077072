"""What a restoration took out of an image, in units of the noise."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..engine import Array, Floats, Kernel, Progress, Sample, Scene, Tile, Triple, listen, restore
from ..noise import Gaussian, Noise, NoiseLike, Poisson, Speckle, resolve
from ..noise.domains import to_power
from ..noise.estimation.thermal import thermal_power
from ..noise.spectrum import Spectrum
from ..noise.unevenness import strength_in_box


@dataclass(frozen=True, eq=False)
class Piece:
    """One (z, y, x) part of an image before and after. Speckle is held as power."""

    before: Floats
    after: Floats
    noise: Noise
    spectrum: Spectrum
    strength: Floats
    """The noise's map: a factor on its standard deviation."""
    thermal: float = 0.0
    """The thermal noise that the product had subtracted, and that is back in these powers."""

    @cached_property
    def deviation(self) -> Floats:
        """The noise's standard deviation at the restored level; NaN where it has none."""
        variance = self.noise.variance_at(self.after) * self.strength**2
        return np.sqrt(np.where(variance > 0, variance, np.nan))

    @cached_property
    def removed(self) -> Floats:
        return (self.before - self.after) / self.deviation

    @cached_property
    def symmetric(self) -> Floats:
        """`removed`, with speckle made nearly Gaussian by a cube root (Wilson and Hilferty).

        As a plain ratio, a lost dark line would hardly count, and a bright grain far too much.
        """
        if not isinstance(self.noise, Speckle):
            return self.removed
        looks = self.noise.looks or 1.0
        ratio = np.maximum(1 + self.removed / np.sqrt(looks), 0)
        # Wilson and Hilferty's mean and deviation of a gamma variable's cube root.
        return (np.cbrt(ratio) - 1 + 1 / (9 * looks)) * 3 * np.sqrt(looks)

    @cached_property
    def fullness(self) -> Floats:
        """The variance that `removed` should have: 1, but less where there are hardly counts."""
        noise = self.noise
        if not isinstance(noise, Poisson):
            return np.broadcast_to(1.0, self.after.shape)
        shot = (noise.gain or 1.0) * np.maximum(self.after - (noise.offset or 0.0), 0)
        return (shot + noise.read_sigma**2) * (self.strength / self.deviation) ** 2

    def drawn(self, valid: Array, rng: np.random.Generator) -> Floats:
        """Draw what `removed` would hold at the `valid` pixels if it were the model's noise."""
        noise, levels = self.noise, self.after[valid]
        if isinstance(noise, Speckle):
            looks = noise.looks or 1.0
            return (rng.gamma(looks, 1 / looks, levels.size) - 1) * np.sqrt(looks)
        # Correlated counts have been averaged, so they are no longer whole.
        if isinstance(noise, Gaussian) or not self.spectrum.is_white or self.strength.size > 1:
            return rng.standard_normal(levels.size) * np.sqrt(self.fullness[valid])
        assert isinstance(noise, Poisson)
        gain = noise.gain or 1.0
        counts = np.clip((levels - (noise.offset or 0.0)) / gain, 0, 1e15)
        shot = gain * (rng.poisson(counts) - counts)
        return (shot + rng.normal(0, noise.read_sigma, levels.size)) / self.deviation[valid]


def piece_maker(noise: Noise, sample: Sample) -> Callable[[Floats, Floats, Triple], Piece]:
    """Return what makes a piece of this image from its values before and after, and its origin."""
    spectrum = Spectrum.of(noise, sample.grid)
    thermal, looks = thermal_power(sample, noise) if isinstance(noise, Speckle) else (0.0, None)

    def make(before: Floats, after: Floats, origin: Triple) -> Piece:
        strength = strength_in_box(noise, sample.grid.shape, origin, before.shape)
        if not isinstance(noise, Speckle):
            return Piece(before, after, noise, spectrum, strength)
        before, after = (to_power(each, noise.domain) + thermal for each in (before, after))
        return Piece(before, after, Speckle(looks), spectrum, strength, thermal)

    return make


def removed_part(
    scene: Scene, restored: Array, nodata: float, noise: NoiseLike, progress: Progress = None
) -> Array:
    """Return (image − restored) / noise at every pixel; lazily, if the image is lazy.

    `nodata` is the marker in `restored`.
    """

    def plan(sample: Sample) -> Kernel:
        make = piece_maker(resolve(noise, sample), sample)

        def run(tile: Tile) -> Floats:
            after = tile.companions["restored"]
            return make(tile.values, np.where(after == nodata, np.nan, after), tile.origin).removed

        return Kernel(run, (0, 0, 0), kind="map")

    with listen():
        return restore(scene, plan, None, progress, {"restored": restored})
