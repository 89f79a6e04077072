import dataclasses
import json
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import napari_restore as nr
from napari_restore.workflow.catalogue import METHODS
from napari_restore.workflow.recipe import Step, describe_noise, run_step, script_of

FIXTURES = Path(__file__).parent / "fixtures"


def noisy(sigma=5.0, shape=(64, 64), seed=0):
    return np.random.default_rng(seed).normal(100, sigma, shape)


def run(script, **variables):
    exec(script, variables)
    return variables["result"]


def test_a_recipe_is_its_methods_in_order():
    data = noisy()
    recipe = nr.Recipe([("lee", {"size": 5}), Step("wiener")])
    assert_array_equal(recipe.apply(data), nr.wiener(nr.lee(data, 5)))


def test_an_image_lends_its_geometry_and_keeps_it():
    data = noisy(shape=(2, 6, 24, 24))
    data[0, 0, 0, 0] = -1
    image = nr.Image(data, axes="czyx", spacing=(1, 3, 1, 1), origin=(0, 5, 6, 7), nodata=-1)
    result = nr.Recipe([("lee", {"noise": nr.Gaussian(5)})]).apply(image)
    told = {"axes": (1, 2, 3), "spacing": (3, 1, 1), "nodata": -1}
    assert_array_equal(result.data, nr.lee(data, noise=nr.Gaussian(5), **told))
    assert_array_equal(result.affine, image.affine)
    ran = result.record["steps"][0]["run"]
    assert (ran["axes"], ran["spacing"], ran["nodata"]) == ([1, 2, 3], [3, 1, 1], -1)


def test_a_bare_array_of_four_dimensions_must_name_its_axes():
    with pytest.raises(ValueError, match="Say which are spatial"):
        nr.Recipe([("lee", {})]).apply(np.zeros((2, 3, 8, 8)))


def test_defaults_are_written_out():
    assert Step("lee").to_dict() == {"method": "lee", "parameters": {"size": 7, "noise": "auto"}}


def test_a_record_holds_earlier_steps_and_each_channels_noise():
    image = nr.Image(np.stack([noisy(2), noisy(8)]), axes="cyx")
    first = run_step(Step("lee", {"noise": "gaussian"}), image)
    record = run_step(Step("wiener"), first).record
    assert [step["method"] for step in record["steps"]] == ["lee", "wiener"]
    assert len(first.record["steps"]) == 1
    sigmas = [each["noise"]["sigma"] for each in record["steps"][0]["run"]["found"]]
    assert_allclose(sigmas, [2, 8], rtol=0.1)
    assert describe_noise(record).startswith("lee: Gaussian noise, σ = ")
    assert json.loads(json.dumps(record, allow_nan=False)) == record


def test_noise_is_estimated_afresh_or_fixed():
    record = nr.Recipe([("lee", {"noise": "gaussian"})]).apply(nr.Image(noisy(2))).record
    found = nr.estimate_noise(noisy(2), "gaussian")
    other = noisy(10, seed=1)
    afresh, fixed = (nr.Recipe.from_dict(record, fixed_noise=each) for each in (False, True))
    assert_array_equal(afresh.apply(other), nr.lee(other, noise="gaussian"))
    assert_array_equal(fixed.apply(other), nr.lee(other, noise=found))
    with pytest.raises(ValueError, match="no measured noise"):
        nr.Recipe.from_dict(afresh.to_dict(), fixed_noise=True)


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)
def test_every_method_is_repeated_exactly_from_a_written_file(method, tmp_path):
    power = np.random.default_rng(0).gamma(4, 25, (2, 32, 40)) * [[[1.0]], [[3.0]]]
    power[0, 5, 5] = -9999
    nr.write(tmp_path / "in.tif", nr.Image(power, axes="cyx", spacing=(1, 2, 1), nodata=-9999))
    step = Step(method.name, {"psf": 1.0} if method.name == "deblur" else {})
    result = run_step(step, nr.read(tmp_path / "in.tif"))
    nr.write(tmp_path / "out.tif", result)

    assert nr.Recipe.load(tmp_path / "out.tif").steps == (step,)
    script = script_of(nr.read(tmp_path / "out.tif").record, tmp_path / "in.tif")
    assert_array_equal(run(script).data, result.data)


