"""Layers > Measure > Estimate noise."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Labels, Shapes
from qtpy.QtWidgets import QMenu, QPushButton, QSpinBox

from ...engine import Scene
from ...engine.remarks import collecting
from ...io import Image
from ...noise import Noise, Speckle, describe, estimate_noise
from ...noise.models import MODELS
from ...noise.overview import Overview, overview
from ...workflow.parameters import description
from ..controls.fields import Choice, LayerChoice
from ..controls.noise_view import NoiseView
from ..controls.source import Source
from ..controls.text import column, explain
from ..layers.region import marked
from ..runtime.computing import require_pixels
from ..runtime.runner import Job, Report
from .panel import Panel

# More channels than this are a spectrum, not images to be listed one by one.
_MOST_CHANNELS = 8
_TAKERS = ("Denoise", "Despeckle", "Deblur", "Adaptive filter", "Check result")


@dataclass(frozen=True, eq=False)
class _Measured:
    noises: list[Noise]
    """One for each channel."""
    overviews: list[Overview]
    remarks: dict[Any, list[str]]


class NoiseWidget(Panel):
    """Measures an image's noise. `found`, which a call returns, has that of each channel."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(
            napari_viewer,
            "Measure the noise's level, spectrum and change over the image.",
            "Measure the noise. No layer is changed.",
        )
        self.found: list[Noise] = []
        self.source = Source(self, "The layer whose noise is measured.")
        explain(self.about, description(estimate_noise))
        self.add(
            "model",
            Choice([(name.capitalize(), name) for name in ("auto", *MODELS)]),
            "Noise",
            "The kind of noise. Auto finds it from how the variance grows with the mean.",
            per_image=True,
        )
        self.add(
            "region",
            LayerChoice(self.viewer, (Shapes, Labels), nothing="Find flat areas"),
            "Flat region",
            "A Shapes or Labels layer that marks an area with nothing in it but noise.",
            per_image=True,
        )
        self.add(
            "second_frame",
            LayerChoice(self.viewer, nothing="None"),
            "Second frame",
            "Another exposure of the same field, equally long and aligned with the image. Their "
            "difference is the surest measure of the noise.",
            per_image=True,
        )
        self.view, self.channel = NoiseView(), QSpinBox()
        self.channel.setPrefix("Channel ")
        explain(self.channel, "The colour or channel that is plotted.")
        self._plots = column(self.channel, self.view)
        self.use_button = QPushButton("Use this noise in")
        explain(self.use_button, "Open a widget with this image and all that was measured of it.")
        self.use_button.setMenu(menu := QMenu(self.use_button))
        self._takers: dict[str, Any] = {name: menu.addAction(name) for name in _TAKERS}
        for name, action in self._takers.items():
            action.triggered.connect(partial(self.hand_to, name))
        self.column.addWidget(self.use_button)

        self.channel.valueChanged.connect(self._plot)
        self.second_frame.changed.connect(self._reveal_region)
        self.image.changed.connect(self._clear)
        self._clear()

    def prepare(self) -> Job:
        layer = self.require(self.image)
        image, model, draw, second = self.source.read(layer), self.model.value, None, None
        if self.second_frame.value is not None:
            second = self.source.read(self.require(self.second_frame))
            if second.shape != image.shape:
                raise ValueError(
                    f"The second frame has shape {second.shape}, but the image has shape "
                    f"{image.shape}. Choose another exposure of the same field, or None."
                )
        elif self.region.value is not None:
            draw = marked(self.viewer, self.require(self.region), layer)
        self._clear()
        self._taken = image

        def job(report: Report) -> _Measured:
            require_pixels(image)
            region = draw() if draw else None
            if region is not None and image.axes.endswith("s"):
                region = np.broadcast_to(region[..., None], image.shape)
            noises, overviews = [], []
            with collecting() as remarks:
                for part in _channels(image):
                    channel = replace(image, data=image.data[part])
                    noise = estimate_noise(
                        channel,
                        model,
                        # A region that is drawn on one channel's plane holds for the others.
                        region=None if region is None else _spread(region, part),
                        second_frame=second and replace(second, data=second.data[part]),
                    )
                    noises.append(noise)
                    overviews.append(overview(channel, noise))
            return _Measured(noises, overviews, remarks)

        return job

    def finish(self, result: _Measured) -> list[Noise]:
        self.found, self._overviews = result.noises, result.overviews
        lines = [f"Channel {n}: {describe(noise)}." for n, noise in enumerate(self.found, 1)]
        lines = lines if len(lines) > 1 else [f"Found {describe(self.found[0])}."]
        notes, warnings = (dict.fromkeys(result.remarks[kind]) for kind in ("notes", "warnings"))
        self.say("\n".join([*lines, *notes]), list(warnings))
        self.channel.setRange(1, len(self.found))
        self.channel.setVisible(len(self.found) > 1)
        self._plot()
        self.show_results(self._plots)
        self._takers["Despeckle"].setEnabled(all(isinstance(e, Speckle) for e in self.found))
        self.use_button.setEnabled(True)
        return self.found

    def hand_to(self, name: str, *_: Any) -> Any:
        """Open one of the plugin's widgets with the image and its noise, and return the widget."""
        layer, found, image = self.image.value, self.found, self._taken
        widget = self.open_widget(name)
        widget.image.value = layer
        widget.source.take_like(self.source)
        # A method takes one model, or one for each channel of each frame.
        series = [letter for letter in image.axes if letter not in "zyx"]
        axis = series.index("s" if "s" in series else "c") if len(found) > 1 else None
        each = () if axis is None else np.indices(Scene(image).series)[axis].ravel()
        widget.noise.value = tuple(found[number] for number in each) or found[0]
        # The noise is this band's alone, and it is to replace the recorded one.
        widget.update(all_bands=False, all_selected=False, recorded=False)
        return widget

    def _plot(self) -> None:
        number, image = self.channel.value() - 1, self._taken
        down, across = (image.shape[axis] * image.spacing[axis] for axis in image.spatial_axes[-2:])
        self.view.display(self.found[number], self._overviews[number], down / across)

    def _reveal_region(self) -> None:
        self.reveal(self.region, self.second_frame.value is None)

    def _clear(self) -> None:
        self.cancel()
        self.found = []
        self._plots.hide()
        self.use_button.setEnabled(False)
        self.say("")


def _channels(image: Image) -> list[tuple[slice, ...]]:
    """Return the index of each colour or channel, as these need not have the same noise."""
    axis = max(image.axes.find("c"), image.axes.find("s"))
    if axis < 0 or image.shape[axis] > _MOST_CHANNELS:
        return [()]
    return [(slice(None),) * axis + (slice(n, n + 1),) for n in range(image.shape[axis])]


def _spread(region: Any, part: tuple[slice, ...]) -> Any:
    return region.any(axis=len(part) - 1, keepdims=True) if part else region
