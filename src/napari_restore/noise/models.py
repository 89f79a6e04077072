"""The three noise models, each with its law of variance and the scales on which it is filtered."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np

from ..engine import Floats, checks
from . import anscombe, domains, scales
from .pattern import Pattern, described_faults

Correlation: TypeAlias = float | tuple[float, ...] | None
MOST_CORRELATION = 0.95
"""Beyond this, the noise's covariance within a patch is too nearly singular to invert."""
_NO_VALUES = np.empty(0)


@dataclass(frozen=True)
class Gaussian(Pattern):
    """Additive noise of one strength everywhere.

    Parameters
    ----------
    sigma : float, optional
        The standard deviation of one pixel, in the image's units. None is estimated.
    correlation : float or tuple of float, optional
        The correlation ρ between neighbouring pixels, for all spatial axes or for each; at a
        distance of k pixels it is ρ^(k²). None is estimated together with the level, and means
        white noise where the level is given.
    spectrum : 8 rows of 8 floats, optional
        The relative variance of each coefficient of an 8×8 DCT, vertical frequency first. It
        overrides `correlation` within the plane. This field and the next four are measured
        together with the level, and None means that there is no such pattern.
    across : rows of floats, optional
        Factors on the standard deviation, on an even grid from one corner to the opposite one.
    along_z : tuple of float, optional
        Further factors on it, evenly spaced from the first plane to the last.
    stripes : two floats, optional
        The standard deviation of the rows' offsets and of the columns', in the image's units.
    jitter : two floats, optional
        The standard deviation of the rows' displacement along y and along x, in pixels.
    """

    sigma: float | None = None
    correlation: Correlation = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        _check(self, "sigma", least=0)
        _check_correlation(self)
        super().__post_init__()

    def variance_at(self, levels: Floats) -> Floats:
        """Return the variance of pixels with these means."""
        return np.full(np.shape(levels), (self.sigma or 0.0) ** 2)

    def natural_scale(self) -> scales.Scale:
        """Return the scale of the classic filters: the values as they are."""
        return scales.Scale(variance=(self.sigma or 0.0) ** 2)

    def unit_scale(self, values: Floats = _NO_VALUES) -> scales.Scale:
        """Return the scale with noise of variance 1, or of 0 where there is no noise."""
        return scales.Divided(1.0, sigma=self.sigma) if self.sigma else self.natural_scale()


@dataclass(frozen=True)
class Poisson(Pattern):
    """Counting noise: a pixel is ``gain * counts + offset``, plus Gaussian read noise.

    Parameters
    ----------
    gain : float, optional
        The value that one count adds. None is estimated.
    offset : float, optional
        The value at zero counts. None is estimated with the gain, and then takes in any read noise
        that was not given; beside a given gain it means 0.
    read_sigma : float
        The standard deviation of the read noise, in the image's units.
    correlation, spectrum, across, along_z, stripes, jitter : optional
        As for `Gaussian`.
    """

    gain: float | None = None
    offset: float | None = None
    read_sigma: float = 0
    correlation: Correlation = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        _check(self, "gain", above=0)
        _check(self, "offset")
        read_sigma = checks.number("read_sigma", self.read_sigma, least=0)
        object.__setattr__(self, "read_sigma", read_sigma)
        _check_correlation(self)
        super().__post_init__()

    def variance_at(self, levels: Floats) -> Floats:
        """Return the variance of pixels with these means."""
        gain = self.gain or 1.0
        # Even an empty pixel is given the variance of Anscombe's shift.
        above = np.maximum(levels - (self.offset or 0.0), anscombe.SHIFT * gain)
        return gain * above + self.read_sigma**2

    def natural_scale(self) -> scales.Scale:
        """Return the scale of the classic filters: the generalised Anscombe transform."""
        gain, offset = self.gain or 1.0, self.offset or 0.0
        return scales.Anscombe(1.0, gain=gain, offset=offset, read=self.read_sigma / gain)

    def unit_scale(self, values: Floats = _NO_VALUES) -> scales.Scale:
        """Return the scale with additive noise of variance 1, which is the same."""
        return self.natural_scale()


