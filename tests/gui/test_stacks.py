"""Frames, bands and selected layers as one scene, and the mean of a movie."""

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter

import napari_restore as nr
from napari_restore.gui.layers.provenance import as_python

PLUGIN = "napari-restore"
SCENE = 100 + 200 * gaussian_filter(np.random.default_rng(1).normal(size=(48, 48)), 2)
FAST = {"quality": "fast"}


def views(*series, scene=SCENE):
    return np.random.default_rng(0).normal(scene, 5, (*series, *scene.shape)).astype(np.float32)


def write_dates(folder, nodata=(-1, -1, -1)):
    folder.mkdir()
    place = {"crs": "EPSG:32631", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 46e5)}
    for day, (data, missing) in enumerate(zip(views(3), nodata, strict=True), 1):
        data[:3, :day] = missing
        profile = place | {"dtype": "float32", "nodata": missing}
        with rasterio.open(folder / f"a_2024010{day}.tif", "w", "GTiff", 48, 48, 1, **profile) as f:
            f.write(data[None])
    return sorted(folder.iterdir())


def batch(dock, images, results):
    widget = dock("Batch")
    widget.images.value, widget.folder.value = images, results
    return widget, widget()


def repeated(viewer, layer):
    names = {"viewer": viewer}
    exec(as_python(layer), names)
    return names["result"].data


def test_one_scene_is_the_default_for_time_but_not_for_channels(viewer, dock):
    stack = dock("Denoise").stack
    for shape, options, offered, default in [
        ((), {}, "planes", "planes"),
        ((4,), {}, "scene volume planes", "volume"),
        ((4,), {"axis_labels": tuple("cyx")}, "scene planes", "planes"),
        ((2, 4), {"axis_labels": tuple("tcyx")}, "scene planes", "planes"),
        ((2, 4), {"axis_labels": tuple("czyx")}, "scene volume planes", "volume"),
        ((4,), {"axis_labels": ("tilt", "y", "x")}, "scene volume planes", "planes"),
        ((4,), {"metadata": {"geometry": {"modality": "pet"}}}, "volume planes", "volume"),
        ((2, 4), {"axis_labels": tuple("tzyx")}, "scene volume planes", "scene"),
    ]:
        viewer.add_image(views(*shape), **options)
        assert (stack.choices, stack.value) == (tuple(offered.split()), default), options


def test_the_choice_outlasts_another_method_and_another_image(viewer, dock):
    dates = viewer.add_image(views(3), axis_labels=("date", "y", "x"))
    widget = dock("Despeckle")
    widget.method.value = "lee"
    assert widget.stack.choices == ("planes",)
    widget.method.value = "denoise"
    assert widget.stack.value == "scene"
    widget.stack.value = "planes"
    viewer.add_image(views(3), axis_labels=("date", "y", "x"))
    assert widget.stack.value == "scene"
    viewer.layers.selection.active = dates
    assert widget.stack.value == "planes"


@pytest.mark.parametrize("stack", ["scene", "planes"])
def test_a_batch_equals_the_layer_that_it_was_tuned_on(viewer, dock, tmp_path, stack):
    (tmp_path / "in").mkdir()
    np.save(tmp_path / "in/a.npy", data := views(4))
    viewer.open(tmp_path / "in/a.npy", plugin=PLUGIN)
    result = dock("Denoise")(stack=stack, **FAST)
    assert_array_equal(result.data, nr.denoise(data, axes=(1, 2), joint=stack == "scene", **FAST))
    assert_array_equal(repeated(viewer, result), result.data)
    batch(dock, tmp_path / "in", tmp_path / "out")
    assert_array_equal(np.load(tmp_path / "out/a.npy"), result.data)


