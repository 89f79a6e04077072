"""What a record says was done: the noise found, the remarks, and the steps that repeat it."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from ..engine.remarks import Kind, distinct
from ..noise import Noise, describe
from . import values
from .parameters import FROM_THE_IMAGE
from .step import Step, steps_of

# So many channels' noise fits on a line.
_DESCRIBED = 4


def noise_found(entry: Mapping[str, Any]) -> tuple[Noise, ...]:
    """Return the noise of each channel or frame in one step of a record."""
    found = entry.get("run", {}).get("found", [])
    return tuple(values.model(each["noise"]) for each in found if each.get("noise"))


def describe_noise(record: Mapping[str, Any] | None, skip: int = 0) -> str:
    """Say in one line what noise the steps of a record found, leaving out the first `skip`."""
    entries, parts = steps_of(record)[skip:], []
    for entry in entries:
        words = [describe(noise) for noise in noise_found(entry)]
        if len(set(words)) == 1:
            words = words[:1]
        elif len(words) > _DESCRIBED:
            words = [f"{words[0]} in the first of {len(words)} images"]
        if words:
            parts.append((f"{entry['method']}: " if len(entries) > 1 else "") + " | ".join(words))
    return "; ".join(parts)


def remarks(record: Mapping[str, Any] | None, kind: Kind, skip: int = 0) -> tuple[str, ...]:
    """Return the notes or the warnings of a record's steps, leaving out the first `skip`."""
    found = (entry.get("run", {}).get("found", []) for entry in steps_of(record)[skip:])
    return tuple(dict.fromkeys(text for images in found for text in distinct(images, kind)))


def with_fixed_noise(step: Step, entry: Mapping[str, Any]) -> Step:
    """Return the step with the noise that it found when it ran."""
    found = noise_found(entry)
    if not found or "noise" not in step.parameters:
        return step
    return step.changed(noise=found[0] if len(set(found)) == 1 else found)


def as_it_ran(step: Step, entry: Mapping[str, Any]) -> Step:
    """Return the step with as little as possible left to work out, for the same image only."""
    run = entry.get("run", {})
    step = step.changed(**{name: run[name] for name in FROM_THE_IMAGE if name in run})
    found = run.get("found", [])
    # The frames of a long lazy series are analysed as they are computed, after the record is made.
    if not found or len(found) != run.get("images"):
        return step
    if step.takes_one_scene:  # What the frames share rests on more than the noise in the record.
        return step
    for name, value in found[0].items():
        agreed = all(each.get(name) == value for each in found)
        if agreed and name in step.parameters and name not in step.inputs:
            with suppress(TypeError, ValueError):
                step = step.changed(**{name: value})
    return with_fixed_noise(step, entry)
