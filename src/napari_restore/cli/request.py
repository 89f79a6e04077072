"""The step, the noise and the files that a parsed command line asks for."""

import argparse
import dataclasses
from pathlib import Path
from typing import Any

from .. import io
from ..deblurring.psf.given import with_pixel_size
from ..noise import Noise
from ..noise.models import MODELS
from ..workflow.catalogue import Method
from ..workflow.parameters import parameters
from ..workflow.recipe import Step
from ..workflow.step import fits_in_a_step
from .arguments import Parser
from .options import NOISE_FIELDS, flag, shown


def noise_of(parser: Parser, options: argparse.Namespace) -> Noise | str | None:
    """Return the noise that the options describe, or None if they say nothing."""
    given = {name: getattr(options, name) for name in NOISE_FIELDS}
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
            f"{' and '.join([*named, *map(flag, given)])} belong to different noise models. "
            "Gaussian has --sigma; Poisson --gain, --offset and --read-sigma; speckle --looks "
            "and --domain."
        )
    return fitting[0](**given)


def as_options(noise: Noise) -> str:
    """Return the options that ask for this noise, but for its pattern, which has none."""
    words = [f"--noise {type(noise).__name__.lower()}"]
    for field in dataclasses.fields(noise):
        if field.name in NOISE_FIELDS and (value := getattr(noise, field.name)):
            words.append(f"{flag(field.name)} {shown(value)}")
    return " ".join(words)


def step_of(
    parser: Parser, method: Method, options: argparse.Namespace
) -> tuple[Step, dict[str, Path]]:
    """Return the step that the options ask for, and the file of each of its inputs."""
    given = {"spacing": options.spacing, "nodata": options.nodata}
    given = {name: value for name, value in given.items() if value is not None}
    if options.axes is not None:
        given["axes"] = axis_numbers(options.axes, options.source)
    inputs = {}
    for parameter in parameters(method.function):
        name = parameter.name
        is_noise = parameter.kind == "noise"
        value = noise_of(parser, options) if is_noise else getattr(options, f"own_{name}")
        if isinstance(value, Path):
            psf = io.read(value) if name == "psf" else None
            if psf is not None and fits_in_a_step(psf, io.read(options.source, lazy=True), given):
                value = with_pixel_size(psf)
            else:
                inputs[name], value = value, name
        if value is not None:
            given[name] = value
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
