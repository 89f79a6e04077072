"""Layers > Filter > More > Correct CTF."""

from typing import Any

from ...deblurring.ctf.fit import CtfFit, fit_ctf
from ...engine import quietly
from ..controls.plot import Plot, Series
from ..controls.text import explain
from .method import FollowUp, LayerResult, MethodWidget


class CtfWidget(MethodWidget):
    """Corrects the CTF, and plots the Thon rings that told the defocus. `fit` is the last one."""

    methods = ("correct_ctf",)

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.fit: CtfFit | None = None
        self._fits: dict[Any, CtfFit] = {}
        self.defocus.box.native.setPlaceholderText("fit it")
        self.plot = Plot()
        explain(
            self.plot,
            "The Thon rings, averaged along themselves, and the fit. Trust the defocus if several "
            "peaks and troughs coincide. Of a stack, all planes are pooled here.",
        )
        self.image.changed.connect(self._hide_plot)

    def follow_ups(self) -> list[FollowUp]:
        self._fits = {}
        return [self._refit] * (self.defocus.value is None)

    def finish(self, result: tuple[Any, list[LayerResult]]) -> Any:
        self._hide_plot()
        if fit := self._fits.get(result[0].unique_id):
            self.fit, curves = fit, fit.curves
            lines = [
                Series(name, curves["frequency"], curves[name]) for name in ("spectrum", "fit")
            ]
            self.plot.draw("frequency, 1/Å", "log power", lines)
            self.show_results(self.plot)
        return super().finish(result)

    def _refit(self, outcome: LayerResult, progress: Any) -> None:
        given = outcome.restoration.step.parameters
        with quietly():
            fit = fit_ctf(
                outcome.image, given["voltage"], given["cs"], amplitude=given["amplitude"]
            )
        self._fits[outcome.source.unique_id] = fit

    def _hide_plot(self) -> None:
        self.fit = None
        self.plot.hide()
