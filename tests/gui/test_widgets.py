"""The widgets, worked as a user works them."""

import threading
import time

import dask.array as da
import napari
import numpy as np
import pytest
from napari.components import ViewerModel
from numpy.testing import assert_allclose, assert_array_equal
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractButton, QApplication, QComboBox, QFileDialog, QLineEdit

import napari_restore as nr
from napari_restore.engine.threads import tell
from napari_restore.gui import demo
from napari_restore.gui.controls.form import Form
from napari_restore.gui.layers import restoring
from napari_restore.gui.layers.region import marked
from napari_restore.gui.runtime import computing
from napari_restore.workflow.catalogue import METHODS
from napari_restore.workflow.recipe import Step

NOISE = nr.Gaussian(5)
WIDGETS = [
    "Denoise", "Despeckle", "Adaptive filter", "Post-filter", "Deblur", "Remove spikes", "Batch",
    "Estimate noise", "Measure", "Convert to SUV", "Correct CTF",
]  # fmt: skip


def noisy(*shape):
    return np.random.default_rng(0).normal(100, 5, shape).astype(np.float32)


def type_into(qtbot, control, text):
    control.box.native.selectAll()
    qtbot.keyClicks(control.box.native, text)


@pytest.fixture
def endless(monkeypatch):
    """Make runs last until they are cancelled. The event is set when one has stopped."""
    stopped = threading.Event()

    def run_step(*arguments, progress, workers):
        try:
            while True:
                tell(progress, 1, 4)
                time.sleep(0.005)
        finally:
            stopped.set()

    monkeypatch.setattr(restoring, "run_step", run_step)
    return stopped


@pytest.mark.slow
def test_the_demo_denoises_the_sample_and_says_what_it_found(viewer, wait):
    widget = demo.start(viewer)
    wait(widget)
    source, result = viewer.layers
    truth = source.metadata["truth"]
    assert np.std(result.data - truth) < np.std(source.data - truth) / 3
    assert widget.status.text().startswith("Found Poisson noise")
    box = widget.modality.native
    assert [box.itemText(n) for n in range(box.count())] == [
        "Auto", "Electron microscopy", "Fluorescence", "SAR", "PET", "CT",
    ]  # fmt: skip


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)
def test_a_fresh_form_holds_the_defaults_of_its_method(qapp, method):
    form = Form(method, ViewerModel())
    form.options = {"psf": 1.0}  # It has no default.
    options = form.options
    required = {name: options[name] for name in options.keys() & {"psf"}}
    assert Step(method.name, options) == Step(method.name, required)


@pytest.mark.parametrize("name", WIDGETS)
def test_a_widget_fits_explains_itself_and_asks_for_its_input(
    viewer, dock, run, notifications, name
):
    widget = dock(name)
    assert run(widget).startswith(("Open an image", "Choose a recipe"))
    assert notifications == [widget.status.text()]
    viewer.add_image(noisy(4, 8, 8), name="<b>a long name</b> " * 9)
    widget.more.native.click()
    for method in widget.method.choices if hasattr(widget, "method") else [None]:
        if method:
            widget.method.value = method
        QApplication.processEvents()
        area = widget.scroll_area
        assert area.widget().minimumSizeHint().width() <= area.viewport().width()
        assert widget.native.minimumSizeHint().height() < 400
        assert widget.width < 400
        assert all(f"{each.name}:" in repr(widget) for each in widget if not each.gui_only)
    for control in widget.native.findChildren((QAbstractButton, QComboBox, QLineEdit)):
        owners = [control, control.parentWidget()]
        assert not control.isVisible() or any(each.toolTip() for each in owners)


def test_several_widgets_share_one_place(viewer, dock, qtbot):
    first = dock("Denoise")
    qtbot.waitUntil(first.native.isVisible)
    second = dock("Deblur")
    tabs = first.native.window().tabifiedDockWidgets
    qtbot.waitUntil(lambda: tabs(first.native.parentWidget()) == [second.native.parentWidget()])


