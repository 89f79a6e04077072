"""A tile's memory is used again, but never while anything still looks at it."""

import numpy as np

from napari_restore.engine import recycling

SHAPE = (2, 256, 128)


def test_memory_is_used_again_once_its_last_view_is_gone():
    array = recycling.empty(SHAPE)
    array[...] = 7
    address, view = array.ctypes.data, array[1].T[::2]
    del array
    for other in [recycling.empty(SHAPE) for _ in range(10)]:
        other[...] = 0
    assert (view == 7).all()
    del view
    # Memory that had gone back to the allocator would be taken by this.
    fresh = np.empty(SHAPE)
    assert recycling.empty(SHAPE).ctypes.data == address != fresh.ctypes.data


def test_a_larger_array_than_the_spare_one_is_whole():
    recycling.empty(SHAPE)
    array = recycling.empty((4, 256, 256))
    assert (array.shape, array.dtype, array.flags.writeable) == ((4, 256, 256), float, True)
