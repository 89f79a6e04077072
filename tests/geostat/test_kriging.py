import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pykrige.ok import OrdinaryKriging
from pykrige.ok3d import OrdinaryKriging3D

import napari_restore as nr
from napari_restore.engine import Scene
from napari_restore.geostat.kriging import LANES, Search, krige, workspace
from napari_restore.geostat.sequential import KNOWN, NEVER, follow_path


def paper(points, variogram):
    """Solve Pham's (17) to (19) for a target at the origin, with (19)'s sign of λ."""
    n = len(points)
    system = np.ones((n + 1, n + 1))
    system[:n, :n] = variogram(np.linalg.norm(points[:, None] - points, axis=-1))
    system[n, n] = 0
    to_target = variogram(np.linalg.norm(points, axis=-1))
    *weights, lagrange = np.linalg.solve(system, np.append(to_target, 1))
    return np.array(weights), weights @ to_target + lagrange


def solved(variogram, spacing, n, seed):
    """Yield the points, weights and variance of each lane's random neighbourhood."""
    rng = np.random.default_rng(seed)
    search = Search.of(Scene(np.ones((20,) * len(spacing)), spacing=spacing).grid, 150)
    table, places = search.covariances(variogram)
    chosen = np.stack([rng.permutation(len(places))[:n] for _ in range(LANES)], axis=1)
    counts = rng.integers(min(n, 4), n + 1, LANES)
    matrix, weights = workspace(n)
    krige(table, places[chosen], counts, matrix, weights)
    for lane, count in enumerate(counts):
        points = search.offsets[chosen[:count, lane], -len(spacing) :] * np.array(spacing, float)
        yield points, weights[:count, lane], weights[n, lane]


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    model=st.sampled_from(["spherical", "exponential", "gaussian"]),
    nugget=st.floats(0.001, 2),
    reach=st.floats(0.5, 60),
    spacing=st.sampled_from([(1, 1), (0.5, 2), (3, 1, 1)]),
    n=st.integers(1, 25),
    seed=st.integers(0, 99),
)
def test_equals_a_direct_solve_of_the_paper(model, nugget, reach, spacing, n, seed):
    variogram = nr.Variogram(model, nugget=nugget, sill=2, range=reach)
    for points, weights, variance in solved(variogram, spacing, n, seed):
        want_weights, want_variance = paper(points, variogram)
        assert_allclose(weights, want_weights, atol=1e-9)
        assert variance == pytest.approx(want_variance, rel=1e-9)


@pytest.mark.parametrize("spacing", [(1, 1.5), (2, 1, 1)])
@pytest.mark.parametrize("model", ["spherical", "exponential", "gaussian"])
def test_agrees_with_pykrige(model, spacing):
    variogram = nr.Variogram(model, nugget=0.2, sill=1.5, range=9)
    # PyKrige's Gaussian model is exp(−(7h / 4r)²), where ours is exp(−3 (h / r)²).
    reach = 9 * 7 / 4 / 3**0.5 if model == "gaussian" else 9
    parameters = {"nugget": 0.2, "sill": 1.5, "range": reach}
    peer = OrdinaryKriging if len(spacing) == 2 else OrdinaryKriging3D
    for points, weights, variance in solved(variogram, spacing, 16, 0):
        values = np.random.default_rng(1).normal(size=len(points))
        kriging = peer(*points.T, values, variogram_model=model, variogram_parameters=parameters)
        estimate, want_variance = kriging.execute("points", *np.zeros((len(spacing), 1)))
        assert weights @ values == pytest.approx(estimate[0], abs=1e-9)
        assert variance == pytest.approx(want_variance[0], rel=1e-9)


@pytest.mark.parametrize(("shape", "known"), [((1, 14, 17), 0.3), ((5, 6, 7), 0.02)])
def test_path_equals_visiting_the_pixels_one_by_one(shape, known):
    rng, neighbors = np.random.default_rng(0), 9
    variogram = nr.Variogram(nugget=0.1, sill=1, range=6)
    search = Search.of(Scene(np.ones(shape)).grid, 60)
    turns = np.where(
        rng.random(shape) < known, KNOWN, 1 + rng.permutation(np.prod(shape)).reshape(shape)
    )
    turns[0, :2, :3] = NEVER
    turns = np.pad(turns, [(r, r) for r in search.radius], constant_values=NEVER).astype(np.int32)
    start = rng.normal(size=turns.shape)
    targets = np.flatnonzero((turns > KNOWN) & (turns < NEVER))

    want, done = start.copy(), turns == KNOWN
    for target in sorted(targets, key=turns.flat.__getitem__):
        here = np.unravel_index(target, turns.shape)
        near = search.offsets[done[tuple((here + search.offsets).T)]][:neighbors]
        if len(near) >= 4:
            weights, variance = paper(near, variogram)
        else:
            between = 1 - variogram(np.linalg.norm(near[:, None] - near, axis=-1))
            to_target = 1 - variogram(np.linalg.norm(near, axis=-1))
            weights = np.linalg.solve(between, to_target)
            variance = 1 - weights @ to_target
        want[here] = weights @ want[tuple((here + near).T)] + variance**0.5 * start[here]
        done[here] = True

    got = start.flatten()
    tables = (search.flat(turns.shape), *search.covariances(variogram))
    follow_path(got, turns.ravel(), targets, *tables, *workspace(neighbors))
    assert_allclose(got, want.ravel(), atol=1e-10)


def test_search_goes_outwards_in_physical_distance():
    search = Search.of(Scene(np.ones((9, 40, 40)), spacing=(4, 1, 1)).grid, 200)
    distances = np.linalg.norm(search.offsets * (4, 1, 1), axis=1)
    box = np.indices((5, 21, 21)).reshape(3, -1).T - (2, 10, 10)
    every = np.sort(np.linalg.norm(box * (4, 1, 1), axis=1))[1:]
    assert len(distances) >= 200
    assert_allclose(distances, every[: len(distances)])
