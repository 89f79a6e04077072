"""Picking between the two readings of doubtful grain."""

import numpy as np
from qtpy.QtCore import Qt

import napari_restore as nr
from tests.scenes import grainy


def test_the_user_picks_a_reading_and_the_next_run_follows_it(viewer, dock, run, qtbot):
    scene, image = grainy()
    source = viewer.add_image(image)
    widget = dock("Denoise")
    run(widget)
    assert "uncertain" in widget.warning.text()
    cards = widget.readings.gallery.cards
    assert [card.caption for card in cards] == [["Grain is noise"], ["Grain is specimen"]]
    assert cards[0].isVisible()
    assert cards[0].y() == cards[1].y()
    smooth, kept = widget.readings.offered
    assert smooth.crop.data.std() < 0.6 * kept.crop.data.std()

    qtbot.mouseClick(cards[1], Qt.MouseButton.LeftButton)
    assert widget.image.value is source
    assert "Used Gaussian" in run(widget)
    assert widget.warning.isHidden()
    assert not widget.readings.gallery.isVisible()
    np.testing.assert_array_equal(viewer.layers[-1].data, nr.denoise(image, noise=kept.noises[0]))
    assert viewer.layers[-1].data.std() > 0.95 * scene.std()


def test_each_colour_gets_its_own_reading(viewer, dock, run):
    image = grainy()[1]
    viewer.add_image(np.dstack([image, image / 2, image / 4]) / 255, rgb=True)
    widget = dock("Denoise")
    run(widget)
    widget.readings.pick(1)
    sigmas = np.array([each.sigma for each in widget.noise.value])
    np.testing.assert_allclose(sigmas / sigmas[0], (1, 0.5, 0.25), rtol=0.02)


def test_plain_noise_offers_no_choice(viewer, dock, run):
    viewer.add_image(np.random.default_rng(0).normal(100, 5, (96, 96)))
    widget = dock("Denoise")
    run(widget)
    assert not widget.readings.offered
    assert not widget.readings.gallery.isVisible()
