"""How often `denoise`, told nothing, loses to the best plain blur or to doing nothing.

The seeds start at 10,000. None of them was used to fit or to tune anything.
"""

import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from harness import data_folder, set12, table

sys.path.insert(0, str(Path(__file__).parents[1]))
from simulation.trials import Trial, planes, radar, scored, volumes

FIRST = 10_000
_HEADER = (
    *("Trials", "Count", "Mean lead, dB", "Worst"),
    *("% lost", "% lost by 3 dB", "% lost with no warning", "% won but warned"),
)


def pictured(pictures: list[np.ndarray], count: int, first: int = FIRST) -> Iterator[Trial]:
    """Put each fault on pieces of real pictures."""
    for seed in range(first, first + count):
        picture = pictures[seed // 10 % len(pictures)]
        y, x = np.random.default_rng(seed).integers(np.maximum(picture.shape, 256) - 255)
        yield planes(seed, picture[y : y + 256, x : x + 256])._replace(names=())


def references(data: Path) -> list[np.ndarray]:
    """Return the long exposures. A mean of a few frames is too noisy to stand for the truth."""
    files = (np.load(path) for path in sorted((data / "real").glob("pair_*.npz")))
    return [each["reference"].astype(float) for each in files if "reference" in each]


def rows(trials: Iterable[Trial]) -> Iterator[list[object]]:
    groups = defaultdict(list)
    for trial in trials:
        outcome = scored(trial)
        for name in ("All", *trial.names):
            groups[name].append(outcome)
    for name, outcomes in sorted(groups.items()):
        leads, warned = np.array(outcomes).T
        lost = leads < -1
        shares = lost, leads < -3, lost & (warned == 0), (leads > 0) & (warned > 0)
        yield [name, len(leads), leads.mean(), leads.min(), *(100 * np.mean(e) for e in shares)]


def main() -> None:
    data, parts = data_folder(__doc__, ("planes", "photographs", "micrographs", "volumes", "radar"))
    families = {
        "planes": lambda: map(planes, range(FIRST, FIRST + 720)),
        "photographs": lambda: pictured(set12(data), 240),
        "micrographs": lambda: pictured(references(data), 200),
        "volumes": lambda: map(volumes, range(FIRST, FIRST + 120)),
        "radar": lambda: map(radar, range(FIRST, FIRST + 180)),
    }
    for part in parts:
        table(part.capitalize(), _HEADER, rows(families[part]()))


if __name__ == "__main__":
    main()
