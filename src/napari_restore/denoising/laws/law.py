"""What the denoiser's steps ask of a law. The bodies here are those of additive, unit noise."""

from abc import ABC, abstractmethod

import numpy as np

from ...engine import Floats


class Law(ABC):
    """A noise model applied to one image, whose pixels set such things as the floor of power.

    There are three scales. *Stored* values are the image's own. *Linear* ones are proportional to
    the scene, and all arguments are on that scale unless they say otherwise. On a *unit* scale the
    noise is additive, with variance 1.
    """

    @abstractmethod
    def linear(self, values: Floats) -> Floats:
        """Bring stored values to the linear scale."""

    @abstractmethod
    def stored(self, values: Floats) -> Floats:
        """Undo `linear`."""

    def variance(self, estimate: Floats) -> Floats:
        """Return the noise's variance about an estimate of the scene."""
        return np.ones((1, 1, 1))

    def excess(self, values: Floats, estimate: Floats) -> Floats:
        """Return how many standard deviations each pixel stands out from the estimate."""
        return np.abs(values - estimate)

    def floored(self, estimate: Floats) -> Floats:
        """Raise an estimate to where the other methods can work with it."""
        return estimate

    def bounded(self, estimate: Floats) -> Floats:
        """Keep a result within what a scene can be."""
        return estimate

    # A unit scale that needs no estimate, for the first one.

    def stabilised(self, values: Floats) -> Floats:
        """Bring noisy values to it, by the model's stabilising transform."""
        return values

    def expected(self, estimate: Floats) -> Floats:
        """Return the average of `stabilised` over the noise."""
        return estimate

    def unstabilised(self, unit: Floats) -> Floats:
        """Undo `expected`."""
        return unit

    # A better unit scale: the tangent of that transform at an estimate.

    def linearised(self, estimate: Floats) -> Floats:
        """Bring an estimate to it."""
        return estimate

    def forward(self, values: Floats, estimate: Floats) -> tuple[Floats, Floats]:
        """Bring the estimate and the noisy values to it, and return them in that order."""
        return estimate, values

    def backward(self, step: Floats, estimate: Floats) -> Floats:
        """Move the estimate by a step that was found on it."""
        return estimate + step

    def roughly_linearised(self, values: Floats) -> Floats:
        """Bring noisy values to it, with their own local mean for an estimate."""
        return values

    def departure(self, values: Floats, estimate: Floats) -> Floats:
        """Return the difference from an estimate that may be far off, with about unit noise."""
        return values - estimate

    # The scale on which the frames of one scene are weighted sums of the same few images.

    def mixing(self, values: Floats) -> Floats:
        """Bring values to it."""
        return values

    def unmixed(self, mixed: Floats) -> Floats:
        """Undo `mixing`."""
        return mixed

    def mixing_variance(self, values: Floats) -> float:
        """Return the mean variance of these values' noise on it."""
        return 1.0

    def mixing_offset(self, values: Floats, mixed: Floats) -> float:
        """Return what to add to `mixed` to give it the level of the noisy values."""
        return float(np.nanmean(values - mixed))
