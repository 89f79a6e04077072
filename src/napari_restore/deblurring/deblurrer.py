"""The way of one tile through deblurring."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import minimum_filter

from ..engine import (
    Floats,
    Tile,
)
from ..engine.pixels import filled
from ..filters.outliers import mended
from ..filters.robust import Activity, regions, robust_filter
from ..noise.scan_lines import without_line_faults
from . import defects, melnik
from .automatic import alternated
from .hollows import without_new_hollows
from .lower_bound import floor_under, raised
from .mismatch import InexactProblem
from .periodic_extension import PeriodicTile
from .problem import Problem

# Of solving for unknown pixels. Few suffice where reflections and medians are good first guesses.
_FEW_STEPS, _MANY_STEPS = 10, 24
# A spike hides those beside it, so the search for them is repeated, at most this often.
_SEARCHES = 3
# Amplitude and dB need power above zero: at least this share of the darkest pixel around.
_LEAST_POWER = 0.2


@dataclass(frozen=True)
class Deblurrer:
    """The settled problem, and the user's choices."""

    problem: Problem
    method: str
    strength: float
    alphas: tuple[float, ...]
    order: int
    activity: Activity
    thresholds: tuple[float, ...]
    prefilter: str
    restriction: str
    iterations: int
    positive: bool | None

    @property
    def settings(self) -> dict[str, Any]:
        settings: dict[str, Any] = {"noise": self.problem.reported.model}
        if self.alphas:
            settings["alpha"] = self.alphas if len(self.alphas) > 1 else self.alphas[0]
        if len(self.alphas) > 1:
            settings["threshold"] = self.thresholds
        return settings

    @property
    def _lowest(self) -> float:
        positive = self.problem.positive if self.positive is None else self.positive
        return 0.0 if positive else -math.inf

    def restore_tile(self, tile: Tile) -> Floats:
        problem = self.problem
        field = self._field(tile)
        observed = field.values[field.window].copy()
        if isinstance(problem, InexactProblem):
            sharp = self._automatic(field, problem, tile)
        elif self.method == "iterative":
            if self.prefilter == "auto":
                field.values = self._filter(self.restriction, field.values)
                field.spectrum = field.forward(field.values)
            sharp = melnik.iterated(field, self._restrict, self.iterations)
            sharp = raised(sharp, self._lowest, problem.psf.radius)
        else:
            sharp = self._linear(field)
        sharp = sharp[field.window]
        if problem.reported.relative:
            sharp = np.maximum(sharp, _LEAST_POWER * minimum_filter(observed, (1, 3, 3)))
            sharp = np.maximum(sharp, problem.reported.thermal if self.positive else -math.inf)
        tile.values[tile.inside(problem.grid.shape)] = problem.reported.stored(sharp)
        return tile.values

    def map_tile(self, tile: Tile) -> Floats:
        if np.isnan(tile.values).all():
            return tile.values
        field = self._field(tile)
        tile.values[tile.inside(self.problem.grid.shape)] = self._regions(field)[field.window]
        return tile.values

    def _field(self, tile: Tile) -> PeriodicTile:
        problem, shape = self.problem, self.problem.grid.shape
        values = problem.reported.linear(tile.values[tile.inside(shape)]).copy()
        unknown = np.isnan(values)
        steps = _FEW_STEPS if problem.psf.mirrors and not unknown.any() else _MANY_STEPS
        despike = self.prefilter in ("auto", "spikes")
        if despike:
            spikes = defects.plain_spikes(values, problem, tile)
            values, unknown = mended(values, spikes), unknown | spikes
        values = filled(values)
        if self.method == "auto":
            values = without_line_faults(values, problem.reported.model, max(tile.origin[1], 0))
        if not despike:
            values = self._filter(self.prefilter, values)
        borders = [
            (start <= 0, start + have >= length)
            for start, have, length in zip(tile.origin, tile.values.shape, shape, strict=True)
        ]
        field = PeriodicTile(values, unknown, borders, problem.psf, problem.grid.steps)
        noise = problem.noise_power(field.frequencies)
        penalty = problem.law.noise_over_signal(field.frequencies, noise)
        weight = penalty / (field.gain + penalty) / noise
        field.complete(weight, steps, problem.deviation)
        for _ in range(_SEARCHES if despike else 0):
            hidden = defects.hidden_spikes(field, problem, tile)
            if hidden.size == 0:
                break
            field.forget(hidden)
            field.complete(weight, steps, problem.deviation)
        return field

    def _automatic(self, field: PeriodicTile, problem: InexactProblem, tile: Tile) -> Floats:
        z, y, x = (max(start, 0) for start in tile.origin)
        depth, rows, columns = (part.stop for part in field.window)
        unevenness = problem.noise.strength((z, y, x), (depth, rows, columns))
        sharp = alternated(field, problem, self.strength, self._floor(field), unevenness)
        kept = problem.kept_blur(self.strength)
        spectrum = field.forward(sharp)
        if kept.any():
            sharp = field.backward(spectrum * field.frequencies.diffusion(kept))
        if problem.volume:
            blurred = field.backward(spectrum * field.transfer)
            sharp = without_new_hollows(sharp, blurred, problem.psf.scales, problem.deviation)
        return np.maximum(sharp, self._lowest)

    def _floor(self, field: PeriodicTile) -> Floats | float:
        if self.positive is not None:
            return self._lowest
        problem = self.problem
        floor = floor_under(field.values, problem.background, problem.psf.radius)
        return np.maximum(floor, self._lowest)

    def _linear(self, field: PeriodicTile) -> Floats:
        if self.method.endswith("tikhonov"):
            penalty = field.frequencies.roughness(self.order)
        else:
            noise = self.problem.noise_power(field.frequencies)
            penalty = self.problem.law.noise_over_signal(field.frequencies, noise)
        results = melnik.regularised(field, penalty, self.alphas, self.problem.deviation)
        if len(results) == 1:
            return results[0]
        return melnik.switched(results, self._regions(field), self.problem.psf.radius)

    def _regions(self, field: PeriodicTile) -> Floats:
        problem = self.problem
        return regions(field.values, problem.noise, self.activity, self.thresholds, problem.volume)

    def _filter(self, name: str, values: Floats) -> Floats:
        if name == "none":
            return values
        return robust_filter(name, values, self.problem.noise, self.activity, self.thresholds[0])

    def _restrict(self, values: Floats) -> Floats:
        return self._filter(self.restriction, np.maximum(values, self._lowest))
