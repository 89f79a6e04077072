"""A method's options, made from its parameters."""

import argparse
from collections.abc import Sequence
from typing import Any

from ..workflow.parameters import Parameter
from .arguments import Parser, path, several

# --output is the file to write.
_FLAGS = {"output": ("--result",), "rng": ("--seed", "--rng")}
_MODELS = ("auto", "gaussian", "poisson", "speckle")
_NUMBER: dict[str, Any] = {"type": float, "metavar": "N"}
NOISE_FIELDS: dict[str, dict[str, Any]] = {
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


def add_parameters(parser: Parser, parameters: Sequence[Parameter]) -> None:
    """Add an option for each of the method's parameters."""
    group = parser.add_argument_group("the method")
    for parameter in parameters:
        if parameter.kind == "noise":
            add_noise(parser, parameter.default or parameter.help)
            continue
        note = " For a width in each channel, write 1.2:1.5." * (parameter.name == "psf")
        default = "" if parameter.default is None else f" Default: {shown(parameter.default)}."
        group.add_argument(
            *_FLAGS.get(parameter.name, [flag(parameter.name)]),
            dest=f"own_{parameter.name}",
            required=parameter.required,
            help=f"{parameter.help}{note}{default}".replace("%", "%%"),
            **_reader(parameter),
        )


def add_noise(parser: Parser, default: str) -> None:
    """Add the options that describe the noise."""
    group = parser.add_argument_group("the noise (whatever is not given is estimated)")
    words = f"Default: {default}." if default.isalpha() else default.partition(". ")[0] + "."
    group.add_argument("--noise", type=str.lower, choices=_MODELS, help=f"The model. {words}")
    for name, settings in NOISE_FIELDS.items():
        group.add_argument(flag(name), **_NUMBER | settings)


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def shown(value: Any) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, tuple):
        return ",".join(map(shown, value))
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
        "text": {"metavar": "TEXT"},
        "ints": {"type": several(int), "metavar": "N[,N...]"},
        "floats": {"type": several(float), "metavar": "N[,N...]"},
        "image": {"type": path, "metavar": "FILE"},
    }
    return readers[parameter.kind]


def _widths_or_file(text: str) -> Any:
    try:
        channels = [several(float)(part) for part in text.split(":")]
        return channels[0] if len(channels) == 1 else dict(enumerate(channels))
    except argparse.ArgumentTypeError:
        return path(text)
