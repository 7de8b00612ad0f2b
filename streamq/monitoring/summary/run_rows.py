"""What a summary keeps of each run of one series: the statistics for its table and its alerts."""

from collections.abc import Collection
from dataclasses import field
from functools import partial

import numpy as np

from streamq.core.arrays import Array
from streamq.core.structs import struct
from streamq.inference.measuring.each_stretch import STATISTICS, Statistics

# The statistics of a file that does not name its own.
_OF_FORMAT_3 = (
    *("size", "level", "spread", "error", "lower", "upper"),
    *("mid_level", "mid_error", "mid_spread", "mid_spread_error", "rounding_step"),
)


@struct
class RunRows:
    """The statistics of the runs in which a series had rows, as its values are kept."""

    numbers: Array = field(default_factory=partial(np.empty, 0, np.int64))
    lines: Array = field(default_factory=partial(np.empty, (len(_OF_FORMAT_3), 0)))
    """A row for each of the `names`, and a column for each run."""
    names: tuple[str, ...] = _OF_FORMAT_3

    def including(self, runs: Array, measured: Statistics, names: Collection[str]) -> "RunRows":
        """Add the named statistics of some new runs."""
        old = self.lines
        if tuple(names) != self.names:
            old = np.array(list(self.at(self.numbers, names).values()))
        lines = np.hstack([old, [measured[name] for name in names]])
        return RunRows(np.append(self.numbers, runs), lines, tuple(names))

    def since(self, run: int) -> "RunRows":
        is_kept = self.numbers >= run
        return RunRows(self.numbers[is_kept], self.lines[:, is_kept], self.names)

    def without(self, run: int) -> "RunRows":
        """Leave out a run, and number those after it anew."""
        numbers, is_kept = self.numbers - (self.numbers > run), self.numbers != run
        return RunRows(numbers[is_kept], self.lines[:, is_kept], self.names)

    def at(self, runs: Array, names: Collection[str] = STATISTICS) -> Statistics:
        """The named statistics of some runs. They are NaN for one that has no row, or is older."""
        kept = dict(zip(self.names, columns_of_runs(self.numbers, self.lines, runs), strict=True))
        found = {name: kept[name] if name in kept else np.full(runs.size, np.nan) for name in names}
        return found | ({"size": np.nan_to_num(found["size"])} if "size" in found else {})


def columns_of_runs(numbers: Array, table: Array, wanted: Array) -> Array:
    """The `wanted` runs' columns of a table that has the runs `numbers`, or NaN for any other."""
    places = np.full(max(numbers.max(initial=0), wanted.max(initial=0)) + 1, numbers.size)
    places[numbers] = np.arange(numbers.size)
    return np.column_stack([table, np.full(len(table), np.nan)])[:, places[wanted]]
