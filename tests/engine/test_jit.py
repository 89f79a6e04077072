"""Kernels as stored machine code: what they take, when they are compiled, and where they go."""

import logging
import os
import subprocess
import sys
import threading
import time
from contextlib import suppress

import numpy as np
import psutil
import pytest

import napari_restore as nr
from napari_restore import engine
from napari_restore.denoising.similar_patches import rehearse
from napari_restore.engine.jit import cache, compiler, first_run, jit, subroutine
from napari_restore.engine.jit.arguments import flattened

STEP = 2


@subroutine
def stepped(value):
    return value + STEP


def plus_step(value):
    return stepped(value)


def weighted(values, weight, negate, shift):
    total = shift * 1.0
    for y in range(values.shape[0]):
        for x in range(values.shape[1]):
            total += (10 * y + x) * values[y, x] * weight
    return -total if negate else total


@pytest.fixture
def compilations(tmp_path, monkeypatch):
    """Start from an empty cache, and list what is compiled."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    names, compiled = [], compiler.compiled

    def listed(function, *rest):
        names.append(function.__name__)
        return compiled(function, *rest)

    monkeypatch.setattr(compiler, "compiled", listed)
    return names


def test_arrays_of_any_layout_and_numbers_of_any_type_arrive_whole():
    kernel, values = jit(weighted), np.arange(24.0).reshape(4, 6)
    locked = values.astype(np.uint16)
    locked.flags.writeable = False
    for array in (values, values[::-1, ::2], values.T, locked, values[:0]):
        for numbers in ((0.5, True, 2**40), (np.float32(0.25), np.False_, np.int16(-3))):
            assert kernel(array, *numbers) == pytest.approx(weighted(array * 1.0, *numbers))


def test_a_read_only_array_is_not_written():
    def clear(values):
        values[0] = 0

    values = np.frombuffer(b"12345678", np.uint8)
    with pytest.raises(Exception, match="readonly"):
        jit(clear)(values)
    assert values[0] == ord("1")


def test_what_a_kernel_cannot_take_give_or_do_is_an_error():
    with pytest.raises(TypeError, match="not a str"):
        jit(plus_step)("1")
    with pytest.raises(TypeError, match="must return a number or None"):
        jit(lambda value: (value, value))(1)
    with pytest.raises(RuntimeError, match="NUMBA_DISABLE_JIT=1"):
        jit(lambda step: len(range(0, 5, step)))(0)


def test_a_kernel_is_compiled_once_however_many_threads_ask(compilations):
    kernel, found = jit(plus_step), []
    threads = [threading.Thread(target=lambda: found.append(kernel(1))) for _ in range(4)]
    for action in (threading.Thread.start, threading.Thread.join):
        for thread in threads:
            action(thread)
    assert (found, jit(plus_step)(5), compilations) == ([3] * 4, 7, ["plus_step"])


def test_stored_code_is_not_used_after_a_change(monkeypatch):
    names = {cache.name_of(plus_step, (int,)), cache.name_of(plus_step, (float,))}
    monkeypatch.setitem(globals(), "STEP", 3)  # Only its subroutine names this.
    names.add(cache.name_of(plus_step, (int,)))
    monkeypatch.setitem(globals(), "stepped", lambda value: value - STEP)
    names.add(cache.name_of(plus_step, (int,)))
    monkeypatch.setattr(cache, "_toolchain", lambda: "another processor")
    names.add(cache.name_of(plus_step, (int,)))
    assert len(names) == 5


@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_damaged_file_is_replaced(compilations, tmp_path, kept):
    jit(plus_step)(1)
    [file] = tmp_path.rglob("*.kernel")
    file.write_bytes(file.read_bytes()[: int(kept * file.stat().st_size)])
    assert [jit(plus_step)(1), jit(plus_step)(2)] == [3, 4]
    assert len(compilations) == 2


def test_the_first_folder_that_can_be_written_is_used_and_none_is_needed(
    compilations, tmp_path, monkeypatch
):
    (tmp_path / "file").touch()
    folders = [tmp_path / "file" / "below"]
    monkeypatch.setattr(cache, "_folders", lambda: folders)
    assert jit(plus_step)(1) == 3
    folders.append(tmp_path / "open")
    assert [jit(plus_step)(1), jit(plus_step)(1)] == [3, 3]
    assert len(compilations) == 2


GAMMA = """
import math
from napari_restore.engine.jit import jit
print(jit(lambda x: math.gamma(x))(5.0))
"""


def test_stored_code_that_calls_one_of_numbas_own_functions_runs(compilations, capsys):
    exec(GAMMA, {})
    later = subprocess.check_output([sys.executable, "-c", GAMMA], text=True)
    assert later == capsys.readouterr().out == "24.0\n"


def test_compiling_is_announced_once_and_only_on_request(compilations, caplog, monkeypatch):
    monkeypatch.setattr(first_run.LOG, "disabled", False)
    for name in ("_wanted", "_given"):
        monkeypatch.setattr(first_run, name, threading.Event())
    counts = []
    with caplog.at_level(logging.WARNING):
        for value in (1, 1, 1.0, np.float32(1)):
            jit(plus_step)(value)
            first_run.announce_compiling()
            counts.append(caplog.text.count("is compiling"))
    assert counts == [0, 0, 1, 1]


def test_the_rehearsal_compiles_what_the_denoiser_calls(monkeypatch):
    calls = []
    monkeypatch.setattr(engine.jit, "flattened", lambda a: calls.append(flattened(a)) or calls[-1])
    rehearse()
    rehearsed = {kinds for kinds, _ in calls}
    calls.clear()
    nr.denoise(np.random.default_rng(0).normal(size=(48, 48)), noise=nr.Gaussian(1), workers=1)
    assert len(rehearsed) == 2
    assert rehearsed < {kinds for kinds, _ in calls}


ENDLESS = """
import os, pathlib, time
def rehearse():
    pathlib.Path("writing").write_text(str(os.getpid()))
    os.rename("writing", "pid")
    time.sleep(600)
"""
FIRST = """
import os, time, endless
from napari_restore.engine.jit import first_run
first_run.announce_compiling(endless.rehearse)
first_run.compiling()
while not os.path.exists("pid"):
    time.sleep(0.05)
os._exit(0)
"""


def test_a_rehearsal_runs_in_a_process_that_ends_with_the_first(tmp_path, monkeypatch):
    (tmp_path / "endless.py").write_text(ENDLESS)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    subprocess.run([sys.executable, "-c", FIRST], cwd=tmp_path, check=True, timeout=60)
    with suppress(psutil.NoSuchProcess):
        second = psutil.Process(int((tmp_path / "pid").read_text()))
        while second.status() != psutil.STATUS_ZOMBIE:
            assert time.time() < second.create_time() + 60
            time.sleep(0.05)


RUN = """
import sys, zlib, numpy as np, napari_restore as nr
image = np.random.default_rng(0).poisson(np.linspace(10, 60, 64), (64, 64)).astype(np.float32)
for method in (nr.lee, nr.refined_lee, nr.sigma_filter, nr.sgs_wiener, nr.denoise):
    print(zlib.crc32(method(image).tobytes()))
"""


def test_a_later_process_gets_the_same_values_without_numba(capsys):
    exec(RUN, {})
    command = [sys.executable, "-c", RUN + "print('numba' in sys.modules)"]
    assert subprocess.check_output(command, text=True) == capsys.readouterr().out + "False\n"
