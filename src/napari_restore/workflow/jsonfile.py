"""Reading JSON as text editors save it."""

import json
from typing import Any


def loads(content: bytes) -> Any:
    """Parse JSON in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    try:
        text = content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:
        raise ValueError("it is not Unicode text. Save the recipe as UTF-8.") from None
    if not text.strip():
        raise ValueError("the file is empty. Save the recipe again.")
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        near = text[error.pos : error.pos + 20].partition("\n")[0].strip()
        place = f"at {near!r}" if near else "at its end"
        raise ValueError(
            f"line {error.lineno} is not valid JSON {place} ({error.msg}). Check the commas, "
            "brackets and straight double quotes there."
        ) from None
    except RecursionError:
        raise ValueError("it is nested too deeply to be a recipe. Choose a recipe file.") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, value in pairs:
        if name in fields:
            raise ValueError(f"the field {name!r} is given twice. Remove one.")
        fields[name] = value
    return fields
