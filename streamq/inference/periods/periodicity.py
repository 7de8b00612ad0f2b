"""Where a record's cycles are sought, and the waveform that is fitted to one.

The profile of all the rows shows slow cycles, the even sample faster ones, and a stretch of
consecutive rows the fastest. Frequencies are in cycles over the record.
"""

from dataclasses import replace

import numpy as np

from streamq.core.arrays import Array, run_edges
from streamq.core.caching import cached_property
from streamq.core.structs import struct
from streamq.inference.change.blocks import Readings
from streamq.inference.periods.cycles import TimeGrid, strongest_cycle
from streamq.inference.profiles import Profile, waves
from streamq.inference.robust_fit import median, robust_deviation

_TAIL = 0.1  # of the values at each end are clipped, so that outliers make no peak
_MOST_HARMONICS = 8  # they give the twelve months, the days of a week, and a narrow spike
_CLEAR_HARMONIC = 20  # χ² with two degrees of freedom, which noise gives once in 20,000
_FITTED_READINGS = 1 << 14  # they fix an amplitude to about 1% of the noise
_PHASES = 1 << 11  # in the table of one period, whose error is then 0.1% of the amplitude
_OUTLIER = 4  # robust standard deviations, at which a residual is clipped


@struct
class Periodicity:
    """A cycle that was found in a record's profile, its sample or its consecutive rows."""

    frequency: float
    p_value: float
    strength: float
    """Its share of the variance of one value."""
    seen_in: Readings | None = None
    """The values that showed it, or None if the profile did."""


def in_profile(profile: Profile, grid: TimeGrid) -> Periodicity | None:
    """The strongest cycle in a profile whose blocks are at the times of the grid."""
    cycle = strongest_cycle(grid, profile.evenly_weighted)
    return cycle and Periodicity(cycle.frequency, cycle.p_value, cycle.explained / profile.total)


def in_readings(readings: Readings, lowest: float) -> Periodicity | None:
    """The strongest cycle in some readings, at the frequency `lowest` or above."""
    if readings.size < 2 or not (span := readings.times[-1] - readings.times[0]):
        return None
    if (scores := _scores_of(readings)) is None:
        return None
    times = readings.times - readings.times[0]
    grid = TimeGrid.of(np.divide(times, span, out=times))
    cycle = strongest_cycle(grid, scores, max(lowest * span, 8))
    if cycle is None:
        return None
    strength = cycle.explained / float(scores @ scores)
    return Periodicity(cycle.frequency / span, cycle.p_value, strength, readings)


def _scores_of(readings: Readings) -> Array | None:
    """The values, clipped and centred. None if they do not vary."""
    ordered = np.sort(readings.values[:: readings.size // 4096 + 1 | 1])
    low, high = ordered[[int(_TAIL * ordered.size), -1 - int(_TAIL * ordered.size)]]
    low, high = (low, high) if low < high else ordered[[0, -1]]
    if not 0 < high - low < np.inf:
        return None
    held = readings.values.clip(low, high)
    held -= low
    scores = np.multiply(held, 1 / (high - low), out=np.empty(held.size, np.float32))
    scores -= scores.mean()
    return scores


@struct
class Waveform:
    """A sine and some of its harmonics. Its median over a period is zero."""

    frequency: float
    harmonics: tuple[int, ...] = (1,)
    amplitudes: Array | None = None
    """The coefficients of `terms`, or None if they are all zero."""

    def terms(self, times: Array) -> Array:
        """The cosine and the sine (rows) of each harmonic."""
        return np.vstack([waves(times, k * self.frequency) for k in self.harmonics])

    def at(self, times: Array) -> Array:
        """The waveform's values, looked up by phase, which is far faster than its sines."""
        if self.amplitudes is None:
            return np.zeros(times.size)
        phases = (times * (self.frequency * _PHASES) + 0.5).astype(np.int64)
        return self._period.take(phases & (_PHASES - 1))

    @property
    def swing(self) -> float:
        """The highest less the lowest value."""
        return 0.0 if self.amplitudes is None else float(np.ptp(self._period))

    def plus(self, amplitudes: Array) -> "Waveform":
        if not amplitudes.size:
            return self
        return replace(
            self, amplitudes=amplitudes + (0 if self.amplitudes is None else self.amplitudes)
        )

    @cached_property
    def _period(self) -> Array:
        values = self.amplitudes @ self.terms(np.arange(_PHASES) / _PHASES / self.frequency)
        return values - median(values)


def fit_waveform(readings: Readings, frequency: float, *, is_sine: bool = False) -> Waveform:
    """Fit a cycle with a level of its own in each period, so that no slow change enters it."""
    picked = np.arange(readings.size)
    # Thin by an irrational spacing, which cannot alias with the period.
    if readings.size > _FITTED_READINGS:
        picked = np.linspace(0, readings.size - 1, int(_FITTED_READINGS / 2**0.5)).astype(np.intp)
    times, values = readings.times[picked], readings.values[picked]
    periods = np.floor((times - times[0]) * min(frequency, times.size / 16))
    edges = run_edges(periods)
    starts, counts = edges[:-1], np.diff(edges)

    def within_periods(rows: Array) -> Array:
        return rows - (np.add.reduceat(rows, starts, axis=-1) / counts).repeat(counts, axis=-1)

    def fit(harmonics: tuple[int, ...], y: Array) -> tuple[Array, Array]:
        rows = within_periods(np.vstack([Waveform(frequency, harmonics).terms(times), times]))
        # A harmonic that the cadence cannot tell from another is dropped by the cutoff.
        coefficients = np.linalg.lstsq(rows @ rows.T, rows @ y, rcond=1e-9)[0]
        return coefficients[:-1], y - coefficients @ rows

    limit = 2 * float(np.quantile(np.abs(values - median(values)), 0.95)) or np.inf
    y = within_periods((values - median(values)).clip(-limit, limit))
    harmonics: tuple[int, ...] = (1,)
    amplitudes, residuals = fit(harmonics, y)
    limit = _OUTLIER * max(robust_deviation(residuals), Waveform(frequency, (1,), amplitudes).swing)
    y += residuals.clip(-limit, limit) - residuals
    amplitudes, residuals = fit(harmonics, y)
    for harmonic in range(2, 2 if is_sine else _MOST_HARMONICS + 1):
        noise = float(residuals @ residuals) / times.size
        overlaps = waves(times, harmonic * frequency) @ residuals
        if 2 * float(overlaps @ overlaps) / times.size > _CLEAR_HARMONIC * noise:
            harmonics += (harmonic,)
            amplitudes, residuals = fit(harmonics, y)
    return Waveform(frequency, harmonics, amplitudes)
