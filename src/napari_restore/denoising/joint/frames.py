"""The images of a series, read one at a time so that memory does not grow with their number."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ...dask_arrays import is_lazy
from ...engine import Axes, Floats, ImageLike, PerAxis, Progress, Sample, Scene
from ...engine.pixels import to_values
from ...engine.scaling import in_real_values, scalings_of
from ...engine.threads import run_each, tell

T = TypeVar("T")

# A last axis up to this long holds colours.
_COLOURS = 4
# The widest window, and the deepest, in which frames are compared.
_WINDOW = (16, 1024, 1024)


def series_of(image: ImageLike, axes: Axes, spacing: PerAxis | None, nodata: float | None) -> Scene:
    """Return the scene of a stack. Three axes and no more hold planes, but for a PET or CT scan.

    The files of movies seldom say that their first axis is time.
    """
    scene = Scene(image, axes, spacing, nodata)
    if len(scene.shape) != 3 or len(scene.axes) != 3 or scene.modality in ("pet", "ct"):
        return scene
    planes = (0, 1) if scene.shape[2] <= _COLOURS < scene.shape[0] else (1, 2)
    return Scene(image, planes, spacing, nodata)


@dataclass(frozen=True)
class Frames:
    scene: Scene
    workers: int | None = None
    progress: Progress = None
    real: bool = False
    """Whether the file's scale and offset are applied."""

    def __len__(self) -> int:
        return self.scene.count

    @property
    def window(self) -> tuple[slice, ...]:
        """The middle of a frame, or all of a small one."""
        sizes = zip(self.scene.grid.shape, _WINDOW, strict=True)
        return tuple(slice(max(n - most, 0) // 2, (n + min(n, most)) // 2) for n, most in sizes)

    @property
    def are_channels(self) -> bool:
        """Channels are recorded at once, and may show different things."""
        letters = getattr(self.scene.source, "axes", "")
        others = [letter for axis, letter in enumerate(letters) if axis not in self.scene.axes]
        return bool(others) and set(others) <= set("cs")

    def sample(self, index: int) -> Sample:
        """Return a frame's sample, with its pixels in memory."""
        sample = Sample.of(self.scene, index)
        if is_lazy(sample.pixels):
            sample = replace(sample, pixels=sample.pixels.compute())
        scaling = scalings_of(self.scene) if self.real else []
        if not scaling or scaling[index] == (1, 0):
            return sample
        return in_real_values(sample, *scaling[index])

    def values(self, index: int) -> Floats:
        return values_of(self.sample(index))

    def each(self, job: Callable[[int], T], indices: Iterable[int] | None = None) -> list[T]:
        """Return what `job` makes of each frame."""
        wanted = list(range(len(self)) if indices is None else indices)
        found: dict[int, T] = {}

        def run(index: int) -> None:
            found[index] = job(index)

        run_each(run, wanted, self.workers, lambda done, total: self.waiting())
        return [found[index] for index in wanted]

    def waiting(self) -> None:
        """Give the caller a chance to cancel."""
        tell(self.progress, 0, len(self))


def values_of(sample: Sample) -> Floats:
    """Return all of an image in memory, with NaN where it is missing or blank."""
    values = to_values(sample.pixels, sample.nodata)[0]
    if sample.blanks.may_mark(values, 0):
        values[sample.blanks.mark(values, 0)] = np.nan
    return values
