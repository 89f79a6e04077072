"""Measuring the drift of whole frames, by cross-correlation with the sum of the others.

Frames too sparse to show a peak are summed in runs, and the drift is interpolated between those.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import dct, idct, irfft2, next_fast_len, rfft2
from scipy.ndimage import gaussian_filter1d

from ...engine import Floats
from ...engine.pixels import to_values
from .drift import Drift
from .frames import Frames
from .scan_drift import with_scan_drift

# A narrower frame has too few frequencies to show a shift.
_SMALLEST = 24
# A peak counts from so many standard deviations of the correlation. Unrelated photographs reach 6.
_CLEAR = 7.0
# Runs grow until this share of them shows a peak.
_MOST = 0.7
_ROUNDS = 2
# They also grow, down to so few of them, until a shift is this precise, in pixels. Errors are
# found to be twice what the peak's shape says, as the highest of many peaks was picked.
_FEWEST_RUNS, _PRECISE, _PICKING = 8, 0.3, 2.0
# A lattice has many peaks, so a nearer one is preferred: by half at this share of the frame.
_NEARNESS = 0.25
# Less drift than this, in pixels or in its own standard errors, is not worth an interpolation.
_NEGLIGIBLE, _BY_CHANCE = 0.05, 1.3
# A frame this many standard deviations from its mean is clipped, lest one hot pixel rule the peak.
_HOT = 6.0
# The floor of one line of the spectrum may be this many times the mean by chance. What exceeds that
# is a fixed pattern, and a frequency counts only where the scene has so many times its power.
_UNEVEN_FLOOR, _OVER_FIXED = 1.25, 300


def measure_drift(frames: Frames, logarithm: bool = False) -> Drift:
    """Return the drift about the frames' mean place. Speckle is compared as its `logarithm`."""
    count, shape = len(frames), frames.scene.grid.shape
    still = Drift.none(count, shape)
    if count < 2 or min(shape[1:]) < _SMALLEST or frames.are_channels:
        return still
    matcher = _Matcher.of(frames, logarithm)
    path, variance, length = None, np.inf, 1
    while length <= count / 2 and (
        path is None or (variance > _PRECISE**2 and count >= _FEWEST_RUNS * length)
    ):
        path, variance = _followed(matcher, length) or (path, variance)
        length *= 2
    if path is None:
        return still
    path -= path.mean(0)
    if np.mean(path**2) < max(_NEGLIGIBLE**2, _BY_CHANCE**2 * variance):
        path[:] = 0
    drift = Drift(path[:, None], shape)
    # Only frames that show their own shift can show a bend.
    return with_scan_drift(frames, drift) if length == 2 and not logarithm else drift