@dataclass(frozen=True)
class Speckle(Pattern):
    """Multiplicative noise: power times a gamma variable of mean 1 and variance 1 / looks.

    Parameters
    ----------
    looks : float, optional
        The equivalent number of looks, which may be fractional. None is estimated.
    domain : {"intensity", "amplitude", "db"}
        Whether the pixels hold power, its square root, or 10 log10 of it.
    correlation, spectrum, across, along_z, stripes, jitter : optional
        As for `Gaussian`.
    """

    looks: float | None = None
    domain: Literal["intensity", "amplitude", "db"] = "intensity"
    correlation: Correlation = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        _check(self, "looks", above=0)
        if isinstance(self.domain, str):
            object.__setattr__(self, "domain", self.domain.lower())
        checks.choice("domain", self.domain, ("intensity", "amplitude", "db"))
        _check_correlation(self)
        super().__post_init__()

    def variance_at(self, levels: Floats) -> Floats:
        """Return the variance of power with these means, whatever the `domain`."""
        return levels * levels / (self.looks or 1.0)

    def natural_scale(self) -> scales.Scale:
        """Return the scale of the classic filters: power."""
        relative = 1 / (self.looks or 1.0)
        if self.domain == "intensity":
            return scales.Scale(relative=relative)
        return scales.AsPower(relative=relative, domain=self.domain)

    def unit_scale(self, values: Floats = _NO_VALUES) -> scales.Scale:
        """Return the scale with additive noise of variance 1: the scaled logarithm of power.

        `values`, such as ``sample.values``, set the floor for power that has no logarithm.
        """
        looks = self.looks or 1.0
        return scales.Logarithm(
            1.0,
            domain=self.domain,
            floor=scales.power_floor(values, self.domain),
            bias=domains.log_mean(looks),
            spread=math.sqrt(domains.log_variance(looks)),
        )


Noise: TypeAlias = Gaussian | Poisson | Speckle
NoiseLike: TypeAlias = Noise | str | Sequence[Noise]
MODELS: dict[str, type[Noise]] = {"gaussian": Gaussian, "poisson": Poisson, "speckle": Speckle}


def level(noise: Noise) -> float | None:
    """Return the number that sets the noise's strength: sigma, gain or looks."""
    if isinstance(noise, Gaussian):
        return noise.sigma
    return noise.gain if isinstance(noise, Poisson) else noise.looks


def describe(noise: Noise) -> str:
    """Say in a few words what a filled-in model is."""
    if isinstance(noise, Gaussian):
        text = f"Gaussian noise, σ = {noise.sigma:.4g}" if noise.sigma else "no measurable noise"
    elif isinstance(noise, Poisson):
        text = f"Poisson noise, gain {noise.gain:.4g}"
        text += f", offset {noise.offset:.6g}" if noise.offset else ""
        text += f", read noise {noise.read_sigma:.4g}" if noise.read_sigma else ""
    else:
        domain = "dB" if noise.domain == "db" else noise.domain
        text = f"speckle of {noise.looks:.3g} looks, values taken as {domain}"
    if np.any(noise.correlation):
        between = ", ".join(f"{rho:.2f}" for rho in np.atleast_1d(noise.correlation or 0))
        text += f", correlated between neighbours ({between})"
    elif noise.spectrum is not None:
        text += ", not quite white"
    for name, factors in (("across the image", noise.across), ("along z", noise.along_z)):
        if factors is not None:
            text += f", {np.max(factors) / np.min(factors):.2g} times as strong in places {name}"
    return ", with ".join([text, *described_faults(noise)])


def _check(model: Any, name: str, **bounds: float) -> None:
    if getattr(model, name) is not None:
        object.__setattr__(model, name, checks.number(name, getattr(model, name), **bounds))


def _check_correlation(model: Any) -> None:
    given = model.correlation
    if np.ndim(given) == 0:
        _check(model, "correlation", least=0, most=MOST_CORRELATION)
    else:
        each = (checks.number("correlation", rho, least=0, most=MOST_CORRELATION) for rho in given)
        object.__setattr__(model, "correlation", tuple(each))
