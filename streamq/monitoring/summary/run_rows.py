"""What a summary keeps of each run of one series: its row of the table."""

from collections.abc import Sequence
from dataclasses import field
from functools import partial

import numpy as np

from streamq.core.arrays import Array
from streamq.core.structs import struct
from streamq.inference.measuring.each_stretch import MidStretch, measure_each
from streamq.inference.measuring.stretches import Stretch
from streamq.runtime.workspace import Workspace
from streamq.selection.rows import Selection
from streamq.selection.stretch_rows import by_file

_PLAIN, _MID = len(Stretch._fields), len(MidStretch._fields)


@struct
class RunRows:
    """The measures of the runs in which a series had rows, as its values are kept."""

    numbers: Array = field(default_factory=partial(np.empty, 0, np.int64))
    lines: Array = field(default_factory=partial(np.empty, (_PLAIN + _MID, 0)))
    """A row for each field of `Stretch` and then of `MidStretch`, and a column for each run."""

    @classmethod
    def of(cls, chosen: Selection, runs: Sequence[int], workspace: Workspace) -> "RunRows":
        """Measure the selected rows of some files, which become the `runs` of those numbers."""
        cut = by_file(chosen, len(runs), workspace)
        files, edges = cut.filled()
        return cls(np.take(runs, files), measure_each(cut.values, edges, workspace, with_mid=True))

    def __add__(self, later: "RunRows") -> "RunRows":
        return RunRows(np.append(self.numbers, later.numbers), np.hstack([self.lines, later.lines]))

    def since(self, run: int) -> "RunRows":
        is_kept = self.numbers >= run
        return RunRows(self.numbers[is_kept], self.lines[:, is_kept])

    def at(self, runs: Array) -> tuple[Stretch, MidStretch]:
        """The measures of some runs. One in which the series had no row has a size of 0."""
        lines = picked(self.numbers, self.lines, runs)
        lines[0] = np.nan_to_num(lines[0])
        return Stretch(*lines[:_PLAIN]), MidStretch(*lines[_PLAIN:])


def picked(numbers: Array, lines: Array, wanted: Array) -> Array:
    """The columns of `lines` that have the `wanted` of the `numbers`, or NaN where none has."""
    places = np.full(max(numbers.max(initial=0), wanted.max(initial=0)) + 1, numbers.size)
    places[numbers] = np.arange(numbers.size)
    return np.column_stack([lines, np.full(len(lines), np.nan)])[:, places[wanted]]