@pytest.mark.slow
def test_the_channels_of_a_file_can_be_one_scene_as_in_a_batch(viewer, dock, tmp_path):
    (tmp_path / "in").mkdir()
    image = nr.Image(views(2, 2) * np.float32([[[1]], [[3]]]), axes="tcyx")
    nr.write(tmp_path / "in/a.ome.tif", image)
    viewer.open(tmp_path / "in/a.ome.tif", plugin=PLUGIN)
    denoise = dock("Denoise")
    assert denoise.stack.value == "planes"
    denoise(stack="scene", **FAST)
    widget, (outcome,) = batch(dock, tmp_path / "in", tmp_path / "out")
    assert not widget.together.value
    whole = nr.read(outcome.output)
    assert_array_equal(whole.data, nr.denoise(image, joint=True, **FAST))
    for channel, layer in enumerate(viewer.layers[2:]):
        assert_array_equal(layer.data, whole.data[:, channel])
        found = layer.metadata["napari_restore"]["steps"][0]["run"]["found"]
        assert found == whole.record["steps"][0]["run"]["found"][channel::2]


def test_selected_dates_each_keep_their_geometry_and_equal_a_batch(viewer, dock, tmp_path):
    files = write_dates(tmp_path / "in", nodata=(-1, -9, -1))
    dates = [viewer.open(file, plugin=PLUGIN)[0] for file in files]
    viewer.layers.selection = dates
    widget = dock("Denoise")
    assert (widget.all_selected.text, widget.stack.value) == ("All 3 selected layers", "scene")
    widget(**FAST)
    results = viewer.layers[3:]
    alone = nr.denoise(nr.read(files[1]), **FAST)
    assert np.std((results[1].data - SCENE)[3:]) < 0.85 * np.std((alone - SCENE)[3:])
    assert_array_equal(repeated(viewer, results[1]), results[1].data)
    _, outcomes = batch(dock, tmp_path / "in", tmp_path / "out")
    for layer, file, outcome in zip(results, files, outcomes, strict=True):
        layer.save(str(tmp_path / "saved.tif"), plugin=PLUGIN)
        saved, source = nr.read(tmp_path / "saved.tif"), nr.read(file)
        assert (saved.nodata, saved.origin) == (source.nodata, source.origin)
        assert_array_equal(saved.data, nr.read(outcome.output).data)


@pytest.mark.slow
def test_dates_that_are_opened_together_are_one_scene(viewer, dock, tmp_path):
    files = write_dates(tmp_path / "in")
    viewer.open([str(file) for file in files], stack=True, plugin=PLUGIN)
    assert dock("Denoise").stack.value == "scene"
    viewer.open(tmp_path / "in", plugin=PLUGIN)
    result = dock("Denoise")(**FAST)
    _, outcomes = batch(dock, tmp_path / "in", tmp_path / "out")
    assert_array_equal([nr.read(each.output).data for each in outcomes], result.data)


def test_layers_on_different_grids_are_named(viewer, dock, run, notifications):
    viewer.add_image(views(), name="a")
    viewer.add_image(views(), name="b", scale=(2, 2))
    viewer.layers.select_all()
    widget = dock("Denoise")
    assert widget.stack.value == "planes"  # They may be channels.
    widget.stack.value = "scene"
    assert run(widget).startswith("a and b are not on one grid: they have different pixel sizes")
    widget(stack="planes", **FAST)
    assert [each.scale[0] for each in viewer.layers[2:]] == [1, 2]


@pytest.mark.slow
def test_a_layer_of_a_scene_is_checked_and_measured_with_its_other_views(viewer, dock):
    data, options = views(2), {"noise": nr.Gaussian(5), **FAST}
    viewer.layers.selection = layers = [viewer.add_image(each) for each in data]
    result = dock("Denoise")(image=layers[1], stack="scene", add_uncertainty=True, **options)
    options |= {"joint": True, "axes": (1, 2)}
    errors = viewer.layers[f"{layers[1].name} (denoise uncertainty)"].data
    assert_allclose(errors, nr.uncertainty(data, **options)[1], rtol=1e-4)
    check = dock("Check result")
    assert check(result=result).outcome == "good"
    check.view.tabs.setCurrentIndex(4)
    assert np.median(check.view.plot.series[1].band) == pytest.approx(
        1.645 * np.median(errors), rel=0.3
    )
    regions = viewer.add_labels(np.pad(np.ones((8, 8), int), 20))
    table = dock("Measure")(image=layers[1], result=result, regions=regions)
    assert table["mean"][1] == pytest.approx(result.data[20:28, 20:28].mean())
    assert 0 < table["mean_error"][1] < 2


