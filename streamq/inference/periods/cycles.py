"""The strongest sine in a series, at any spacing in time, judged against the noise near it.

Frequencies are in cycles over the series, whose times run from 0 to 1.
"""

import math
from typing import NamedTuple

import numpy as np

from streamq.core.arrays import Array, fast_arange, run_edges
from streamq.core.caching import cached_property
from streamq.core.structs import struct
from streamq.inference import tails
from streamq.inference.kernels import loops
from streamq.inference.profiles import polynomials, waves
from streamq.inference.robust_fit import mean, median, projection

FEWEST_CYCLES = 2  # a single hump is a curve
_NEIGHBOURS = 24  # frequencies on each side, whose mean power has 96 degrees of freedom
_NOTABLE = 0.02  # a peak with a larger p-value can never count, and is not examined
MOST_CELLS = 1 << 17  # of the grid of time, whose spectrum then takes a few milliseconds
_FEW_TIMES = 1024  # they give the median gap to a few percent
# The cells in a period when a peak is refined. Averaging within one loses 0.3% of the power.
_CELLS_A_CYCLE = 32


class Cycle(NamedTuple):
    """A sine that was found in a series."""

    frequency: float
    explained: float
    """How much of the series' sum of squares it explains."""
    p_value: float


def strongest_cycle(grid: "TimeGrid", y: Array, lowest: float = FEWEST_CYCLES + 1) -> Cycle | None:
    """The peak that stands out most at the frequency `lowest` or above. None if none is notable.

    The mean of y must be about zero.
    """
    power, spacing = grid.periodogram(y)
    first, looks = math.ceil(lowest / spacing), max(grid.size - 2 * lowest, 1)
    if first >= power.size:
        return None
    ratios = loops.over_background(power, math.ceil(1.5 / spacing), int(_NEIGHBOURS / spacing))
    ratios, peaks = ratios[first:], set[int]()
    if (highest := ratios[ratios.argmax()]) >= _least_ratio(looks, spacing):
        # Take the strongest significant peak. A harmonic may have a higher ratio, only because its
        # background is lower.
        is_clear = ratios >= min(highest, math.log(looks) + 5)
        peaks.add(first + int(np.argmax(power[first:] * is_clear)))
    if grid.cells is not None and power[first:].max() > math.log(looks / _NOTABLE) * mean(y * y):
        # Gaps give a peak aliases, which can raise its background until it does not stand out.
        slow = np.vstack([np.ones(y.size), polynomials(grid.times, 3)])
        peaks.add(first + int(np.argmax(grid.periodogram(y - projection(slow, y))[0][first:])))
    if not peaks:
        return None
    cycles = (_examined(grid, y, peak * spacing, spacing, looks) for peak in peaks)
    return min(cycles, key=lambda cycle: (max(cycle.p_value, 1e-9), -cycle.explained))


def best_slow_frequency(times: Array, y: Array, highest: float) -> float:
    """The frequency, from two cycles up to `highest`, whose sine fits best."""
    frequencies = np.arange(FEWEST_CYCLES, max(highest, FEWEST_CYCLES + 1), 0.25)
    power = np.abs(np.exp(2j * np.pi * np.outer(frequencies, times)) @ (y - y.mean()))
    return _Cells(times, y, np.ones(y.size)).refined(float(frequencies[power.argmax()]), 0.25)


@struct
class TimeGrid:
    """Equal cells of time, on which a Fourier transform can be taken. Those in a gap are empty."""

    times: Array
    cells: Array | None
    """The cell of each time, or None if there is one time in each cell."""
    size: int
    width: float

    @classmethod
    def of(cls, times: Array) -> "TimeGrid":
        span = float(times[-1] - times[0])
        even, stride = span / (times.size - 1), times.size // _FEW_TIMES + 1
        # A few of the times mostly show at once that they are uneven.
        if all(
            _largest_lag(times[::step], even * step) <= even for step in dict.fromkeys([stride, 1])
        ):
            return cls(times, None, times.size, even or 1.0)
        usual = _usual_gap(times[1:] - times[:-1])
        width = usual * np.ceil(span / usual / min(8 * times.size, MOST_CELLS - 1))
        places = times - times[0]
        places /= width
        cells = np.rint(places, out=places).astype(np.intp)
        return cls(times, cells, int(cells[-1]) + 1, width)

    def periodogram(self, y: Array) -> tuple[Array, float]:
        """The power, which is 1 for white noise of unit variance, and its frequencies' spacing."""
        summed = y if self.cells is None else np.bincount(self.cells, y).astype(y.dtype)
        # A short series is padded, so that no peak is lost between two frequencies.
        length = 1 << ((2 if self.size < 1 << 14 else 1) * self.size - 1).bit_length()
        # With no norm, NumPy would transform float32 as float64, which takes three times as long.
        spectrum = np.fft.rfft(summed, length, norm="ortho")
        squares = np.square(spectrum.view(spectrum.real.dtype))
        return (squares[::2] + squares[1::2]) * (length / y.size), 1 / (length * self.width)


