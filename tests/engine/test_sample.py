import dask.array as da
import numpy as np
import pytest

import napari_restore as nr


@pytest.mark.parametrize("padding", [0, np.nan])
@pytest.mark.parametrize("lazy", [False, True])
def test_a_small_region_in_a_large_empty_image_is_found(padding, lazy):
    image = np.full((4000, 4000), padding, np.float32)
    image[1000:1100, 2500:2600] = np.random.default_rng(0).normal(100, 10, (100, 100))
    found = nr.estimate_noise(da.from_array(image, 1500) if lazy else image, "gaussian")
    assert found.sigma == pytest.approx(10, rel=0.05)
