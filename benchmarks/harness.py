"""What the benchmark scripts share: the data folder, timing, scores and tables."""

import argparse
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
from PIL import Image


def data_folder(description: str | None, parts: Sequence[str] = ()) -> tuple[Path, list[str]]:
    """Parse ``DATA [PART ...]``, and return the folder and the parts to run (default: all)."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder of public test images")
    parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(parts)}")
    arguments = parser.parse_args()
    if not (arguments.data / "classic" / "Set12").is_dir():
        parser.error(f"{arguments.data} has no classic/Set12; see docs/benchmarks.md")
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    return arguments.data, arguments.parts or list(parts)


def grey(path: Path) -> np.ndarray:
    return np.asarray(Image.open(path).convert("L"), dtype=np.float64)


def set12(data: Path) -> list[np.ndarray]:
    """Return Set12. The first seven images are 256², the rest 512²; index 9 is "boat"."""
    return [grey(path) for path in sorted((data / "classic" / "Set12").glob("*.png"))]


def psnr(result: np.ndarray, truth: np.ndarray, peak: float = 255.0) -> float:
    """Return the PSNR in dB, computed in float64 with nothing clipped."""
    return float(10 * np.log10(peak**2 / np.mean((np.asarray(result, float) - truth) ** 2)))


def seconds(job: Callable[[], object], repeats: int = 5) -> float:
    """Return the least wall time of several runs, which leaves out compilation."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is ready."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        cells = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
