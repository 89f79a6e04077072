"""Time and memory of ``napari-restore lee`` on files larger than it may hold, and on a cluster.

    python benchmarks/scale.py [usual] [cluster] [tenfold] [--scratch FOLDER]

The data is made in a scratch folder and deleted. "tenfold" needs about 45 GB there, and runs only
when named. Each run is a process of its own, start-up included. Needs Linux or macOS.
"""

import argparse
import math
import multiprocessing
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from harness import table

COMMAND = [sys.executable, "-m", "napari_restore", "lee", "--quiet"]
COPY = "import sys, napari_restore as nr; nr.write(sys.argv[2], nr.read(sys.argv[1], lazy=True))"


class Case(NamedTuple):
    title: str
    suffix: str
    shape: tuple[int, ...]
    dtype: str
    chunks: tuple[int, ...]

    def times(self, factor: float) -> "Case":
        """Grow every axis alike, to `factor` times the pixels."""
        growth = factor ** (1 / len(self.shape))
        return self._replace(shape=tuple(round(length * growth) for length in self.shape))


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    mebibytes: float


CASES = (
    Case("Zarr plane", ".zarr", (16384, 32768), "float32", (1024, 1024)),
    Case("Zarr volume", ".zarr", (512, 1024, 1024), "float32", (64, 128, 128)),
    Case("GeoTIFF in strips", ".tif", (16000, 25000), "uint16", (256, 25000)),
    Case("GeoTIFF in tiles", ".tif", (16000, 25000), "float32", (512, 512)),
)


def make(case: Case, path: Path) -> None:
    """Write fields of four-look speckle with the format's own library; integers are amplitude."""
    import rasterio
    import zarr
    from rasterio.windows import Window

    rng = np.random.default_rng(0)
    pool = rng.gamma(4, 1 / 4, 2 * math.prod(case.chunks)).astype(np.float32)

    def pieces() -> Iterator[tuple[tuple[slice, ...], np.ndarray]]:
        counts = [-(-length // step) for length, step in zip(case.shape, case.chunks, strict=True)]
        for cell in np.ndindex(*counts):
            spans = zip(cell, case.chunks, case.shape, strict=True)
            box = tuple(slice(i * step, min((i + 1) * step, n)) for i, step, n in spans)
            shape = [part.stop - part.start for part in box]
            speckle = pool[rng.integers(pool.size // 2) :][: math.prod(shape)].reshape(shape)
            power = speckle * (1 + np.arange(box[-1].start, box[-1].stop, dtype="f4") // 300 % 4)
            yield box, power if case.dtype == "float32" else (100 * power**0.5).astype(case.dtype)

    if case.suffix == ".zarr":
        store = zarr.create_array(path, shape=case.shape, chunks=case.chunks, dtype=case.dtype)
        for box, values in pieces():
            store[box] = values
        return
    tiles = {"tiled": True, "blockysize": case.chunks[0], "blockxsize": case.chunks[1]}
    layout = tiles if case.chunks[0] == case.chunks[1] else {}
    placement = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 3e5, 0, -10, 6e6)}
    with rasterio.open(
        path, "w", "GTiff", *case.shape[::-1], 1, dtype=case.dtype, **placement, **layout
    ) as raster:
        for box, values in pieces():
            raster.write(values, 1, window=Window.from_slices(*box))


def made(case: Case, folder: Path) -> Path:
    """Make the data in another process, because a child inherits its parent's peak memory."""
    needed = math.prod(case.shape) * (np.dtype(case.dtype).itemsize + 4)
    if shutil.disk_usage(folder).free < 1.05 * needed:
        sys.exit(f"{case.title} needs {needed / 1e9:.0f} GB in {folder}. Name another --scratch.")
    path = folder / f"input{case.suffix}"
    maker = multiprocessing.get_context("spawn").Process(target=make, args=(case, path))
    maker.start()
    maker.join()
    if maker.exitcode:
        sys.exit(f"Could not make {path}.")
    os.sync()
    return path


def cost(*command: object) -> Cost:
    start = time.perf_counter()
    process = subprocess.Popen([str(word) for word in command])
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"Failed: {command}")
    peak = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Cost(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak)


def remove(path: Path) -> None:
    shutil.rmtree(path) if path.is_dir() else path.unlink()
    os.sync()


def against_a_copy(case: Case, folder: Path, turns: int) -> list[object]:
    """Give the median of several turns, because the disk's speed drifts."""
    source, output = made(case, folder), folder / f"output{case.suffix}"

    def run(*command: object) -> Cost:
        spent = cost(*command, output)
        remove(output)
        return spent

    commands = (sys.executable, "-c", COPY, source), (*COMMAND, source, "-o")
    costs = [[run(*command) for command in commands] for _ in range(turns)]
    copy, lee = map(Cost._make, np.median(costs, 0))
    remove(source)
    size = math.prod(case.shape) * np.dtype(case.dtype).itemsize / 2**30
    times = [copy.seconds, lee.seconds, lee.seconds / copy.seconds]
    shape = " × ".join(f"{length:,}" for length in case.shape)
    cpu = f"{copy.cpu_seconds:.1f}, {lee.cpu_seconds:.1f}"
    return [case.title, f"{shape} {case.dtype}", size, *times, cpu, round(lee.mebibytes)]


def on_a_cluster(case: Case, folder: Path) -> list[object]:
    from distributed import LocalCluster

    import napari_restore as nr

    source = made(case, folder)
    here, there = (folder / f"{name}{case.suffix}" for name in ("local", "cluster"))
    local = cost(*COMMAND, source, "-o", here)
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        shared = cost(*COMMAND, source, "-o", there, "--scheduler", cluster.scheduler_address)
    first, second = (nr.read(path, lazy=True).data for path in (here, there))
    equal = bool((first == second).all().compute())
    for path in (source, here, there):
        remove(path)
    shape = " × ".join(f"{length:,}" for length in case.shape)
    return [case.title, shape, local.seconds, shared.seconds, "yes" if equal else "NO"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help="usual, cluster or tenfold")
    parser.add_argument("--scratch", type=Path, help="where to make the data")
    parser.add_argument("--only", default="", help="only the cases with this in their title")
    options = parser.parse_args()
    parts = options.parts or ["usual", "cluster"]
    if unknown := set(parts) - {"usual", "cluster", "tenfold"}:
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    cases = [case for case in CASES if options.only.lower() in case.title.lower()]
    header = ["input", "shape", "GiB", "copy s", "lee s", "ratio", "CPU s of each", "lee peak MiB"]

    with tempfile.TemporaryDirectory(dir=options.scratch) as scratch:
        folder = Path(scratch)
        for case in CASES[:2]:  # Compiles the kernels.
            small = made(case.times(0.002), folder)
            cost(*COMMAND, small, "-o", folder / "warm.npy", "--overwrite")
            remove(small)
        for part, factor, turns in (("usual", 1, 5), ("tenfold", 10, 1)):
            if part in parts:
                rows = (against_a_copy(case.times(factor), folder, turns) for case in cases)
                table(f"Lee against an unfiltered copy, {part} size", header, rows)
        if "cluster" in parts:
            rows = (on_a_cluster(case.times(0.1), folder) for case in cases[1:3] or cases)
            header = ["input", "shape", "local s", "cluster s", "equal"]
            table("Lee on a cluster of two processes", header, rows)


if __name__ == "__main__":
    main()