def test_only_the_controls_that_apply_are_shown(viewer, dock):
    psf = viewer.add_image(np.ones((3, 3)))
    widget = dock("Deblur")
    controls, noise = widget.form.controls, widget.noise

    def shown(control):
        return control.native.isVisibleTo(widget.native)

    assert not shown(controls["prefilter"])
    widget.more.native.click()
    assert shown(controls["prefilter"])
    assert not shown(controls["iterations"])
    controls["method"].value = "iterative"
    assert shown(controls["iterations"])
    noise.model.value = "speckle"
    assert (shown(noise.controls["looks"]), shown(noise.controls["gain"])) == (True, False)
    assert not shown(controls["psf_units"])
    controls["psf"].source.value = "width"
    assert shown(controls["psf_units"])
    controls["psf"].layer.value = psf
    assert not shown(controls["psf_units"])
    assert not shown(controls["psf"].sigma)


def test_very_small_large_and_negative_numbers_can_be_typed(viewer, dock, run, qtbot):
    data = 4e6 + noisy(40, 40).astype(float)
    data[:5] = -9999
    viewer.add_image(data)
    widget = dock("Adaptive filter")
    noise = widget.noise
    noise.model.value = "poisson"
    type_into(qtbot, noise.controls["gain"], "1e-6")
    type_into(qtbot, noise.controls["offset"], "4e6")
    type_into(qtbot, widget.nodata, "-9999")
    type_into(qtbot, widget.size, "3, 5")
    assert run(widget).startswith("Used Poisson noise, gain 1e-06")
    expected = nr.lee(data, (3, 5), noise=nr.Poisson(1e-6, 4e6), nodata=-9999)
    assert_array_equal(viewer.layers[-1].data, expected)


@pytest.mark.parametrize(("text", "words"), [("4", "odd"), ("five", "Window needs a whole number")])
def test_a_mistake_is_a_notification_and_run_works_again(
    viewer, dock, run, qtbot, notifications, text, words
):
    viewer.add_image(noisy(40, 40))
    widget = dock("Adaptive filter")
    type_into(qtbot, widget.size, text)
    assert words in run(widget)
    assert (len(notifications), len(viewer.layers)) == (1, 1)
    type_into(qtbot, widget.size, "5")
    run(widget)
    assert len(viewer.layers) == 2


def test_run_comes_back_after_an_unforeseen_error(viewer, dock, run, notifications, monkeypatch):
    def broken(*arguments, **keywords):
        raise RuntimeError("unforeseen")

    monkeypatch.setattr(restoring, "run_step", broken)
    viewer.add_image(noisy(8, 8))
    widget = dock("Adaptive filter")
    run(widget)
    assert notifications == ["RuntimeError: unforeseen"]
    assert widget.run_button.isEnabled()


def test_pressing_run_twice_gives_one_layer(viewer, dock, wait):
    viewer.add_image(noisy(40, 40))
    widget = dock("Adaptive filter")
    widget.run_button.click()
    widget.run_button.click()
    widget.run()
    wait(widget)
    assert len(viewer.layers) == 2


@pytest.mark.parametrize("how", ["cancel", "delete the source", "close the dock"])
def test_a_run_can_be_stopped(viewer, dock, wait, qtbot, notifications, endless, how):
    source = viewer.add_image(noisy(8, 8))
    widget = dock("Adaptive filter")
    widget.run_button.click()
    qtbot.waitUntil(lambda: (widget.progress.value(), widget.progress.maximum()) == (1, 4))
    if how == "cancel":
        qtbot.mouseClick(widget.cancel_button, Qt.MouseButton.LeftButton)
    elif how == "delete the source":
        viewer.layers.remove(source)
    else:
        viewer.window.remove_dock_widget(widget.native)
    assert endless.wait(10)
    wait(widget)
    assert widget.status.text() == "Cancelled."
    assert widget.run_button.isEnabled()
    assert set(viewer.layers) <= {source}
    assert not notifications


