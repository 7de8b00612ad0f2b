"""What every control chart has: windows of earlier runs, limits, and a verdict on each run.

A window has some lines of numbers, each with a row for each run and a column for each series. The
newest run is last, and NaN stands for none.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamq.core.arrays import Array
from streamq.inference.tails import critical_value, student_p

FEWEST_RUNS = 5
"""The runs that a chart needs before it judges one. Fewer cannot show the run-to-run variance."""


class Verdict(NamedTuple):
    """A chart's decision on one run, for each series."""

    begins: Array
    """Whether an alert begins, or an open one is replaced by a worse one."""
    goes_on: Array
    is_settled: Array
    ends: Array
    value: Array
    expected: Array
    sigma: Array
    """The standard deviation of a healthy run's residual."""
    severity: Array
    """How far out the run is, in units that all the series share."""
    runs: Array | int = 1
    """The last runs, of which the value is the median."""


def empty_window(lines: int, runs: int) -> Array:
    return np.full((lines, runs, 0), np.nan)


def grown(window: Array, like: Array, series: int) -> Array:
    """A window with as many runs as another, and with that many series."""
    more = [(0, 0), (like.shape[1] - window.shape[1], 0), (0, series - window.shape[2])]
    return np.pad(window, more, constant_values=np.nan) if np.any(more) else window


def push(window: Array, reading: Array, is_taken: Array) -> None:
    """Add a run to the window of some series, and drop their oldest."""
    if is_taken.any():
        window[:, :-1] = np.where(is_taken, window[:, 1:], window[:, :-1])
        window[:, -1] = np.where(is_taken, reading, window[:, -1])


def median_of(line: Array) -> Array:
    """The median of each column's numbers, several times as fast as NumPy's nanmedian."""
    ordered, count, columns = np.sort(line, axis=0), count_of(line), np.arange(line.shape[1])
    return (ordered[(count - 1) // 2, columns] + ordered[count // 2, columns]) / 2


def count_of(line: Array) -> Array:
    """How many numbers each column has."""
    return np.asarray(len(line) - np.isnan(line).sum(axis=0))


def variance_of_median(line: Array) -> Array:
    """The variance of each column's median, as a share of that of one of its numbers."""
    return np.asarray(np.minimum(np.pi / 2 / count_of(line), 1))


def critical_ts(dofs: Array, alpha: float) -> Array:
    """Student's critical value for each number of degrees of freedom. Too few give infinity."""
    limits = np.full(dofs.max(initial=0) + 1, np.inf)
    for dof in {dof for dof in dofs.tolist() if dof >= FEWEST_RUNS - 1}:
        limits[dof] = _critical_t(dof, alpha)
    return limits[dofs.clip(0)]


@lru_cache(1024)
def _critical_t(dof: int, alpha: float) -> float:
    return critical_value(lambda t: student_p(t, dof), alpha)
