"""A batch's files: which are its inputs, what each output is called, and what is finished.

Each output's record holds digests of its input's path, of that input's state and of the recipe.
So the outputs themselves say what is finished, and no path, which may name a patient, is stored.
"""

import hashlib
import json
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from .. import io
from ..io.atomic import is_zarr_store
from ..io.dicom_files import SUFFIXES as DICOM_SUFFIXES
from ..io.dicom_files import find_dicom_files
from .recipe import Recipe, read_document

LABEL = "batch"


def find_images(path: Path) -> list[Path]:
    """Return a file itself, or a folder's images and the DICOM folders at or below it."""
    if not path.is_dir() or is_zarr_store(path) or io.split_name(path)[1].endswith(".zarr"):
        return [path]
    try:
        visible = (each for each in path.iterdir() if not each.name.startswith("."))
        images = {each for each in visible if io.split_name(each)[1] not in ("", *DICOM_SUFFIXES)}
        images |= {file.parent for file in find_dicom_files(path)}
    except OSError:
        return [path]
    return sorted(images) or [path]


def state(path: Path) -> list[tuple[int, int]]:
    """Return the size and the time of the last change of every file at or below a path."""
    try:
        files = sorted(path.rglob("*")) if path.is_dir() else [path]
        statuses = (file.stat() for file in files if file.is_file())
        return [(status.st_size, status.st_mtime_ns) for status in statuses]
    except OSError:
        return []


def label(recipe: Recipe, source: Path, inputs: Mapping[str, Path]) -> dict[str, str]:
    """Return what identifies one job."""
    files = [source, *(inputs[name] for name in sorted(inputs))]
    return {
        "input": _digest(str(source.resolve())),
        "state": _digest([(str(file.resolve()), state(file)) for file in files]),
        "recipe": _digest(recipe.to_dict()["steps"]),
    }


def record_in(output: Path) -> dict[str, Any]:
    """Return the record of an output; it is empty if there is none, or the file is damaged."""
    try:
        record = io.read_record(output) or read_document(sidecar(output))
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) and isinstance(record.get(LABEL), dict) else {}


def sidecar(output: Path) -> Path:
    """Return where the record of an NPY file goes, which has no room for it."""
    return output.with_name(f"{output.name}.json")


def name_outputs(sources: Sequence[Path], folder: Path, suffix: str | None) -> list[Path]:
    """Give each input an output that no other has, in this run or from an earlier one."""
    options = [list(_names(source, suffix)) for source in sources]
    shared = Counter(names[0].casefold() for names in options)
    taken: set[str] = set()
    outputs = []
    for source, names in zip(sources, options, strict=True):
        mine = _digest(str(source.resolve()))
        owners = {name: record_in(folder / name).get(LABEL, {}).get("input") for name in names}
        wanted = names[1:] if shared[names[0].casefold()] > 1 else names
        free = [name for name in wanted if owners[name] is None and name.casefold() not in taken]
        name = [*(name for name in names if owners[name] == mine), *free, names[-1]][0]
        taken.add(name.casefold())
        outputs.append(folder / name)
    return outputs


def without_repeats(paths: Iterable[Path]) -> list[Path]:
    """Keep the first of the names that lead to one file."""
    first: dict[str, Path] = {}
    for path in paths:
        first.setdefault(os.path.realpath(path), path)
    return list(first.values())


def _names(source: Path, suffix: str | None) -> Iterator[str]:
    """Yield the names that an input's output may have, from the plainest to a unique one."""
    stem, own = io.split_name(source)
    if suffix is None and own in io.WRITE_SUFFIXES:
        suffix = source.name[len(stem) :]
    elif suffix is None and source.is_dir() and is_zarr_store(source):
        suffix = ".zarr"
    elif suffix is None:
        suffix = ".nii.gz" if own in ("", *DICOM_SUFFIXES) else ".tif"
    yield f"{stem}{suffix}"
    yield f"{source.parent.name}_{stem}{suffix}"
    yield f"{source.parent.name}_{stem}_{_digest(str(source.resolve()))[:8]}{suffix}"


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]
