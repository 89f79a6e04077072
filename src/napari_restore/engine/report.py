"""How front ends learn what a method worked out, while the method returns only an array."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_heard: ContextVar[list[dict[str, Any]] | None] = ContextVar("heard", default=None)


@contextmanager
def listen() -> Iterator[list[dict[str, Any]]]:
    """Collect the settings of each image restored in this thread, in the order of the images.

    Listeners nest, and only the innermost hears: a method that calls another wraps the call in
    `listen` to keep it out of its own report.
    """
    heard: list[dict[str, Any]] = []
    token = _heard.set(heard)
    try:
        yield heard
    finally:
        _heard.reset(token)


def report(settings: Mapping[str, Any]) -> None:
    """Tell the listener, if any, the settings of one image."""
    heard = _heard.get()
    if heard is not None:
        heard.append(dict(settings))