def test_closing_the_viewer_stops_a_run_and_a_preview(window, qtbot, endless):
    viewer = napari.Viewer(show=False)
    viewer.add_image(noisy(8, 8))
    _, widget = viewer.window.add_plugin_dock_widget("napari-restore", "Adaptive filter")
    widget.run_button.click()
    widget.live.value = True
    qtbot.waitUntil(lambda: widget.preview.runner.busy, timeout=60_000)
    viewer.close()
    qtbot.waitUntil(
        lambda: "napari-restore" not in [each.name for each in threading.enumerate()],
        timeout=60_000,
    )
    assert endless.is_set()


def test_a_stack_can_be_planes_or_a_volume(viewer, dock, run):
    data = noisy(6, 20, 20)
    source = viewer.add_image(data)
    widget = dock("Adaptive filter")
    widget.load("lee", {"noise": NOISE})
    for volume, axes in [("volume", (0, 1, 2)), ("planes", (1, 2))]:
        widget.stack.value = volume
        run(widget)
        assert_array_equal(viewer.layers[-1].data, nr.lee(data, noise=NOISE, axes=axes))
    assert widget.image.value is source
    widget.image.value = viewer.add_image(data, axis_labels=tuple("tyx"))
    assert not widget.stack.native.isVisibleTo(widget.native)


def test_a_lazy_layer_is_computed_off_the_gui_thread(viewer, dock, run):
    data, threads = noisy(40, 40), []
    lazy = da.from_array(data, chunks=20).map_blocks(
        lambda block: threads.append(threading.current_thread()) or block, dtype=data.dtype
    )
    viewer.add_image(lazy, visible=False, contrast_limits=(0, 1))
    widget = dock("Adaptive filter")
    widget.load("lee", {"noise": NOISE})
    run(widget)
    threads.clear()
    assert_array_equal(viewer.layers[-1].data.compute(), nr.lee(data, noise=NOISE))
    assert not threads


@pytest.mark.slow
def test_a_result_too_large_for_memory_is_not_computed(viewer, dock, run, monkeypatch):
    monkeypatch.setattr(computing, "_spare_bytes", lambda: 0)
    viewer.add_image(da.ones((64, 1024, 1024), chunks=(1, 1024, 1024), dtype=np.uint8))
    widget = dock("Adaptive filter")
    widget.load("lee", {"noise": NOISE})
    assert "does not fit in memory" in run(widget)
    assert not viewer.layers[-1].visible
    widget.stack.value = "planes"
    assert "does not fit in memory" not in run(widget)
    assert viewer.layers[-1].visible


def test_the_post_filter_repairs_a_layer_and_offers_its_weight(viewer, dock, run):
    data = noisy(40, 40)
    blurred = viewer.add_image(np.full_like(data, 102))
    viewer.add_image(data)
    widget = dock("Post-filter")
    widget.load("postfilter", {"initial": blurred, "noise": NOISE})
    widget.add_weight.value = True
    run(widget)
    for layer, output in zip(viewer.layers[2:], ["restored", "weight"], strict=True):
        assert_array_equal(
            layer.data, nr.postfilter(data, blurred.data, noise=NOISE, output=output)
        )
    assert viewer.layers[-1].contrast_limits[1] <= 1


@pytest.mark.parametrize(
    ("store", "power"),
    [
        (np.sqrt, np.square),
        (lambda power: da.from_array(10 * np.log10(power)), lambda db: 10 ** (db / 10)),
    ],
    ids=["amplitude", "lazy dB"],
)
def test_despeckle_reports_looks_and_adds_the_ratio(viewer, dock, run, store, power):
    speckle = np.random.default_rng(0).gamma(4, 0.01, (192, 192))
    viewer.add_image(store(speckle))
    widget = dock("Despeckle")
    widget.load("lee", {"noise": nr.Speckle(domain="amplitude") if store is np.sqrt else "speckle"})
    widget.ratio.value = True
    words = run(widget).partition("Looks: ")[2].split()
    result = power(np.asarray(viewer.layers[1].data))
    assert float(words[0]) == pytest.approx(4, rel=0.15)
    assert float(words[2]) == pytest.approx(result.mean() ** 2 / result.var(), rel=0.4)
    assert_allclose(viewer.layers[2].data, speckle / result, rtol=1e-5)


