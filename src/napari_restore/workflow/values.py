"""Parameter values: checked against their kind, and written as JSON."""

import dataclasses
import difflib
import math
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from ..deblurring.psf.given import OPTICS, SAMPLED
from ..engine import checks
from ..io import Image
from ..noise.models import MODELS, Noise
from ..noise.pattern import PATTERN_FIELDS
from .parameters import Parameter

MOST_STORED = 2**16
"""The most values of a point-spread function that a recipe holds. A larger one is an input."""

GEOMETRY = (
    Parameter("axes", "ints", None, False, True, (), ""),
    Parameter("spacing", "floats", None, False, True, (), ""),
    Parameter("nodata", "float", None, False, True, (), ""),
)


def require_known(found: Iterable[Any], known: Iterable[str], owner: str) -> None:
    """Refuse a misspelt field, and name the one that was probably meant."""
    known = list(known)
    for name in found:
        if name not in known:
            close = difflib.get_close_matches(str(name).lower(), known, n=1)
            advice = f"Did you mean {close[0]!r}?" if close else f"It has {', '.join(known)}."
            raise ValueError(f"{owner} has no field {name!r}. {advice}")


def checked(parameter: Parameter, value: Any) -> Any:
    """Return a value, given in Python or read from JSON, in the one form that steps keep."""
    name = parameter.name
    value = value.item() if isinstance(value, np.generic) else value
    if value is None and parameter.optional:
        return None
    if name == "psf":
        return _psf(value)
    if name == "nodata":
        return _nodata(value)
    match parameter.kind:
        case "choice" | "bool":
            options = parameter.choices or (True, False)
            if not any(type(value) is type(each) and value == each for each in options):
                listed = ", ".join(map(repr, options))
                raise ValueError(f"{name} must be one of {listed}, not {value!r}.")
            return value
        case "text":
            if not isinstance(value, str):
                raise TypeError(f"{name} must be text, not {value!r}.")
            return value
        case "int":
            return _whole(name, value)
        case "float":
            return checks.number(name, value)
        case "ints":
            return _one_or_several(_whole, name, value)
        case "floats":
            return _one_or_several(checks.number, name, value)
        case "seed":
            return checks.seed(value)
        case "noise":
            return _noise(value)
    return _input_name(name, value)


def to_json(value: Any) -> Any:
    """Return a parameter or a setting as strict JSON, which has no NaN."""
    if isinstance(value, Noise):
        fields = dataclasses.asdict(value).items()
        optional = (*PATTERN_FIELDS, "by_level")
        given = {k: v for k, v in fields if v is not None or k not in optional}
        return {"model": type(value).__name__.lower(), **to_json(given)}
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return to_json(dataclasses.asdict(value))
    if isinstance(value, np.ndarray | np.generic):
        return to_json(value.tolist())
    if isinstance(value, Mapping):
        return {str(name): to_json(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [to_json(each) for each in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _is_several(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _one_or_several(check: Callable[[str, Any], Any], name: str, value: Any) -> Any:
    return tuple(check(name, each) for each in value) if _is_several(value) else check(name, value)


def _whole(name: str, value: Any) -> int:
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return checks.whole(name, value, least=-(2**63))


def _nodata(value: Any) -> float:
    if isinstance(value, str) and value in ("nan", "inf", "-inf"):
        return float(value)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"nodata must be a number, not {value!r}.")
    return value if isinstance(value, int) else float(value)


def _input_name(name: str, value: Any) -> str:
    if not isinstance(value, str) or not value.isidentifier():
        shown = repr(value) if isinstance(value, str) else f"a {type(value).__name__}"
        raise TypeError(
            f"{name} is an image, which a recipe does not hold. Set it to a plain name such as "
            f'"{name}", not {shown}, and supply the image under that name when the recipe runs.'
        )
    return value


def _psf(value: Any) -> Any:
    if isinstance(value, str):
        return _input_name("psf", value)
    if isinstance(value, Mapping):
        return _described_psf(value)
    try:
        array = np.array(value, order="C")
    except ValueError:
        raise ValueError("psf must be a rectangular array, but its rows differ.") from None
    if array.ndim < 2 or array.dtype.kind not in "biuf":
        return _one_or_several(checks.number, "psf", value)
    if array.size > MOST_STORED:
        return _input_name("psf", value)
    array = array.astype(float)
    array.flags.writeable = False
    return array


def _described_psf(value: Mapping[Any, Any]) -> dict[str, Any]:
    """Check a microscope's optics, weights with their pixel size, or a PSF for each channel."""
    if all(str(key).isdecimal() for key in value) and value:
        if any(isinstance(each, str) for each in value.values()):
            raise TypeError("The PSF of a channel must be a width, an array or optics.")
        return {str(key): _psf(each) for key, each in value.items()}
    if set(value) == set(SAMPLED):
        image = Image(_psf(value["weights"]), **{name: value[name] for name in SAMPLED[1:]})
        return dict(zip(SAMPLED, (image.data, image.axes, image.spacing, image.units), strict=True))
    require_known(value, OPTICS, "A PSF from optics")
    checks.choice("kind", value.get("kind", "widefield"), ("widefield", "confocal"))
    return {
        key: each if key == "kind" else _one_or_several(checks.number, key, each)
        for key, each in value.items()
        if each is not None
    }


def _noise(value: Any) -> Any:
    if isinstance(value, str):
        checks.choice("noise", value.lower(), ("auto", *MODELS))
        return value.lower()
    if isinstance(value, list | tuple) and value:
        return tuple(model(each) for each in value)
    return model(value)


def model(value: Any) -> Noise:
    """Return the noise model that `to_json` wrote."""
    if isinstance(value, Noise):
        return value
    if not isinstance(value, Mapping) or "model" not in value:
        raise TypeError(
            'noise must be "auto", a name such as "poisson", or a model such as '
            f'{{"model": "poisson", "gain": 2}}, not {value!r}.'
        )
    fields = dict(value)
    name = fields.pop("model")
    name = name.lower() if isinstance(name, str) else name
    checks.choice("The noise's model", name, MODELS)
    known = [field.name for field in dataclasses.fields(MODELS[name])]
    require_known(fields, known, f"{name.capitalize()} noise")
    return MODELS[name](**fields)