def test_a_long_lazy_series_is_repeated_exactly():
    frames = np.stack([noisy(1 + frame, (24, 24), frame) for frame in range(10)])
    image = nr.Image(da.from_array(frames, chunks=(1, 24, 24)), axes="tyx")
    result = nr.Recipe([("lee", {"noise": "gaussian"})]).apply(image)
    assert isinstance(result.data, da.Array)
    assert_array_equal(run(script_of(result.record), image=image).data, result.data)


def test_a_script_keeps_a_files_name_as_text(tmp_path):
    source = tmp_path / "é'); raise SystemExit #\" x.tif"
    nr.write(source, noisy())
    recipe = nr.Recipe([("lee", {"nodata": float("nan")}), ("wiener", {})])
    run(recipe.to_python(source, tmp_path / "out.npy"))
    assert_array_equal(np.load(tmp_path / "out.npy"), recipe.apply(noisy()))


def test_an_image_sized_parameter_is_named_and_must_be_supplied_again():
    image, smooth = nr.Image(noisy()), np.full((64, 64), 100.0)
    result = run_step(Step("postfilter"), image, {"initial": smooth})
    assert_array_equal(result.data, nr.postfilter(image.data, smooth))
    recipe = nr.Recipe.from_dict(result.record)
    assert recipe.inputs == ("initial",)
    assert_array_equal(recipe.apply(image, inputs={"initial": smooth}).data, result.data)
    repeated = run(script_of(result.record), image=image, initial=nr.Image(smooth))
    assert_array_equal(repeated.data, result.data)

    again = run_step(Step("postfilter"), result, {"initial": smooth + 1})
    assert nr.Recipe.from_dict(again.record).inputs == ("initial", "initial_2")
    with pytest.raises(ValueError, match="--input initial=FILE"):
        recipe.apply(image)
    with pytest.raises(ValueError, match="no input 'guide'"):
        recipe.apply(image, inputs={"initial": smooth, "guide": smooth})
    with pytest.raises(TypeError, match="a recipe does not hold"):
        Step("postfilter", {"initial": smooth})


def test_a_point_spread_function_is_stored(tmp_path):
    psf = np.random.default_rng(0).random((3, 5))
    nr.Recipe([("deblur", {"psf": psf})]).save(tmp_path / "r.json")
    loaded = nr.Recipe.load(tmp_path / "r.json")
    assert loaded.inputs == ()
    assert_array_equal(loaded.steps[0].parameters["psf"], psf)


def test_a_map_marks_missing_pixels_with_nan():
    data = noisy()
    data[2, 2] = 0
    result = run_step(Step("postfilter", {"output": "weight"}), nr.Image(data, nodata=0))
    assert np.isnan(result.nodata)
    assert np.isnan(result.data[2, 2])


def test_progress_rises_through_the_steps_and_can_cancel():
    recipe, seen = nr.Recipe([("lee", {}), ("wiener", {})]), []
    recipe.apply(noisy(), progress=lambda done, total: seen.append(done / total))
    assert seen == sorted(seen)
    assert (seen[0], seen[-1]) == (0, 1)
    with pytest.raises(nr.Cancelled):
        recipe.apply(noisy(), progress=lambda done, total: done / total < 0.5)


positive = st.floats(1e-12, 1e12)
noises = st.one_of(
    st.sampled_from(["auto", "poisson"]),
    st.builds(nr.Gaussian, st.none() | positive, correlation=st.tuples(st.floats(0, 0.9))),
    st.builds(nr.Poisson, positive, st.none() | st.floats(-1e9, 1e9), positive),
    st.lists(st.builds(nr.Speckle, positive, st.just("db")), min_size=1, max_size=3),
)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(noises, st.none() | st.floats() | st.integers(), st.lists(st.integers(1, 9), min_size=1))
def test_any_step_survives_strict_json(noise, nodata, size):
    recipe = nr.Recipe([("lee", {"noise": noise, "nodata": nodata, "size": size})])
    back = nr.Recipe.from_dict(json.loads(json.dumps(recipe.to_dict(), allow_nan=False)))
    assert repr(back) == repr(recipe)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_a_recipe_saved_by_notepad_loads(encoding, tmp_path):
    text = (FIXTURES / "recipe_v1.json").read_text().replace("\n", "\r\n")
    (tmp_path / "r.json.txt").write_bytes(text.encode(encoding))
    assert nr.Recipe.load(tmp_path / "r.json.txt") == nr.Recipe.load(FIXTURES / "recipe_v1.json")


