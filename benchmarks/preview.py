"""How soon the live preview follows a setting, on a 4096² image in a real napari window.

Usage: python benchmarks/preview.py DATA   (without a display, under xvfb-run)
"""

import statistics
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import napari
import numpy as np
from harness import data_folder, set12, table
from qtpy.QtCore import QEventLoop, QTimer

SIDE = 4096
CASES = [
    ("Adaptive filter", "lee", {}, "size", (5, 7, 9, 11, 13)),
    ("Post-filter", "postfilter", {}, "size", (5, 7, 9, 11, 13)),
    ("Denoise", "denoise", {"quality": "fast"}, "strength", (0.8, 0.9, 1.0, 1.1, 1.2)),
    ("Denoise", "denoise", {"quality": "best"}, "strength", (0.8, 0.9, 1.0)),
]


def follow(widget: Any, change: Callable[[], object]) -> tuple[float, float]:
    """Return the seconds until the preview layer is updated, and the window's longest pause."""
    loop, heartbeat = QEventLoop(), QTimer()
    beats = [time.perf_counter()]
    heartbeat.timeout.connect(lambda: beats.append(time.perf_counter()))
    heartbeat.start(5)
    widget.preview.shown.connect(loop.quit)
    widget.preview.failed.connect(loop.quit)
    change()
    loop.exec()
    beats.append(time.perf_counter())
    if widget.preview.layer is None:
        raise SystemExit(widget.status.text())
    return beats[-1] - beats[0], float(np.diff(beats).max())


def rest(seconds: float) -> None:
    """Let napari draw."""
    loop = QEventLoop()
    QTimer.singleShot(round(1000 * seconds), loop.quit)
    loop.exec()


def measure(viewer: Any, name: str, method: str, fixed: dict, key: str, values: tuple) -> list:
    dock, widget = viewer.window.add_plugin_dock_widget("napari-restore", name)
    widget.load(method, fixed)
    switch = partial(setattr, widget.live, "value")
    follow(widget, partial(switch, True))  # This compiles.
    switch(False)
    rest(0.5)
    first, _ = follow(widget, partial(switch, True))
    times = []
    for value in values:
        rest(0.5)
        times.append(follow(widget, partial(widget.load, method, {key: value})))
    seconds, pauses = zip(*times, strict=True)
    shape = " × ".join(map(str, widget.preview.layer.data.shape))
    viewer.window.remove_dock_widget(dock)
    label = " ".join([method, *fixed.values()])
    return [label, shape, first, statistics.median(seconds), max(seconds), max(pauses)]


def main() -> None:
    data, _ = data_folder(__doc__)
    truth = np.tile(set12(data)[9], (SIDE // 512,) * 2)
    viewer = napari.Viewer()
    viewer.add_image(np.random.default_rng(0).normal(truth, 25).astype(np.float32))
    table(
        f"Seconds from a change to the updated preview layer, {SIDE}² float32, noise estimated",
        ["Method", "Pixels", "Switching on", "Median change", "Slowest", "Longest pause"],
        (measure(viewer, *case) for case in CASES),
    )
    viewer.close()


if __name__ == "__main__":
    main()