@pytest.mark.slow
def test_texture_that_all_views_share_is_not_blamed_on_the_strength_alone(viewer, dock):
    texture = np.random.default_rng(1).normal(100, 10, (64, 64))
    viewer.add_image(views(3, scene=texture), axis_labels=("t", "y", "x"))
    dock("Denoise")(noise=nr.Gaussian(5), **FAST)
    widget = dock("Check result")
    widget(recorded=False, noise=nr.Gaussian(11), add_removed=False)
    assert "texture that all views share" in widget.view.verdict.text()


@pytest.mark.parametrize("as_layers", [False, True])
@pytest.mark.slow
def test_the_preview_of_a_scene_is_what_run_gives(viewer, dock, qtbot, as_layers):
    viewer.layers.selection = [viewer.add_image(e) for e in (views(2) if as_layers else [views(4)])]
    widget = dock("Denoise")
    widget.update(stack="scene", **FAST)
    with qtbot.waitSignal(widget.preview.shown, timeout=180_000):
        widget.live.value = True
    preview = viewer.layers["Preview"]
    corner = preview.translate.astype(int)
    assert_array_equal(
        preview.data, widget().data[*map(slice, corner, corner + preview.data.shape)]
    )


@pytest.mark.parametrize("as_layers", [False, True])
def test_average_frames_plots_the_drift_that_it_takes_out(viewer, dock, tmp_path, as_layers):
    wide = 100 + 200 * gaussian_filter(np.random.default_rng(1).normal(size=(96, 96)), 2)
    movie = np.stack([np.roll(e, 2 * n, 1) for n, e in enumerate(views(3, scene=wide))])
    image = nr.Image(movie, spacing=2, units="Å")
    viewer.add_image(np.ones((4, 4)))  # So that the movie is not shown in its true place.
    parts = [nr.Image(e, spacing=2, units="Å") for e in movie] if as_layers else [image]
    for number, part in enumerate(parts):
        nr.write(tmp_path / f"{number}.mrc", part)
    opened = [viewer.open(tmp_path / f"{n}.mrc", plugin=PLUGIN)[0] for n in range(len(parts))]
    viewer.layers.selection = opened
    widget = dock("Average frames")
    mean = widget()
    assert_allclose(mean.data, nr.average_frames(movie), rtol=1e-6)
    assert_allclose(mean.extent.world, opened[0].extent.world[:, -2:])
    assert_allclose([e.y for e in widget.plot.series], [[0, 0, 0], [-2, 0, 2]], atol=0.1)
    assert_array_equal(repeated(viewer, mean), mean.data)
    mean.save(str(tmp_path / "mean.mrc"), plugin=PLUGIN)
    assert nr.read(tmp_path / "mean.mrc").spacing == (2, 2)
    with pytest.raises(ValueError, match="has no frames to average"):
        widget(image=mean)


def test_batch_writes_the_number_type_and_compression_asked_for(viewer, dock, tmp_path):
    viewer.open(write_dates(tmp_path / "in")[0], plugin=PLUGIN)
    dock("Adaptive filter")()
    dock("Batch").update(dtype="int16", compression="zstd")
    with rasterio.open(batch(dock, tmp_path / "in", tmp_path / "out")[1][0].output) as raster:
        assert (raster.dtypes, raster.compression.name) == (("int16",), "zstd")