@dataclass(frozen=True)
class _Matcher:
    frames: Frames
    logarithm: bool
    taper: Floats
    shape: tuple[int, int]

    @classmethod
    def of(cls, frames: Frames, logarithm: bool) -> "_Matcher":
        rows, columns = (part.stop - part.start for part in frames.window[1:])
        ramps = (np.minimum(np.hanning(n + 2)[1:-1] * 4, 1) for n in (rows, columns))
        shape = next_fast_len(rows, real=True), next_fast_len(columns, real=True)
        return cls(frames, logarithm, np.outer(*ramps).astype(np.float32), shape)

    @property
    def frequencies(self) -> tuple[Floats, Floats]:
        return 2 * np.pi * np.fft.fftfreq(self.shape[0]), 2 * np.pi * np.fft.rfftfreq(self.shape[1])

    def spectrum(self, run: range, path: Floats) -> Floats:
        """Return the Fourier transform of these frames' sum, each moved back by its drift."""
        total = np.zeros((self.shape[0], self.shape[1] // 2 + 1), np.complex64)
        for index in run:
            self.frames.waiting()
            total += self.moved(rfft2(self._plane(index) * self.taper, self.shape), path[index])
        return total

    def moved(self, spectrum: Floats, shift: Floats) -> Floats:
        down, along = (np.exp(1j * f * d) for f, d in zip(self.frequencies, shift, strict=True))
        return spectrum * down[:, None].astype(np.complex64) * along.astype(np.complex64)

    def weights(self, spectra: Floats) -> Floats:
        """Return the matched filter, signal / power², from a mean power spectrum."""
        down, along = self.frequencies
        rings = np.rint(np.hypot(down[:, None], along) * (min(self.shape) / (2 * np.pi))).astype(
            int
        )
        power = np.bincount(rings.ravel(), spectra.ravel()) / np.maximum(
            np.bincount(rings.ravel()), 1
        )
        floor = np.median(power[len(power) // 2 :])
        # Three standard errors of a ring's power are chance.
        chance = 3 / np.sqrt(3 * np.arange(1, len(power) + 1) * 2.5)
        signal = np.maximum(gaussian_filter1d(power, 1.5) - floor * (1 + chance), 1e-4 * floor)
        gain = signal / (signal + floor + 1e-30) ** 2
        # The taper itself has the lowest frequencies, and they never move.
        gain[:2] = 0
        # A camera's row and column offsets stay put as well. They raise the floor along the axes.
        in_rows = np.median(spectra[:, along > np.pi / 2], axis=1)[:, None]
        in_columns = np.median(spectra[np.abs(down) > np.pi / 2], axis=0)
        fixed = np.maximum(np.maximum(in_rows, in_columns) - _UNEVEN_FLOOR * floor, 0)
        trust = 1 / (1 + (_OVER_FIXED * fixed / (signal[rings] + 1e-30)) ** 2)
        return (trust * (gain / max(gain.max(), 1e-300))[rings]).astype(np.float32)

    def peak(self, cross: Floats) -> tuple[Floats, float] | None:
        """Return the shift that a weighted cross spectrum shows, and its variance."""
        surface = np.abs(irfft2(cross, self.shape))
        offsets = [np.fft.fftfreq(n) for n in self.shape]
        nearness = 1 / (1 + (offsets[0][:, None] ** 2 + offsets[1] ** 2) / _NEARNESS**2)
        place = np.unravel_index(np.argmax(surface * nearness), self.shape)
        # A lattice's other peaks are no noise, so that is judged by what is out of phase.
        shift = np.array([o[i] * n for o, i, n in zip(offsets, place, self.shape, strict=True)])
        down, along = self.frequencies
        for _ in range(3):
            turned = self.moved(cross, shift)
            turned *= np.sign(turned.real.sum())
            slope = np.array([turned.imag.sum(1) @ down, turned.imag.sum(0) @ along])
            mixed = down @ np.einsum("yx,x->y", turned.real, along)
            bend = np.array(
                [[turned.real.sum(1) @ down**2, mixed], [mixed, turned.real.sum(0) @ along**2]]
            )
            if not np.linalg.eigvalsh(bend)[0] > 0:
                return None
            # Newton's step, kept under a pixel so that it stays on its peak.
            shift -= np.clip(np.linalg.solve(bend, slope), -0.7, 0.7)
        noise = turned.imag**2
        if turned.real.sum() < _CLEAR * np.sqrt(noise.sum()):
            return None
        scatter = np.array([noise.sum(1) @ down**2, noise.sum(0) @ along**2])
        return shift, _PICKING**2 * float(np.mean(np.linalg.inv(bend) ** 2 @ scatter))

    def _plane(self, index: int) -> Floats:
        sample = self.frames.sample(index)
        values = to_values(sample.pixels[self.frames.window], sample.nodata)[0]
        if self.logarithm:
            values = np.log(np.where(values > 0, values, np.nan))
        known = values[~np.isnan(values)]
        if not known.size or not known.std():
            return np.zeros(values.shape[1:], np.float32)
        unit = np.nan_to_num((values - known.mean()) / known.std())
        return np.clip(unit, -_HOT, _HOT).mean(0).astype(np.float32)


def _followed(matcher: _Matcher, length: int) -> tuple[Floats, float] | None:
    """Return the path and its variance, from runs of this length; None if those show too little."""
    count = len(matcher.frames)
    runs = [range(start, min(start + length, count)) for start in range(0, count, length)]
    path = np.zeros((count, 2))
    picked = runs[:: 1 + len(runs) // 4]
    weights = matcher.weights(np.mean([np.abs(matcher.spectrum(r, path)) ** 2 for r in picked], 0))
    middles = np.array([np.mean(run) for run in runs])

    # First each run is held against those before it, and then against all the others.
    total, shifts, clear = matcher.spectrum(runs[0], path), np.zeros((len(runs), 2)), 0
    for number, run in enumerate(runs[1:], 1):
        own = matcher.moved(matcher.spectrum(run, path), shifts[number - 1])
        step, _ = (found := matcher.peak(own * total.conj() * weights)) or (np.zeros(2), 0.0)
        shifts[number], clear = shifts[number - 1] + step, clear + (found is not None)
        total += matcher.moved(own, step)
    if clear < _MOST * (len(runs) - 1) / 2:
        return None
    variance = 0.0
    for _ in range(_ROUNDS if length > 1 else 1):
        if length > 1:
            path = _through(middles, shifts, count)
            total = sum((matcher.spectrum(run, path) for run in runs), 0 * total)
        else:
            path = shifts.copy()
        variances = {}
        for number, run in enumerate(runs):
            own = matcher.spectrum(run, path)
            if found := matcher.peak(own * (total - own).conj() * weights):
                shifts[number], variances[number] = shifts[number] + found[0], found[1]
                total += matcher.moved(own, found[0]) - own
        if len(variances) < max(_MOST * len(runs), 2):
            return None
        known, variance = list(variances), float(np.mean(list(variances.values())))
        shifts = _through(np.array(known), shifts[known], len(runs))
    return _through(middles, _smoothed(shifts, variance), count), variance


def _smoothed(shifts: Floats, variance: float) -> Floats:
    """Smooth a path as far as its jerks are explained by errors of this variance (Whittaker)."""
    if len(shifts) < _FEWEST_RUNS:
        return shifts
    jerks = float(np.mean(np.diff(shifts, 2, axis=0) ** 2))
    # Errors alone give a second difference six times their variance. A twentieth is always
    # taken for real, which keeps the stiffness finite.
    stiffness = variance / max(jerks - 6 * variance, 0.05 * jerks, 1e-12)
    # A steady drift is taken off first, as the DCT would bend its ends.
    steps = np.linspace(-1, 1, len(shifts))[:, None]
    steady = steps * (steps.T @ shifts) / np.sum(steps**2)
    bend = (2 - 2 * np.cos(np.pi * np.arange(len(shifts)) / len(shifts)))[:, None]
    return steady + idct(dct(shifts - steady, axis=0) / (1 + stiffness * bend**2), axis=0)


def _through(places: Floats, shifts: Floats, count: int) -> Floats:
    """Interpolate linearly, and go on at the same speed beyond the ends."""
    wanted = np.arange(count)
    left = np.clip(np.searchsorted(places, wanted) - 1, 0, len(places) - 2)
    share = (wanted - places[left]) / (places[left + 1] - places[left])
    return shifts[left] + share[:, None] * (shifts[left + 1] - shifts[left])
