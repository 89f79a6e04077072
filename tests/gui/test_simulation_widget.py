"""The Simulation filter widget."""

import numpy as np
from scipy.ndimage import gaussian_filter

import napari_restore as nr


def field(shape=(40, 48)):
    rng = np.random.default_rng(0)
    return 100 + 60 * gaussian_filter(rng.standard_normal(shape), 2) + rng.normal(0, 2, shape)


def test_it_adds_what_the_library_gives_and_plots_the_fit(viewer, dock, run):
    image = field()
    source = viewer.add_image(image, name="a", scale=(2, 2), translate=(5, 7), units="nm")
    widget = dock("Simulation filter")
    options = {"realizations": 3, "rng": 4, "variogram": "exponential"}
    widget.load("blue_average", options)
    widget.add_realizations.value = True
    run(widget)

    found = nr.sgs_variance(image, spacing=2, keep_realizations=True, **options)
    expected = {
        "a (blue average)": nr.blue_average(image, spacing=2, **options),
        "a (simulated variance)": found.variance,
        "a (realisations)": found.realizations,
    }
    for name, data in expected.items():
        layer = viewer.layers[name]
        np.testing.assert_allclose(layer.data, data)
        np.testing.assert_allclose(layer.extent.world[:, -2:], source.extent.world)
    assert viewer.layers.selection.active.name == "a (blue average)"
    along_y, _, fit = widget.plot.series
    np.testing.assert_allclose(along_y.y, found.variogram.per_axis[0].semivariances)
    np.testing.assert_allclose(fit.y, found.variogram(fit.x))
    assert f"range {found.variogram.range:.4g} nm" in widget.fit.text()


def test_with_a_variance_map_given_nothing_more_is_added(viewer, dock, run):
    variance = viewer.add_image(np.ones((2, 40, 48)))
    viewer.add_image(field((2, 40, 48)), axis_labels="tyx")
    widget = dock("Simulation filter")
    widget.form.options = {"variance": variance}
    assert widget.add_variance.native.isHidden()
    run(widget)
    assert len(viewer.layers) == 3
    assert "of the first image" in widget.fit.text()


def test_a_constant_image_is_kept_with_no_plot(viewer, dock, run, notifications):
    viewer.add_image(np.full((20, 20), 3.0), name="a")
    widget = dock("Simulation filter")
    run(widget)
    assert (viewer.layers["a (sgs wiener)"].data == 3).all()
    assert not notifications


def test_cancel_adds_nothing(viewer, dock, wait):
    viewer.add_image(field())
    widget = dock("Simulation filter")
    widget.run()
    widget.cancel_button.click()
    wait(widget)
    assert len(viewer.layers) == 1
    assert widget.run_button.isEnabled()


def test_a_stack_too_large_for_memory_is_refused_at_once(viewer, dock, run, notifications):
    viewer.add_image(field())
    widget = dock("Simulation filter")
    widget.form.options = {"realizations": 10**9}
    widget.add_realizations.value = True
    assert "Ask for fewer" in run(widget)
    assert len(notifications) == 1
