"""A picture of a point-spread function, with its widths."""

from typing import Any

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import QHBoxLayout, QLabel, QPushButton, QVBoxLayout, QWidget

from ...io import Image
from .text import explain, note

# In screen pixels, and in widths of the PSF.
_SIDE, _SHOWN = 72, 3


class PsfView(QWidget):
    """Shows the plane through the peak and, for a stack, a section along z."""

    def __init__(self) -> None:
        super().__init__()
        self.pictures, self.text = (QLabel(), QLabel()), note()
        self.add_button = QPushButton("Add as a layer")
        explain(self.add_button, "Look at the PSF in the viewer, or save it for a batch.")
        for picture, plane in zip(self.pictures, ("y and x", "z and x"), strict=True):
            explain(
                picture, f"The PSF along {plane}. Its root is shown, so that faint rings appear."
            )
        beside = QVBoxLayout()
        beside.addWidget(self.text)
        beside.addWidget(self.add_button)
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        for picture in self.pictures:
            row.addWidget(picture, 0, Qt.AlignmentFlag.AlignTop)
        row.addLayout(beside, 1)
        self.say("")

    def say(self, text: str) -> None:
        """Show a sentence in place of a PSF."""
        self.text.setText(text)
        for widget in (*self.pictures, self.add_button):
            widget.hide()

    def display(self, psf: Image, widths: tuple[float, ...]) -> None:
        """Show the first channel of a PSF with these FWHM."""
        data = np.array(psf.data[0] if psf.axes[0] == "c" else psf.data, ndmin=3)
        steps = np.array([1.0, *psf.spacing][-3:])
        half = np.ceil(_SHOWN * max(widths) / steps).astype(int)
        peak = np.unravel_index(data.argmax(), data.shape)
        framed = np.pad(data, np.c_[half, half])
        z, y, x = (slice(at, at + 2 * n + 1) for at, n in zip(peak, half, strict=True))
        sections = framed[peak[0] + half[0], y, x], framed[z, peak[1] + half[1], x]
        for picture, section in zip(self.pictures, sections, strict=True):
            picture.setPixmap(_pixmap(section))
        self.pictures[0].show()
        self.pictures[1].setVisible(len(data) > 1)
        sizes = " × ".join(f"{each:.3g}" for each in widths if each)
        unit = psf.units[-1] or ("pixels" if psf.spacing[-1] == 1 else "")
        self.text.setText(f"FWHM {sizes or 0} {unit}".strip())
        self.add_button.show()


def _pixmap(values: Any) -> QPixmap:
    grey = np.rint(255 * np.sqrt(np.maximum(values, 0) / values.max())).astype(np.uint8)
    rows, columns = grey.shape
    picture = QImage(grey.tobytes(), columns, rows, columns, QImage.Format.Format_Grayscale8)
    return QPixmap.fromImage(picture.scaled(_SIDE, _SIDE))
