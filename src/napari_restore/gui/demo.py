"""Open napari and denoise the sample micrograph: ``python -m napari_restore.gui.demo``."""

from typing import Any

import napari


def start(viewer: Any) -> Any:
    """Open the sample, dock the Denoise widget, press its Run button, and return the widget."""
    viewer.open_sample("napari-restore", "micrograph")
    _, widget = viewer.window.add_plugin_dock_widget("napari-restore", "Denoise")
    widget.run()
    return widget


if __name__ == "__main__":
    start(napari.Viewer())
    napari.run()
