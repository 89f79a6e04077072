"""A stack of dates, channels or colours that is taken for a volume."""

from functools import partial

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import napari_restore as nr
from napari_restore import phantoms
from napari_restore.cli import main
from napari_restore.workflow.catalogue import METHODS

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:The noise is uncertain")


def rng():
    return np.random.default_rng(0)


def texture(shape, sigma):
    field = ndimage.gaussian_filter(rng().normal(size=shape), sigma)
    return field / field.std()


def dates(count=8, side=64):
    """The same fields, wetter or drier on each date."""
    ground, random = 0.1 * np.exp(0.3 * texture((side, side), 4)), rng()
    return (
        ground * random.lognormal(0, 0.3, (count, 1, 1)) * random.gamma(5, 0.2, (count, side, side))
    )


@pytest.mark.parametrize("entry", METHODS, ids=lambda entry: entry.name)
def test_every_method_warns_once_of_dates(entry):
    method = partial(entry.function, **({"psf": 1.0} if entry.name == "deblur" else {}))
    with pytest.warns(UserWarning, match=r"8 planes look like separate.*axes=\(-2, -1\)") as raised:
        method(dates(side=48))
    assert len(raised) == 1


@pytest.mark.parametrize(
    ("stack", "axes"),
    [
        (dates()[0] * np.array([1, 0.2])[:, None, None], (-2, -1)),
        (rng().poisson(20 * np.exp(texture((6, 96, 96), (0, 8, 8)))), (-2, -1)),
        (data.astronaut()[:256, 100:356], (-3, -2)),
        (da.from_array(dates(), 32), (-2, -1)),
    ],
    ids=["polarisations", "channels", "colours", "lazy"],
)
def test_the_advice_ends_the_warning(stack, axes):
    with pytest.warns(UserWarning, match="separate images") as raised:
        nr.lee(stack)
    assert any(f"axes={axes}" in str(each.message) for each in raised)
    nr.lee(stack, axes=axes)


def test_the_advice_works_on_the_command_line(tmp_path, capsys):
    nr.write(tmp_path / "in.tif", dates())
    line = ["lee", str(tmp_path / "in.tif"), "-o", str(tmp_path / "out.tif"), "--overwrite"]
    assert main(line) == 0
    assert "--axes -2,-1 " in capsys.readouterr().err
    assert main([*line, "--axes", "-2,-1"]) == 0
    assert not capsys.readouterr().err


VOLUMES = {
    "noise": lambda: rng().normal(size=(20, 64, 64)),
    "a little noise": lambda: rng().normal(size=(2, 32, 32)),
    "noise correlated within slices": lambda: texture((20, 96, 96), (0, 2, 2)),
    "tissue": lambda: rng().poisson(200 * np.exp(texture((24, 64, 64), (2, 6, 6)))),
    "three slices": lambda: texture((24, 64, 64), 8)[10:13],
    "fading with depth": lambda: rng().poisson(
        np.geomspace(900, 50, 12)[:, None, None], (12, 64, 64)
    ),
    "two slabs": lambda: rng().normal(np.repeat([50, 150], 6)[:, None, None], 5, (12, 64, 64)),
    "PET": lambda: phantoms.pet_ct().pet.image.data,
    "thick slices": lambda: nr.Image(dates(), spacing=(10, 1, 1)),
}


@pytest.mark.parametrize("name", VOLUMES)
def test_a_volume_gives_no_warning(name):
    nr.lee(VOLUMES[name](), noise=nr.Gaussian(1))
