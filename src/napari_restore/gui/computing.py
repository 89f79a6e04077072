"""Computing lazy results in the background, since napari would do it in the GUI thread."""

from dataclasses import replace
from typing import Any

import dask.array as da

from ..engine import Progress
from ..engine.threads import tell
from ..io import Image

_MOST_BYTES = 2**30


def settled(image: Image, progress: Progress) -> Image:
    """Compute a lazy image if it is small enough to keep. It stays a Dask array."""
    if not isinstance(image.data, da.Array) or image.data.nbytes > _MOST_BYTES:
        return image
    return replace(image, data=persisted(image.data, progress))


def computed(array: Any) -> Any:
    return array.compute() if isinstance(array, da.Array) else array


def persisted(array: da.Array, progress: Progress) -> da.Array:
    """Compute the blocks of `array` and keep them, with progress and cancelling."""

    def after_task(key: Any, result: Any, graph: Any, state: Any, worker: Any) -> None:
        done = len(state["finished"])
        tell(progress, done, done + sum(len(state[k]) for k in ("ready", "waiting", "running")))

    return array.persist(scheduler="threads", callbacks=[(None, None, None, after_task, None)])
