"""A method's parameters, read from its signature and docstring."""

import inspect
import re
import types
import typing
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

import numpy as np

Kind = Literal["choice", "bool", "int", "float", "ints", "floats", "seed", "noise", "image"]

FROM_THE_IMAGE = ("axes", "spacing", "nodata")
"""Keywords that front ends fill in from a file or layer."""
OF_THE_RUN = ("workers", "progress")
"""Keywords that never change a result."""


@dataclass(frozen=True)
class Parameter:
    name: str
    kind: Kind
    """ "ints" and "floats" are one number or several; "image" is a further array."""
    default: Any
    required: bool
    optional: bool
    """Whether None is allowed."""
    choices: tuple[Any, ...]
    help: str


@cache
def parameters(function: Callable[..., Any]) -> tuple[Parameter, ...]:
    """Return the parameters that are a method's own to set."""
    hints = typing.get_type_hints(function)
    helps = _helps(inspect.getdoc(function) or "")
    found = []
    for name, parameter in list(inspect.signature(function).parameters.items())[1:]:
        if name in FROM_THE_IMAGE + OF_THE_RUN:
            continue
        members = _members(hints[name])
        literals = (each for each in members if typing.get_origin(each) is Literal)
        choices = tuple(value for each in literals for value in typing.get_args(each))
        required = parameter.default is parameter.empty
        default = None if required else parameter.default
        kind = "choice" if choices else _kind(name, members)
        optional = types.NoneType in members
        found.append(Parameter(name, kind, default, required, optional, choices, helps[name]))
    return tuple(found)


def summary(function: Callable[..., Any]) -> str:
    """Return the docstring's first line."""
    return description(function).partition("\n")[0]


def description(function: Callable[..., Any]) -> str:
    """Return the docstring up to its first section."""
    return re.split(r"\n\n\w[\w ]*\n-+\n", inspect.getdoc(function) or "")[0]


def _members(hint: Any) -> tuple[Any, ...]:
    is_union = typing.get_origin(hint) in (typing.Union, types.UnionType)
    return typing.get_args(hint) if is_union else (hint,)


def _kind(name: str, members: tuple[Any, ...]) -> Kind:
    if name == "noise":
        return "noise"
    if np.random.Generator in members:
        return "seed"
    known: dict[frozenset[Any], Kind] = {
        frozenset({bool}): "bool",
        frozenset({int}): "int",
        frozenset({float}): "float",
        frozenset({int, Sequence[int]}): "ints",
        frozenset({float, Sequence[float]}): "floats",
        frozenset({Sequence[float]}): "floats",
    }
    return known.get(frozenset(members) - {types.NoneType}, "image")


def _helps(docstring: str) -> dict[str, str]:
    entries = re.findall(r"^(\w+) : .*\n((?:    .*\n?)+)", docstring, re.MULTILINE)
    return {name: " ".join(text.split()) for name, text in entries}
