"""The series less a line, with rounded values spread about their rounding step."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamq.arrays import Array, convert, fast_arange, scrambled, with_nan
from streamq.columns import BLOCK_ROWS, Column, aligned_blocks, ranges
from streamq.engine.binning.bins import SortedSample

_MOSTLY = 0.9


class RowNumbers(Column):
    def __init__(self, length: int) -> None:
        self.dtype, self.length = np.dtype(np.float64), length

    def blocks(self, start: int, stop: int) -> Iterator[Array]:
        return (fast_arange(*span, np.float64) for span in ranges(start, stop, BLOCK_ROWS))


@dataclass(eq=False)
class Residuals(Column):
    """x − β·t, each taken from an origin first, so that large offsets cost no precision."""

    values: Column
    times: Column
    value_origin: Any
    time_origin: Any
    rounding_step: float = 0.0
    beta: float = 0.0

    def __post_init__(self) -> None:
        self.dtype = np.dtype(np.float64)
        self.length, self.chunk_rows = self.values.length, self.values.chunk_rows

    def blocks(self, start: int, stop: int) -> Iterator[Array]:
        for values, times in aligned_blocks([self.values, self.times], start, stop):
            yield self.of(values, times, fast_arange(start, start + values.size, np.uint64))
            start += values.size

    def of(self, values: Array, times: Array, rows: Array) -> Array:
        residuals = offsets(times, self.time_origin)
        residuals *= -self.beta
        residuals += offsets(values, self.value_origin)
        if self.rounding_step:
            # Two even spreads. One alone leaves the steps showing, and flattens the slope by 10%
            # where the noise is under a step.
            halves = scrambled(rows.astype(np.uint64, copy=False)).view(np.int32)
            residuals += np.add(halves[::2], halves[1::2], dtype=float) * (
                self.rounding_step / 2**32
            )
        return residuals

    def split_points(self, size: int) -> Array:
        return self.values.split_points(size)


def offsets(values: Array, origin: Any) -> Array:
    kind = np.result_type(with_nan(values.dtype), np.float64)
    exact = convert(values, kind) if kind.itemsize > 8 else values
    return np.subtract(exact, kind.type(origin), dtype=kind).astype(np.float64, copy=False)


def rounding_step(sample: SortedSample) -> float:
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
