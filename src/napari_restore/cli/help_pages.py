"""What ``--help`` says about each method.

Importing a method loads NumPy and LLVM, which takes half a second. So ``--help`` reads a copy
of the methods' descriptions in ``help_pages.json``, which ``python docs/make_reference.py`` writes.
A command that runs takes its options from the method itself.
"""

import json
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from ..workflow import catalogue
from ..workflow.catalogue import Method
from ..workflow.parameters import Parameter, description, parameters, supplied_keywords

FILE = Path(__file__).with_suffix(".json")


class HelpPage(NamedTuple):
    description: str
    parameters: tuple[Parameter, ...]
    supplied: tuple[str, ...]
    """Which of the keywords that describe the image or the run the method takes."""


def of_function(method: Method) -> HelpPage:
    """Describe a method as it is, which imports it."""
    function = method.function
    return HelpPage(description(function), parameters(function), supplied_keywords(function))


def stored(method: Method) -> HelpPage:
    """Describe a method from the copy, if that lists it yet."""
    if method.name not in _copy():
        return of_function(method)
    text, listed, supplied = _copy()[method.name]
    own = ({name: _frozen(value) for name, value in each.items()} for each in listed)
    return HelpPage(text, tuple(Parameter(**each) for each in own), tuple(supplied))


def content() -> str:
    """Return what the copy should hold."""
    pages = {method.name: of_function(method) for method in catalogue.STEPS}
    return json.dumps(pages, indent=1, default=asdict, ensure_ascii=False) + "\n"


@cache
def _copy() -> dict[str, Any]:
    return json.loads(FILE.read_bytes())


def _frozen(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value
