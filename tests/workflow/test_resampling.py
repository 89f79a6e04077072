import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import napari_restore as nr


def ramp(shape, **placement):
    """An image whose values are one linear function of the position in millimetres."""
    grid = nr.Image(np.zeros(shape), **{"units": "mm"} | placement)
    indices = np.reshape([*np.indices(shape), np.ones(shape)], (len(shape) + 1, -1))
    world = (grid.affine @ indices)[:-1] * {"mm": 1, "cm": 10}[grid.units[0]]
    grid.data[...] = (np.arange(1.0, len(shape) + 1) @ world).reshape(shape)
    return grid


def test_a_linear_field_is_the_same_on_a_rotated_flipped_grid_in_other_units():
    cos, sin = np.cos(0.4), np.sin(0.4)
    turned = [[-1, 0, 0], [0, cos, -sin], [0, sin, cos]]
    ct = ramp((30, 70, 70), spacing=(0.2, 0.1, 0.1), origin=(-3, -3.5, -3.5), units="cm")
    pet = ramp((5, 6, 7), spacing=(3, 4, 4), origin=(6, -6, -14), direction=turned)
    result = nr.resample(ct, pet)
    assert_allclose(result.data, pet.data, atol=1e-3)
    assert_allclose(result.affine, pet.affine)


def test_fine_detail_is_averaged_not_aliased():
    stripes = nr.Image(np.tile([0.0, 1.0], (64, 32)), units="mm")
    coarse = nr.Image(np.zeros((10, 10)), spacing=4, origin=12, units="mm")
    assert_allclose(nr.resample(stripes, coarse).data, 0.5, atol=0.01)


def test_what_is_missing_or_not_covered_is_nan_and_spoils_nothing():
    data = np.full((20, 20), 7, np.int16)
    data[:, :6] = -9999
    guide = nr.Image(data, units="mm", nodata=-9999)
    result = nr.resample(guide, nr.Image(np.zeros((5, 14)), spacing=2, units="mm")).data
    assert_allclose(result, np.tile([np.nan] * 3 + [7] * 7 + [np.nan] * 4, (5, 1)), rtol=1e-6)


def test_an_image_on_the_grid_or_without_a_placement_is_taken_as_it_is():
    like = ramp((8, 8), spacing=2, origin=5)
    lazy = nr.Image(da.ones((8, 8)), spacing=0.2, origin=0.5, units="cm")
    assert nr.resample(lazy, like).data is lazy.data
    assert_array_equal(nr.resample(nr.Image(like.data + 1), like).data, like.data + 1)


def test_one_shape_in_two_places_is_resampled_with_a_warning():
    like = ramp((8, 8), origin=1)
    with pytest.warns(UserWarning, match="placed differently"):
        assert_allclose(nr.resample(ramp((8, 8)), like).data[:7, :7], like.data[:7, :7])


@pytest.mark.parametrize(
    ("image", "words"),
    [
        (nr.Image(np.ones((5, 5))), "no pixel size or position"),
        (ramp((5, 5), origin=900), "do not overlap"),
        (ramp((5, 5, 5)), "two planes or two volumes"),
        (nr.Image(np.ones((2, 5, 5)), axes="cyx", units="mm"), "several channels"),
        (nr.Image(np.ones((8, 8)), geometry={"geo": {"crs": "EPSG:4326"}}), "map projections"),
    ],
)
def test_what_cannot_be_placed_is_refused(image, words):
    like = ramp((8, 8), geometry={"geo": {"crs": "EPSG:32633"}})
    with pytest.raises(ValueError, match=words):
        nr.resample(image, like)
