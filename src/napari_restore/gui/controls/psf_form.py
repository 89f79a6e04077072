"""The control of a point-spread function."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from magicgui.types import Undefined
from magicgui.widgets.bases import ValuedContainerWidget
from napari.layers import Layer

from ...deblurring.psf.optics import psf_from_optics
from ...workflow.parameters import parameters
from .fields import Choice, LayerChoice, NumberEdit, current
from .text import align_labels, as_tooltip, title

_SOURCES = {
    "": "Choose…",
    "optics": "Optics",
    "beads": "Beads",
    "layer": "A layer",
    "width": "A width",
}
_CONFOCAL = ("pinhole", "excitation")


@dataclass(frozen=True)
class BeadField:
    """A layer of beads, from which the PSF is yet to be measured."""

    layer: Layer
    diameter: float


class PsfEdit(ValuedContainerWidget[Any]):
    """Says where the PSF comes from. It has no default: until that is chosen, it has no value.

    The value is a dict of optics, a `BeadField`, a layer, or a Gaussian's width.
    """

    def __init__(self, viewer: Any, value: Any = Undefined, **options: Any) -> None:
        self.source = Choice(
            [(text, name) for name, text in _SOURCES.items()],
            label="PSF from",
            tooltip=as_tooltip(
                "The point-spread function is the instrument's image of a point. Beads, imaged as "
                "the specimen was, tell it best. Optics computes it for a fluorescence microscope. "
                "A layer holds one that is ready. A width stands for a Gaussian."
            ),
        )
        self.optics = {each.name: _optics_control(each) for each in parameters(psf_from_optics)}
        self.beads = _layer_choice(
            viewer, "Beads", "An image of beads, wires or point sources that lie well apart."
        )
        self.diameter = NumberEdit(
            0.0,
            nullable=False,
            label="Diameter",
            tooltip=as_tooltip("Of a bead, in the units of its layer. It is allowed for."),
        )
        self.layer = _layer_choice(
            viewer,
            "PSF layer",
            "The image of one point: of any size and sum, and centred on its middle pixel. It is "
            "freed of a flat background, and resampled if need be.",
        )
        self.sigma = NumberEdit(
            several=True,
            blank="",
            label="Width",
            tooltip=as_tooltip(
                "The Gaussian's width: one number, or one per axis with spaces between. If in "
                "doubt, choose the narrower one."
            ),
        )
        self._shown: dict[str, list[Any]] = {
            "optics": [self.optics["kind"], *(v for k, v in self.optics.items() if k != "kind")],
            "beads": [self.beads, self.diameter],
            "layer": [self.layer],
            "width": [self.sigma],
        }
        controls = [each for listed in self._shown.values() for each in listed]
        super().__init__(value, widgets=[self.source, *controls], **options)
        self.label = ""
        align_labels(self)
        self.source.changed.connect(self._edit)
        for name, listed in self._shown.items():
            for control in listed:
                control.changed.connect(lambda _=None, name=name: self._choose(name))
        self._reveal()

    def get_value(self) -> Any:
        match self.source.value:
            case "optics":
                for name in ("na", "wavelength"):
                    _required(self.optics[name])
                given = {k: v.value for k, v in self.optics.items() if self._applies(k)}
                return {name: each for name, each in given.items() if each is not None}
            case "beads":
                return BeadField(_required(self.beads), self.diameter.value)
            case "layer":
                return _required(self.layer)
            case "width":
                return _required(self.sigma)
        raise ValueError("Say where the PSF comes from: optics, beads, a layer or a width.")

    def set_value(self, psf: Any) -> None:
        if isinstance(psf, Mapping):
            for name, each in psf.items():
                self.optics[name].value = each
            self.source.value = "optics"
        elif isinstance(psf, BeadField):
            self.diameter.value, self.beads.value = psf.diameter, psf.layer
            self.source.value = "beads"
        elif isinstance(psf, Layer):
            self.layer.value, self.source.value = psf, "layer"
        else:
            self.sigma.value, self.source.value = psf, "" if psf is None else "width"

    def __repr__(self) -> str:
        return f"PsfEdit({current(self)!r})"

    def _applies(self, name: str) -> bool:
        return name not in _CONFOCAL or self.optics["kind"].value == "confocal"

    def _choose(self, name: str) -> None:
        """A script that sets a control means its source too. A closed layer changes none."""
        if self.source.value != name and current(self._shown[name][0]) is not None:
            self.source.value = name
        else:
            self._edit()

    def _reveal(self) -> None:
        for name, listed in self._shown.items():
            for control in listed:
                control.visible = name == self.source.value
        for name in _CONFOCAL:
            self.optics[name].visible = self.source.value == "optics" and self._applies(name)

    def _edit(self) -> None:
        self._reveal()
        self.changed.emit(current(self))


def _optics_control(parameter: Any) -> Any:
    options: dict[str, Any] = {
        "label": title(parameter.name),
        "tooltip": as_tooltip(parameter.help),
    }
    if parameter.choices:
        return Choice([(title(each), each) for each in parameter.choices], **options)
    blank = "" if parameter.required else "auto"
    return NumberEdit(parameter.default, several=parameter.kind == "floats", blank=blank, **options)


def _layer_choice(viewer: Any, label: str, tooltip: str) -> LayerChoice:
    return LayerChoice(viewer, nothing="Choose…", label=label, tooltip=as_tooltip(tooltip))


def _required(control: Any) -> Any:
    if control.value is None:
        raise ValueError(f"Fill in “{control.label}” for the PSF.")
    return control.value
