"""Both readings of doubtful grain side by side, of which the user picks one."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from ...dask_arrays import computed
from ...engine import Sample, Scene
from ...io import Image
from ...noise import Noise, describe
from ...noise.estimation.analysis import UNCERTAIN
from ...noise.estimation.estimate import both_readings
from ..controls.gallery import Card, Gallery
from ..controls.text import column, note
from ..layers.crop import Middle, noises_in_box
from ..layers.restoring import Restoration, last_remarks

_MEANINGS = ("noise", "specimen")
_SIDE = 128
# Each image of a series has its own two readings. With more images, that would take too long.
_MOST_IMAGES = 64


class Option(NamedTuple):
    noises: tuple[Noise, ...]
    """One for each channel and frame."""
    crop: Image
    middle: Middle


class Readings:
    """The part of a method's widget that appears after a run with a doubtful noise."""

    def __init__(self, panel: Any) -> None:
        self._panel = panel
        self.offered: list[Option] = []
        self.gallery = Gallery(narrowest=100)
        self._box = column(note("Which is right? Click one, and press Run again."), self.gallery)
        self.gallery.group.idClicked.connect(self.pick)

    def prepare(self, layer: Any, restoration: Restoration) -> Callable[[Image], list[Option]]:
        """Return what makes the readings from the run's result, in the job's thread."""
        image, step = restoration.image, restoration.step
        middle = Middle.of(self._panel.viewer, layer, image, _SIDE)

        def read_both_ways(result: Image) -> list[Option]:
            if not any(text.startswith(UNCERTAIN) for text in last_remarks(result, "warnings")):
                return []
            options = step.parameters
            scene = Scene(image, options.get("axes"), nodata=options.get("nodata"))
            is_alone = restoration.layers == 1 and not options.get("axes")
            if scene.count > _MOST_IMAGES or not is_alone or "noise" not in options:
                return []
            samples = (Sample.of(scene, index) for index in range(scene.count))
            pairs = [both_readings(options["noise"] or "auto", sample) for sample in samples]
            part, found = restoration.cropped(middle.box), []
            for noises in zip(*pairs, strict=True):
                crop = part.run(noise=noises_in_box(noises, image, middle.box))
                found.append(Option(noises, replace(crop, data=computed(crop.data)), middle))
            return found

        return read_both_ways

    def offer(self, readings: list[Option]) -> None:
        self.offered = readings
        cards = [
            Card(
                *each.middle.picture(each.crop),
                [f"Grain is {meaning}"],
                f"The result if this grain is {meaning}, with {describe(each.noises[0])}.",
            )
            for each, meaning in zip(readings, _MEANINGS, strict=False)
        ]
        self.gallery.fill(cards)
        if cards:
            self._panel.show_results(self._box)
        else:
            self._box.hide()

    def pick(self, number: int) -> None:
        """Put a reading's noise in the panel, for its layer alone."""
        panel, noises = self._panel, self.offered[number].noises
        panel.update(all_bands=False, all_selected=False)
        panel.noise.value = noises if len(noises) > 1 else noises[0]
        panel.say(f"Press Run to restore the image with {describe(noises[0])}.")
