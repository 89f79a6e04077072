import pytest

from napari_restore import phantoms


@pytest.fixture(scope="package")
def study():
    return phantoms.pet_ct()
