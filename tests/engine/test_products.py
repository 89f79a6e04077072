import numpy as np
import pytest
from numpy.testing import assert_allclose

from napari_restore.engine.products import product


@pytest.mark.parametrize("count", [0, 1, 49, 500])
@pytest.mark.parametrize("shape", [(64,), (64, 2), (64, 63)])
def test_it_is_the_matrix_product(count, shape):
    rng = np.random.default_rng(0)
    rows, matrix = rng.random((count, 64)), rng.random(shape)
    assert_allclose(product(rows, matrix), rows @ matrix)
