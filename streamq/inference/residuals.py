"""The series less a line, with rounded values spread about their rounding step."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamq.core.arrays import Array, float_dtype_for, offsets, without_nan
from streamq.core.columns import Column, aligned_blocks
from streamq.engine.binning.bins import SortedSample
from streamq.engine.extremes import Extremes
from streamq.engine.kernels import loops
from streamq.engine.kernels.numpy_fallback import Line, dither

SEED_ROWS = 1024  # enough ups and downs that two series hardly ever share a seed
# If this share of the values lie on repeated levels, the rest are taken to be interpolated.
_MOSTLY = 0.9
# One value with this share, such as the zeros of rainfall, is a spike and no sign of rounding.
_PILE = 0.01
_HARMLESS_JUMP = 0.05  # in z


@dataclass(eq=False)
class Residuals(Column):
    """The column x − β·t.

    Each is taken from an origin first, so that large offsets cost no precision.
    """

    values: Column
    times: Column | None
    """The times. If there are none, t is the row."""
    value_origin: Any
    time_origin: Any
    rounding_step: float = 0.0
    seed: int = 0
    beta: float = 0.0

    def __post_init__(self) -> None:
        self.dtype = np.dtype(np.float64)
        self.length, self.chunk_rows = self.values.length, self.values.chunk_rows

    def blocks(self, start: int, stop: int) -> Iterator[Array]:
        columns = [self.values, self.times] if self.times else [self.values]
        for values, *times in aligned_blocks(columns, start, stop):
            yield self._less_the_line(
                values, times[0] if times else None, start, self.rounding_step
            )
            start += values.size

    def at(self, rows: Array, values: Array, times: Array) -> Array:
        """The residuals of a sample, given its rows, values and times."""
        return self._less_the_line(values, times, 0, 0.0) + dither(
            rows, self.rounding_step, self.seed
        )

    def _less_the_line(self, values: Array, times: Array | None, row: int, step: float) -> Array:
        line = Line(float(self.value_origin), float(self.time_origin), self.beta, step, self.seed)
        # The kernel would round wider numbers before it subtracts.
        if float_dtype_for(values.dtype).itemsize > 8:
            values, line = offsets(values, self.value_origin), line._replace(value_origin=0.0)
        if times is not None and float_dtype_for(times.dtype).itemsize > 8:
            times, line = offsets(times, self.time_origin), line._replace(time_origin=0.0)
        return loops.subtract_line(values, times, line, row)

    def split_points(self, size: int) -> Array:
        return self.values.split_points(size)


def dither_seed(first_rows: Array) -> int:
    """A seed made from the ups and downs of the first rows, which a change of units leaves alone.

    With one seed for all, the dither's own slope would bias all series of one length alike.
    """
    values = without_nan(first_rows)
    return zlib.crc32(np.packbits(values[1:] > values[:-1]).tobytes())


def jump_in_z(sample: SortedSample, used: int) -> float:
    """About how far z moves when any slope at all breaks the ties."""
    counts = sample.counts.astype(np.float64)
    pairs = float(counts.dot(counts)) - sample.size
    return used**0.5 * pairs / max(sample.size, 1) ** 2


def rounding_step(sample: SortedSample, used: int, extremes: Extremes) -> float:
    """The step to which the values were rounded, or 0 if that is too fine to matter."""
    if jump_in_z(sample, used) <= _HARMLESS_JUMP:
        return 0.0
    if sample.distinct.size == 1:  # other values are rare, and the extremes show some
        known = np.append(extremes.lowest, extremes.highest)
        known = known[np.isfinite(known)]
        sample = SortedSample(offsets(known, known[0])) if known.size else sample
    is_continuous = 2 * np.count_nonzero(sample.counts == 1) > sample.counts.size
    if is_continuous and sample.counts.max() > _PILE * sample.size:
        # The gaps then only tell how large the sample is.
        levels = sample.distinct.astype(np.float64)
        return max(_usual_gap(sample), typical_distance(levels - levels[levels.size // 2]) / 4096)
    return _usual_gap(sample)


def typical_distance(deviations: Array) -> float:
    """The median size of the deviations that are not zero, or 1 if all are."""
    distances = np.abs(deviations[deviations != 0])
    distances.sort()
    return float(distances[distances.size // 2]) if distances.size else 1.0


def _usual_gap(sample: SortedSample) -> float:
    """The usual gap between neighbouring levels, where most of the values lie."""
    levels, counts = sample.distinct, sample.counts
    repeats = counts > 1
    if repeats.sum() > 2 and counts[repeats].sum() >= _MOSTLY * sample.size:
        levels, counts = levels[repeats], counts[repeats]  # a few filled-in values lie between
    if levels.size < 2:
        return 0.0
    gaps, weights = np.diff(levels), np.minimum(counts[1:], counts[:-1])
    order = gaps.argsort()
    return float(gaps[order][np.cumsum(weights[order]).searchsorted(weights.sum() / 4)])
