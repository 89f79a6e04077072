import dataclasses

import numpy as np
import pint
import pytest

from napari_restore.io import Image, units


def test_defaults_describe_an_uncalibrated_array():
    image = Image(np.zeros((2, 3, 4, 5)))
    assert (image.axes, image.spatial_axes) == ("izyx", (1, 2, 3))
    assert image.units == (None,) * 4
    np.testing.assert_array_equal(image.affine, np.eye(5))
    assert np.asarray(image) is image.data


def test_an_affine_is_split_and_rebuilt():
    affine = np.array([[0, -2.0, 7], [3, 0.5, -1], [0, 0, 1]])
    image = Image.from_affine(np.zeros((4, 4)), affine)
    assert image.spacing == pytest.approx((3, np.hypot(2, 0.5)))
    result = dataclasses.replace(image, data=np.ones((4, 4)))
    np.testing.assert_allclose(result.affine, affine)


@pytest.mark.parametrize(
    "fields",
    [
        {"axes": "zyx"},
        {"axes": "xx"},
        {"spacing": (1, 2, 3)},
        {"spacing": (1, -2)},
        {"origin": (0, np.nan)},
        {"direction": np.eye(3)},
    ],
)
def test_a_wrong_field_is_named(fields):
    with pytest.raises(ValueError, match=next(iter(fields))):
        Image(np.zeros((4, 4)), **fields)


def test_units_agree_with_pint():
    quantity = pint.get_application_registry().Quantity
    for spelling in ["A", "Angstrom", "microns", "μm", "um", "metre", "US survey foot", "km", "in"]:
        in_metres = quantity(1, units.symbol(spelling)).to("m").magnitude
        assert units.factor(spelling, "m") == pytest.approx(in_metres, rel=1e-12, abs=0)
    assert quantity(1, units.symbol("1 / nm")).check("1/[length]")
    assert units.symbol("pixels") is None
    assert units.factor("s", "m") is None