def test_remove_spikes_counts_what_it_replaced(viewer, dock, run):
    data = noisy(64, 64)
    data[10, 20] = data[40, 7] = 4000
    viewer.add_image(data)
    assert "Replaced 2 of 4,096 pixels." in run(dock("Remove spikes"))


def test_noise_is_measured_in_a_region_on_another_grid(viewer, dock, run, notifications):
    data = noisy(64, 64)
    data[:, 32:] += 3 * (data[:, 32:] - 100)
    viewer.add_image(data, scale=(2, 2), translate=(100, 0))
    widget = dock("Estimate noise")
    widget.model.value = "gaussian"
    widget.region.value = viewer.add_shapes()
    assert "marks no pixel" in run(widget)
    widget.region.value.add_rectangles([[[109, 79], [199, 119]]])
    run(widget)
    assert widget.found[0].sigma == pytest.approx(data[5:50, 40:60].std(), rel=0.02)

    labels = np.zeros((32, 32), np.uint8)
    labels[2:20, 3:12] = 7
    widget.region.value = viewer.add_labels(labels, scale=(4, 4), translate=(101, 1))
    assert "Gaussian noise" in run(widget)
    assert widget.found[0].sigma == pytest.approx(data[4:40, 6:24].std(ddof=1))


def test_a_region_marks_its_own_slice_or_else_the_one_shown():
    viewer = ViewerModel()
    source = viewer.add_image(noisy(5, 20, 20), scale=(3, 1, 1))
    viewer.dims.set_point(0, 9)
    flat = viewer.add_labels(np.eye(20, dtype=int))
    assert np.argwhere(marked(viewer, flat, source)()).tolist() == [[3, n, n] for n in range(20)]
    box = viewer.add_shapes([[[3, 2, 2], [3, 2, 9], [3, 9, 9], [3, 9, 2]]], shape_type="ellipse")
    mask = marked(viewer, box, source)()
    assert mask.any(axis=(1, 2)).tolist() == [False, True, False, False, False]
    assert (mask[1, 5, 5], mask[1, 2, 2]) == (True, False)


def test_noise_is_reported_for_each_colour(viewer, dock, run):
    viewer.add_image(np.random.default_rng(0).normal(0.5, (0.01, 0.02, 0.04, 0), (64, 64, 4)))
    widget = dock("Estimate noise")
    widget.model.value = "gaussian"
    run(widget)
    assert [noise.sigma for noise in widget.found] == pytest.approx([0.01, 0.02, 0.04], rel=0.15)


def test_a_result_gives_its_recipe_and_its_script(viewer, dock, run, monkeypatch, tmp_path):
    viewer.add_image(noisy(64, 64))
    widget, path = dock("Adaptive filter"), tmp_path / "recipe.json"
    assert not widget.export.isEnabled()
    widget.load("kuan", {"size": 5, "noise": "gaussian"})
    run(widget)
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(path), ""))
    widget.export.afresh.trigger()
    assert nr.Recipe.load(path) == nr.Recipe([("kuan", {"size": 5, "noise": "gaussian"})])
    widget.export.fixed.trigger()
    assert nr.Recipe.load(path).steps[0].parameters["noise"].sigma == pytest.approx(5, rel=0.1)

    widget.export.copy_button.click()
    names = {"viewer": viewer}
    exec(QApplication.clipboard().text(), names)
    assert_array_equal(names["result"].data, viewer.layers[-1].data)


