"""The help for the keywords that methods share, written once."""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])

_SHARED = {
    "image": (
        "array or Image",
        "A NumPy, masked or Dask array of any real type; complex values are detected to "
        "intensity. An Image also supplies its axes, spacing and no-data value.",
    ),
    "size": (
        "int or sequence of int",
        "Window width in pixels, odd. Wider smooths more. One number counts along the finest "
        "axis, and coarser axes get fewer pixels; or give one per spatial axis.",
    ),
    "noise": (
        "str or noise model",
        'A Gaussian, Poisson or Speckle model, with whatever is left None estimated; "gaussian", '
        '"poisson" or "speckle" for short; or "auto", which also picks the model. A list gives '
        "one for each channel or frame.",
    ),
    "axes": (
        "sequence of int, optional",
        "The two or three spatial axes. Along the others (time, channel) each image is restored "
        "alone. Default: all axes of a 2-D or 3-D array.",
    ),
    "spacing": (
        "float or sequence of float, optional",
        "The pixel size along each spatial axis, so that thick slices are not over-smoothed.",
    ),
    "nodata": (
        "float, optional",
        "A value that marks missing pixels, besides NaN, infinities and masked entries.",
    ),
    "rng": (
        "int or numpy.random.Generator, optional",
        "The seed of the random draws. The default is fixed, so a call can be repeated exactly.",
    ),
    "workers": (
        "int, optional",
        "The number of threads, by default the usable cores. It never changes the result.",
    ),
    "progress": (
        "callable, optional",
        "Called as progress(done, total). Returning False cancels the run, which then raises "
        "Cancelled. A Dask result is computed later, and reports through Dask.",
    ),
}
_SECTION = re.compile(r"(Parameters\n-+\n)(.*?)(?=\n\n\w[\w ]*\n-+\n|\Z)", re.DOTALL)


def with_shared_parameters(function: F) -> F:
    """Complete the docstring's Parameters section with the shared keywords it leaves out."""
    text = inspect.cleandoc(function.__doc__ or "")
    if "Parameters\n-" not in text:
        later = re.search(r"\n\n\w[\w ]*\n-+\n", text)
        cut = later.start() if later else len(text)
        text = f"{text[:cut]}\n\nParameters\n----------\n{text[cut:]}"

    def completed(section: re.Match[str]) -> str:
        entries = {entry.split(" ")[0]: entry for entry in re.split(r"\n(?=\S)", section[2])}
        for name, (kind, words) in _SHARED.items():
            body = textwrap.fill(words, 92, initial_indent="    ", subsequent_indent="    ")
            entries.setdefault(name, f"{name} : {kind}\n{body}")
        names = inspect.signature(function).parameters
        return section[1] + "\n".join(entries[name] for name in names if name in entries)

    function.__doc__ = _SECTION.sub(completed, text, count=1)
    return function
