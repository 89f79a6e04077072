"""The methods that turn an image into a restored image.

Widgets, commands, recipe fields and the reference are made from each method's signature and
docstring. An entry adds only what those cannot say. Reading this list imports no method.
"""

import difflib
import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from . import declarations


@dataclass(frozen=True)
class Method:
    name: str
    """The function's name in the package."""
    title: str
    basic: tuple[str, ...] = ("size", "noise")
    """The parameters that a widget shows unfolded."""
    needs: Mapping[str, Mapping[str, tuple[Any, ...]]] = field(default_factory=dict)
    """For a parameter that does not always apply, the values that other parameters must have."""

    @property
    def function(self) -> Callable[..., Any]:
        return getattr(importlib.import_module("napari_restore"), self.name)

    @property
    def summary(self) -> str:
        """The first line of the docstring, read from the source so that nothing is imported."""
        return declarations.docstring(self.name).partition("\n")[0]


_LINEAR = ("tikhonov", "adaptive_tikhonov", "wiener", "adaptive_wiener")

_SIMULATED = {
    name: {"variance": (None,)}
    for name in ("realizations", "hidden", "variogram", "neighbors", "rng")
}

METHODS = (
    Method("denoise", "Denoise", basic=("modality", "quality", "strength", "guide")),
    Method("lee", "Lee"),
    Method("kuan", "Kuan"),
    Method(
        "sigma_filter",
        "Sigma filter",
        basic=("size", "noise", "keep_targets"),
        needs={"keep_targets": {"variant": ("auto", "improved")}},
    ),
    Method("refined_lee", "Refined Lee", basic=("noise", "adaptive")),
    Method("frost", "Frost"),
    Method("gamma_map", "Gamma MAP"),
    Method("iterated_lee", "Iterated Lee", basic=("noise",)),
    Method("wiener", "Adaptive Wiener"),
    Method("blue_average", "Simulation-weighted mean (BLUE)", needs=_SIMULATED),
    Method("sgs_wiener", "Simulation-based Wiener", needs=_SIMULATED),
    Method(
        "postfilter",
        "Unser's post-filter",
        basic=("initial", "size", "noise"),
        needs={"initial_size": {"initial": (None,)}},
    ),
    Method("remove_spikes", "Remove spikes", basic=("threshold", "largest", "polarity")),
    Method(
        "deblur",
        "Deblur",
        basic=("psf", "psf_units", "method", "strength", "noise"),
        needs={
            "strength": {"method": ("auto", *_LINEAR)},
            "alpha": {"method": _LINEAR},
            "order": {"method": ("tikhonov", "adaptive_tikhonov")},
            "restriction": {"method": ("iterative",)},
            "iterations": {"method": ("iterative",)},
            "positive": {"method": ("auto", "iterative")},
        },
    ),
)


def find(name: str) -> Method:
    """Return the method of this name."""
    for method in METHODS:
        if method.name == name:
            return method
    names = [method.name for method in METHODS]
    close = difflib.get_close_matches(str(name), names, n=1)
    advice = f"Did you mean {close[0]!r}?" if close else f"Choose from {', '.join(names)}."
    raise ValueError(f"There is no method {name!r}. {advice}")