def test_batch_goes_on_past_a_bad_file_and_skips_what_is_done(
    viewer, dock, run, notifications, tmp_path
):
    data = noisy(40, 40)
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "bad.npy").write_text("no array")
    np.save(tmp_path / "in" / "good.npy", data)
    viewer.add_layer(nr.restore_layer(viewer.add_image(data), nr.lee, noise=NOISE))
    widget = dock("Batch")
    assert "Choose the folder of the images" in run(widget)
    widget.images.value, widget.folder.value = tmp_path / "in", tmp_path / "out"
    assert run(widget).startswith("1 failed, 1 done")
    assert "bad.npy: failed" in widget.log.toPlainText()
    assert_array_equal(np.load(tmp_path / "out" / "good.npy"), viewer.layers[-1].data)
    assert run(widget).startswith("1 failed, 1 skipped")


def test_batch_asks_for_the_further_images_of_a_recipe_file(dock, run, notifications, tmp_path):
    data = noisy(40, 40)
    (tmp_path / "in").mkdir()
    np.save(tmp_path / "in" / "a.npy", data)
    np.save(tmp_path / "a_smooth.npy", data * 0 + 100)
    nr.Recipe([("postfilter", {"initial": "smooth", "noise": NOISE})]).save(tmp_path / "r.json")
    widget = dock("Batch")
    widget.recipe.value = tmp_path / "r.json"
    widget.images.value, widget.folder.value = tmp_path / "in", tmp_path / "out"
    assert "Type its path as Smooth" in run(widget)
    widget.further["smooth"].value = "{folder}/../{stem}_smooth.npy"
    assert run(widget).startswith("1 done")
    expected = nr.postfilter(data, data * 0 + 100, noise=NOISE)
    assert_array_equal(np.load(tmp_path / "out" / "a.npy"), expected)


def test_choosing_an_open_widget_in_the_menu_brings_it_forward(viewer, dock, menu, qtbot):
    viewer.add_image(noisy(32, 32))
    first = dock("Adaptive filter")
    qtbot.waitUntil(lambda: first.native.parentWidget().windowTitle() == "Adaptive filter")
    first.live.value = True
    second = dock("Deblur")
    qtbot.waitUntil(lambda: first.native.visibleRegion().isEmpty() and not first.live.value)

    for _ in range(2):
        menu("Layers > Filter > More > Adaptive filter")
        qtbot.wait(50)
        assert second.native.visibleRegion().isEmpty()
        assert not first.native.visibleRegion().isEmpty()
    first.native.parentWidget().close()  # What the eye in its title bar does.
    qtbot.wait(50)
    assert not first.native.isVisible()


def test_choosing_another_source_of_the_psf_brings_its_controls(viewer, dock):
    bead = viewer.add_image(noisy(9, 9))
    widget = dock("Deblur")
    psf = widget.psf
    psf.layer.value = bead
    assert not psf.sigma.native.isVisibleTo(widget.native)
    psf.source.native.setCurrentText("A width")
    assert psf.sigma.native.isVisibleTo(widget.native)


@pytest.mark.slow
def test_a_new_widget_starts_from_the_original_of_a_denoised_layer(viewer, dock, run):
    source = viewer.add_image(noisy(40, 40))
    mended = viewer.add_layer(nr.restore_layer(source, nr.remove_spikes))
    smooth = viewer.add_layer(nr.restore_layer(mended, nr.lee))
    repair = dock("Post-filter")
    assert repair.image.value is mended
    assert repair.form.options["initial"] is smooth

    viewer.add_layer(nr.restore_layer(mended, nr.remove_spikes, output="spikes"))
    widget = dock("Adaptive filter")
    assert widget.image.value is mended
    assert "restored before" not in run(widget)
    widget.image.value = smooth
    assert widget.status.text() == ""
    assert "restored before" in run(widget)


def test_an_error_names_the_control_as_it_is_labelled(viewer, dock, run, notifications):
    viewer.add_image(noisy(16, 16))
    widget = dock("Adaptive filter")
    widget.form.options = {"size": 4}
    assert run(widget).startswith("Window must be odd")