@struct
class _Cells:
    """A series in short stretches of time: their mean times, and the sums and counts of values."""

    times: Array
    sums: Array
    counts: Array

    @classmethod
    def of(cls, times: Array, y: Array, frequency: float) -> "_Cells":
        edges = run_edges(np.floor(times * (_CELLS_A_CYCLE * frequency)))
        starts, counts = edges[:-1], edges[1:] - edges[:-1]
        sums = np.add.reduceat(y, starts, dtype=float)
        return cls(np.add.reduceat(times, starts) / counts, sums, counts)

    def fitted(self, *frequencies: float, level_starts: Array | None = None) -> Array:
        """The least-squares sines in each cell. A new level begins at each of `level_starts`."""
        rows = np.concatenate([*(waves(self.times, each) for each in frequencies), self._means])
        sines = rows[:-1]
        if level_starts is None:
            sines -= (sines @ self.counts / self.counts.sum())[:, None]
        else:
            means = np.add.reduceat(sines * self.counts, level_starts, axis=1)
            means /= np.add.reduceat(self.counts, level_starts)
            sines -= means.repeat(np.diff(level_starts, append=self.times.size), axis=1)
        return loops.least_squares(rows, self.counts).coefficients @ sines

    @cached_property
    def _means(self) -> Array:
        return (self.sums / self.counts)[None]

    def explained(self, *frequencies: float, level_starts: Array | None = None) -> float:
        return float(self.fitted(*frequencies, level_starts=level_starts) @ self.sums)

    def refined(self, frequency: float, reach: float) -> float:
        """The least-squares frequency nearby, from parabolas through ever closer trials."""
        for step in (reach / 2, reach / 8):
            left, middle, right = (self.explained(frequency + k * step) for k in (-1, 0, 1))
            if (bend := 2 * middle - left - right) > 0:
                frequency += step * min(max((right - left) / (2 * bend), -1), 1)
        return frequency

    def summit_below(self, frequency: float, step: float) -> float:
        """The top of a peak, of which a search that stops at some frequency saw only the flank."""
        top = frequency
        while top - step >= FEWEST_CYCLES and self.explained(top - step) > self.explained(top):
            top -= step
        return top if top == frequency else self.refined(top, step)


def _largest_lag(times: Array, spacing: float) -> float:
    """How far the times stray from even ones."""
    lags = times - times[0]
    lags -= spacing * fast_arange(0, times.size, np.float64)
    return float(max(lags[lags.argmax()], -lags[lags.argmin()]))


def _usual_gap(gaps: Array) -> float:
    """The usual spacing of some times, so that a grid does not beat against a regular cadence."""
    gaps = gaps if gaps.min() > 0 else gaps[gaps > 0]
    is_usual = gaps <= 1.5 * median(gaps[:: gaps.size // _FEW_TIMES + 1])
    return float(gaps.dot(is_usual.astype(np.float64))) / np.count_nonzero(is_usual)


def _examined(grid: TimeGrid, y: Array, frequency: float, spacing: float, looks: float) -> Cycle:
    """Refine a peak, and test it against the power that is left around it once it is removed."""
    cells = _Cells.of(grid.times, y, frequency)
    frequency = cells.refined(frequency, spacing)
    fitted = cells.fitted(frequency)
    explained = lasting = float(fitted @ cells.sums)
    power, spacing = grid.periodogram(y - fitted.repeat(cells.counts).astype(y.dtype))
    reach = _NEIGHBOURS / spacing
    if grid.cells is not None:
        # Where the times come in clumps, neighbouring frequencies share their noise.
        window = grid.periodogram(np.ones_like(y))[0][: int(reach)] / y.size
        reach *= (2 * window.sum() - 1) * spacing
        # A level that differs from day to day is no daily cycle, though gaps make it look so.
        cycles = run_edges(np.floor((cells.times - cells.times[0]) * frequency))[:-1]
        lasting = min(explained, cells.explained(frequency, level_starts=cycles))
    middle, gap = round(frequency / spacing), int(np.ceil(1 / spacing))
    lower = power[max(middle - int(reach), gap) : max(middle - gap + 1, 0)]
    near = np.append(lower, power[middle + gap : middle + int(reach) + 1])
    noise = max(float(near.sum()) / max(near.size, 1), 1e-12 * explained, 1e-300)
    dof = max(2 * _NEIGHBOURS * near.size / reach - 1, 1)
    p_value = min(looks * tails.joint_p(max(lasting, 0) / noise, 2, dof), 1.0)
    if p_value < _NOTABLE:
        frequency = cells.summit_below(frequency, spacing / 2)
    return Cycle(frequency, explained, p_value)


def _least_ratio(looks: float, spacing: float) -> float:
    """The ratio of a peak to its background, below which it cannot be significant."""
    # The number of frequencies that the background is averaged over.
    count = min(2 * _NEIGHBOURS - 4, looks / 2 + 8)
    ratio = float(count * ((looks / _NOTABLE) ** (1 / count) - 1))
    return ratio if spacing < 0.75 else 0.95 * ratio  # unpadded, it may lie between two frequencies
