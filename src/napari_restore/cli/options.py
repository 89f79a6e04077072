"""A method's options, made from its parameters, and the step that they ask for."""

import argparse
import dataclasses
from pathlib import Path
from typing import Any

from .. import io
from ..noise import Noise
from ..noise.models import MODELS
from ..workflow.catalogue import Method
from ..workflow.parameters import Parameter, parameters
from ..workflow.recipe import Step
from ..workflow.values import MOST_STORED
from .arguments import Parser, path, several

# --output is the file to write.
_FLAGS = {"output": ("--result",), "rng": ("--seed", "--rng")}
_NUMBER: dict[str, Any] = {"type": float, "metavar": "N"}
_NOISE_FIELDS: dict[str, dict[str, Any]] = {
    "sigma": {"help": "Gaussian: the standard deviation, in the image's units."},
    "gain": {"help": "Poisson: the value that one count adds."},
    "offset": {"help": "Poisson: the value at zero counts; 0 beside a given gain."},
    "read_sigma": {"help": "Poisson: the standard deviation of the read noise."},
    "looks": {"help": "Speckle: the equivalent number of looks."},
    "domain": {
        "help": "Speckle: what the pixels hold.",
        "type": str.lower,
        "choices": ("intensity", "amplitude", "db"),
        "metavar": None,
    },
    "correlation": {
        "help": "The correlation between neighbouring pixels, for all axes or for each.",
        "type": several(float),
        "metavar": "N[,N...]",
    },
}


def add_parameters(parser: Parser, method: Method) -> None:
    """Add an option for each of the method's parameters."""
    group = parser.add_argument_group("the method")
    for parameter in parameters(method.function):
        if parameter.kind == "noise":
            add_noise(parser, parameter.default or parameter.help)
            continue
        default = "" if parameter.default is None else f" Default: {_shown(parameter.default)}."
        group.add_argument(
            *_FLAGS.get(parameter.name, [_flag(parameter.name)]),
            dest=f"own_{parameter.name}",
            required=parameter.required,
            help=f"{parameter.help}{default}".replace("%", "%%"),
            **_reader(parameter),
        )


def add_noise(parser: Parser, default: str) -> None:
    """Add the options that describe the noise."""
    group = parser.add_argument_group("the noise (whatever is not given is estimated)")
    words = f"Default: {default}." if default.isalpha() else default.partition(". ")[0] + "."
    group.add_argument(
        "--noise", type=str.lower, choices=("auto", *MODELS), help=f"The model. {words}"
    )
    for name, settings in _NOISE_FIELDS.items():
        group.add_argument(_flag(name), **_NUMBER | settings)


def noise_of(parser: Parser, options: argparse.Namespace) -> Noise | str | None:
    """Return the noise that the options describe, or None if they say nothing."""
    given = {name: getattr(options, name) for name in _NOISE_FIELDS}
    given = {name: value for name, value in given.items() if value is not None}
    if not given:
        return options.noise
    fitting = [
        model
        for name, model in MODELS.items()
        if options.noise in (None, "auto", name)
        and set(given) <= {field.name for field in dataclasses.fields(model)}
    ]
    if len(fitting) > 1:
        parser.error("--correlation needs a model too, such as --noise gaussian.")
    if not fitting:
        named = [f"--noise {options.noise}"] if options.noise in MODELS else []
        parser.error(
            f"{' and '.join([*named, *map(_flag, given)])} belong to different noise models. "
            "Gaussian has --sigma; Poisson --gain, --offset and --read-sigma; speckle --looks "
            "and --domain."
        )
    return fitting[0](**given)


def as_options(noise: Noise) -> str:
    """Return the options that ask for this noise."""
    words = [f"--noise {type(noise).__name__.lower()}"]
    for field in dataclasses.fields(noise):
        if value := getattr(noise, field.name):
            words.append(f"{_flag(field.name)} {_shown(value)}")
    return " ".join(words)


def step_of(
    parser: Parser, method: Method, options: argparse.Namespace
) -> tuple[Step, dict[str, Path]]:
    """Return the step that the options ask for, and the file of each of its inputs."""
    given = {"spacing": options.spacing, "nodata": options.nodata}
    inputs = {}
    for parameter in parameters(method.function):
        name = parameter.name
        is_noise = parameter.kind == "noise"
        value = noise_of(parser, options) if is_noise else getattr(options, f"own_{name}")
        if isinstance(value, Path):
            small = io.read(value).data if name == "psf" else None
            if small is None or small.size > MOST_STORED:
                inputs[name] = value
            value = name if name in inputs else small
        if value is not None:
            given[name] = value
    if options.axes is not None:
        given["axes"] = axis_numbers(options.axes, options.source)
    return Step(method.name, given), inputs


def files_of(options: argparse.Namespace) -> list[Path]:
    """Return the files that the method's own options name."""
    own = (value for name, value in vars(options).items() if name.startswith("own_"))
    return [value for value in own if isinstance(value, Path)]


def axis_numbers(axes: Any, source: Path) -> Any:
    """Turn letters into numbers counted from the end, which suit other files too."""
    if not isinstance(axes, str):
        return axes
    have = io.read(source, lazy=True).axes
    letters = have
    if "z" in axes and "z" not in have and len(have) > 2:
        third = have.find("y") - 1
        letters = have[:third] + "z" + have[third + 1 :] if third >= 0 else have
    if not set(axes) <= set(letters):
        raise ValueError(f"{source}: it has the axes {have}, so --axes {axes} does not fit it.")
    return tuple(letters.index(letter) - len(letters) for letter in axes)


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _shown(value: Any) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, tuple):
        return ",".join(map(_shown, value))
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _reader(parameter: Parameter) -> dict[str, Any]:
    if parameter.name == "psf":
        return {"type": _widths_or_file, "metavar": "WIDTH|FILE"}
    choices = {str(choice): choice for choice in parameter.choices}
    readers: dict[str, dict[str, Any]] = {
        "choice": {"type": lambda text: choices.get(text, text), "choices": parameter.choices},
        "bool": {"action": argparse.BooleanOptionalAction},
        "int": {"type": int, "metavar": "N"},
        "seed": {"type": int, "metavar": "N"},
        "float": _NUMBER,
        "ints": {"type": several(int), "metavar": "N[,N...]"},
        "floats": {"type": several(float), "metavar": "N[,N...]"},
        "image": {"type": path, "metavar": "FILE"},
    }
    return readers[parameter.kind]


def _widths_or_file(text: str) -> Any:
    try:
        return several(float)(text)
    except argparse.ArgumentTypeError:
        return path(text)
