"""The PET-CT study has the geometry, contrast and noise it claims."""

import numpy as np
import pytest
from scipy import ndimage

from napari_restore.phantoms import pet_ct


def value_at(phantom, point):
    index = (np.array(point) - phantom.image.origin) / phantom.image.spacing
    return ndimage.map_coordinates(phantom.truth, index[:, None], order=1)[0]


def centroid(image, weights):
    return image.origin + np.multiply(ndimage.center_of_mass(weights), image.spacing)


def test_labels_have_the_place_and_volume_of_each_sphere(study):
    pet = study.pet.image
    assert [sphere.diameter for sphere in study.spheres] == [10, 13, 17, 22, 28, 37]
    for sphere in study.spheres:
        inside = study.labels == sphere.label
        volume = inside.sum() * np.prod(pet.spacing)
        assert volume == pytest.approx(np.pi / 6 * sphere.diameter**3, rel=0.1)
        assert centroid(pet, inside) == pytest.approx(sphere.centre, abs=1)


def test_both_scans_put_the_body_in_one_place(study):
    assert np.all(np.greater(study.pet.image.spacing, study.ct.image.spacing))
    in_pet = centroid(study.pet.image, study.pet.truth > 0.5)
    in_ct = centroid(study.ct.image, study.ct.truth > -500)
    assert in_pet == pytest.approx(in_ct, abs=0.5)


def test_reconstruction_recovers_uptake_and_dims_small_spheres(study):
    truth = study.pet.truth
    assert truth[study.background].mean() == pytest.approx(1, abs=0.01)
    assert truth[study.background].std() < 0.015
    means = [truth[study.labels == sphere.label].mean() for sphere in study.spheres]
    assert means == sorted(means)
    assert 1.5 < means[0] < 2.5
    assert value_at(study.pet, study.spheres[-1].centre) == pytest.approx(4, rel=0.1)


def test_one_sphere_is_hidden_from_the_ct(study):
    shown = [abs(value_at(study.ct, sphere.centre) - 40) > 1 for sphere in study.spheres]
    assert shown == [sphere.in_ct for sphere in study.spheres]
    assert shown.count(False) == 1


def test_bone_shows_in_the_ct_alone(study):
    assert value_at(study.ct, centroid(study.pet.image, study.bone) + np.array([0, 0, 13])) > 600
    np.testing.assert_allclose(study.pet.truth[study.bone], 1, atol=0.04)


def test_pet_noise_is_clinical_correlated_and_grows_with_uptake(study):
    noise = study.pet.image.data - study.pet.truth
    flat = noise[study.background]
    assert abs(flat.mean()) < 0.01
    assert 0.1 < flat.std() < 0.2
    assert noise[study.labels > 0].std() > 1.5 * flat.std()
    for axis in range(3):
        assert np.corrcoef(flat, np.roll(noise, 1, axis)[study.background])[0, 1] > 0.3


def test_ct_noise_is_mild_and_correlated(study):
    noise = study.ct.image.data - study.ct.truth
    tissue = abs(study.ct.truth - 40) < 1
    assert 10 < noise[tissue].std() < 14
    assert np.corrcoef(noise[tissue], np.roll(noise, 1, 2)[tissue])[0, 1] > 0.2


def test_another_seed_is_another_scan_of_the_same_body(study):
    other = pet_ct(rng=1)
    for first, second in ((study.pet, other.pet), (study.ct, other.ct)):
        np.testing.assert_array_equal(first.truth, second.truth)
        noises = [(scan.image.data - scan.truth).ravel() for scan in (first, second)]
        assert abs(np.corrcoef(noises)[0, 1]) < 0.05
