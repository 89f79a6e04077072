"""Layers > Filter > Deblur."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

from napari.layers import Layer

from ...deblurring.psf.given import point_spreads
from ...deblurring.psf.pixel_size import as_psf_image
from ...deblurring.psf.width import FWHM_PER_SIGMA
from ...engine import Scene, quietly
from ...io import Image
from ...workflow.restoring import restore
from ..controls.fields import current
from ..controls.psf_form import BeadField
from ..controls.psf_view import PsfView
from ..controls.text import wrapped
from ..layers.conversion import to_image, without_alpha
from ..layers.display import layer_data
from ..layers.lineage import bands_of
from ..layers.restoring import Restoration, last_remarks
from ..runtime.runner import Runner
from .method import MethodWidget
from .panel import explanation


@dataclass(frozen=True, eq=False)
class _Shown:
    psf: Image
    widths: tuple[float, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


class _BeadPsf:
    """The PSF of a field of beads. It is measured once, by whichever thread first needs it."""

    def __init__(self, beads: Image, diameter: float) -> None:
        self.beads, self.diameter, self._lock = beads, diameter, threading.Lock()
        self.psf: Image | None = None

    def __call__(self) -> Image:
        with self._lock, quietly():
            self.psf = self.psf or restore(self.beads, "psf_from_beads", diameter=self.diameter)
        return self.psf


class DeblurWidget(MethodWidget):
    """Shows the PSF as soon as the controls describe one. `shown_psf` is that `Image`, or None."""

    methods = ("deblur",)

    def __init__(self, napari_viewer: Any) -> None:
        self._measured: WeakKeyDictionary[Any, tuple[Any, _BeadPsf]] = WeakKeyDictionary()
        super().__init__(napari_viewer)
        self.shown_psf: Image | None = None
        self.psf_view, self._drawing = PsfView(), Runner(self.native)
        self.add("psf_picture", wrapped(self.psf_view), after=self.psf_units)
        self._is_stale = False
        self._drawing.succeeded.connect(self._show)
        self._drawing.failed.connect(self._show_failure)
        self._drawing.ended.connect(self._draw_if_stale)
        self.psf_view.add_button.clicked.connect(self._add_psf)
        for control in (self.psf, self.psf_units, self.image, self.stack):
            control.changed.connect(self._draw)
        self._draw()

    def restorations(self, layers: list[Any]) -> dict[Any, Restoration]:
        options, made = self.keywords(), {}
        for layer in layers:
            psf = self._of_band(options["psf"], layer)
            psf = self._measuring(psf)() if isinstance(psf, BeadField) else psf
            made[layer] = Restoration(layer, "deblur", options | {"psf": psf}, self.source.volume)
        return made

    def __repr__(self) -> str:
        """magicgui prints a panel's values, and a PSF that is yet to be chosen has none."""
        return (
            f"<Deblur ({', '.join(f'{e.name}: {current(e)!r}' for e in self if not e.gui_only)})>"
        )

    def closed(self) -> None:
        super().closed()
        self._drawing.cancel()

    def _current(self) -> tuple[Any, Restoration]:
        field = self._of_band(self.psf.value, self.require(self.image))
        if isinstance(field, BeadField) and self._measuring(field).psf is None:
            raise ValueError("The preview waits for the PSF to be measured.")
        return super()._current()

    def _of_band(self, psf: Any, layer: Any) -> Any:
        """Give one channel of a file its own wavelength, or its own channel of the PSF's file."""
        bands = bands_of(layer, self.viewer.layers)

        def own(given: Any) -> Any:
            several = bands_of(given, self.viewer.layers) if isinstance(given, Layer) else given
            is_each = isinstance(several, list | tuple) and len(several) == len(bands) > 1
            return several[bands.index(layer)] if is_each else given

        if isinstance(psf, BeadField):
            return BeadField(own(psf.layer), psf.diameter)
        if isinstance(psf, dict):
            return {name: own(each) for name, each in psf.items()}
        return own(psf) if isinstance(psf, Layer) else psf

    def _measuring(self, field: BeadField) -> _BeadPsf:
        beads = self.source.read(field.layer)
        key = field.diameter, beads.axes, beads.spacing, beads.units, id(field.layer.data)
        if self._measured.get(field.layer, (None,))[0] != key:
            self._measured[field.layer] = key, _BeadPsf(beads, field.diameter)
        return self._measured[field.layer][1]

    def _draw(self) -> None:
        self.shown_psf, self._is_stale = None, self._drawing.busy
        self._drawing.cancel()
        psf, layer = current(self.psf), self.image.value
        self.reveal(self.psf_picture, layer is not None and not isinstance(psf, ValueError))
        if layer is None or isinstance(psf, ValueError) or self._is_stale:
            return
        psf = self._of_band(psf, layer)
        if isinstance(psf, BeadField):
            self.psf_view.say("Measuring the beads.")
            psf = self._measuring(psf)
        elif isinstance(psf, Layer):
            psf = without_alpha(to_image(psf))
        self._drawing.start(partial(_as_used, self.source.read(layer), psf, self.psf_units.value))

    def _draw_if_stale(self) -> None:
        if self._is_stale:
            self._draw()

    def _show(self, shown: _Shown) -> None:
        self.shown_psf = shown.psf
        self.psf_view.display(shown.psf, shown.widths)
        if not self.runner.busy and (shown.notes or shown.warnings):
            self.say("\n".join(shown.notes), shown.warnings)
        if isinstance(current(self.psf), BeadField):
            self.preview.update()

    def _show_failure(self, error: BaseException) -> None:
        self.psf_view.say(explanation(error))

    def _add_psf(self) -> None:
        if self.shown_psf is not None:
            data, attributes, _ = layer_data(self.shown_psf)
            selected, self.is_adding = list(self.viewer.layers.selection), True
            self.viewer.add_image(data, **attributes)
            self.viewer.layers.selection, self.is_adding = selected, False


def _as_used(image: Image, psf: Any, units: Any, progress: Callable[[int, int], bool]) -> _Shown:
    """Return the PSF on the image's grid, as deblurring takes it."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    if isinstance(psf, _BeadPsf):
        psf = psf()
        notes, warnings = last_remarks(psf, "notes"), last_remarks(psf, "warnings")
    scene = Scene(image)
    spread = point_spreads(psf, units, scene, None)(0)
    widths = tuple((spread.sigmas * FWHM_PER_SIGMA * scene.grid.spacing).tolist())
    shown = as_psf_image([spread.weights], scene)
    return _Shown(
        shown, scene.grid.as_given(widths), notes + spread.notes, warnings + spread.warnings
    )