def one_step(step):
    return f'{{"version": 1, "steps": [{step}]}}'


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "is empty"),
        ("[1]", "not a recipe"),
        ('{"version": 2, "stages": []}', "version 2, which is newer"),
        ('{"steps": [{"method": "lee"}]}', 'needs "version": 1'),
        ('{"version": 1, "step": []}', "Did you mean 'steps'"),
        ('{"version": 1, "steps": []}', 'needs "steps"'),
        ('{"version": 1,\n"steps": [,]}', "line 2 is not valid JSON"),
        ('{"version": 1, "version": 1}', "given twice"),
        ("[" * 100_000, "nested too deeply"),
        (one_step('"lee"'), "Step 1: A step must be like"),
        (one_step('{"method": "leee"}'), "Did you mean 'lee'"),
        (one_step('{"method": "write"}'), "no method 'write'"),
        (one_step('{"method": "deblur"}'), "deblur needs psf"),
        (one_step('{"method": "lee", "paramters": {}}'), "Did you mean 'parameters'"),
        (one_step('{"method": "lee", "run": 3}'), '"run" is not as'),
        (one_step('{"method": "lee", "parameters": {"sise": 5}}'), "Did you mean 'size'"),
        (one_step('{"method": "lee", "parameters": {"size": "5"}}'), "whole number, not '5'"),
        (one_step('{"method": "lee", "parameters": {"noise": "pink"}}'), "not 'pink'"),
        (
            one_step('{"method": "lee", "parameters": {"noise": {"model": "speckle", "look": 4}}}'),
            "Did you mean 'looks'",
        ),
        (one_step('{"method": "postfilter", "parameters": {"initial": "f()"}}'), "plain name"),
        (one_step('{"method": "postfilter", "parameters": {"constrained": "no"}}'), "True, False"),
    ],
    ids=lambda value: value[-40:],
)
def test_a_faulty_recipe_gets_one_line_with_its_name(text, words, tmp_path):
    (tmp_path / "faulty.json").write_text(text)
    with pytest.raises(ValueError, match=r"^\S*faulty\.json: [^\n]*$") as caught:
        nr.Recipe.load(tmp_path / "faulty.json")
    assert words in str(caught.value)


def test_an_image_from_elsewhere_holds_no_recipe(tmp_path):
    nr.write(tmp_path / "plain.tif", noisy())
    with pytest.raises(ValueError, match="holds no recipe"):
        nr.Recipe.load(tmp_path / "plain.tif")


def test_saving_replaces_a_file_only_when_asked(tmp_path):
    (tmp_path / "r.json").write_text("mine")
    with pytest.raises(FileExistsError):
        nr.Recipe([("lee", {})]).save(tmp_path / "r.json")
    assert (tmp_path / "r.json").read_text() == "mine"


def test_version_1_files_still_give_their_result():
    """Every later release must pass this with the fixtures as they are."""
    y, x = np.indices((24, 32))
    counts = (2 * (20 + 10 * (x > 15) + (7 * x * x + 13 * y * y + 5 * x * y) % 11)).astype("int16")
    counts[3, 4] = -9999
    written = nr.read(FIXTURES / "restored_v1.tif")
    image = dataclasses.replace(written, data=counts, nodata=None, record=None)

    recipe = nr.Recipe.load(FIXTURES / "recipe_v1.json")
    assert nr.Recipe.load(FIXTURES / "restored_v1.tif") == recipe
    assert (written.nodata, written.units) == (-9999, ("nm", "nm"))
    assert_allclose(recipe.apply(image).data, written.data, rtol=1e-5)
    assert_allclose(run(script_of(written.record), image=image).data, written.data, rtol=1e-5)
