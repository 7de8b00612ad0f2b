"""What the first pass notes about the values themselves: their extremes, and an even sample."""

from dataclasses import field
from functools import partial

import numpy as np

from streamq.core.arrays import UNCHECKED, Array, without_nan
from streamq.core.structs import struct
from streamq.engine.extremes import Extremes
from streamq.engine.sampling import drawn_rows

SAMPLE_ROWS = 1 << 18  # 256 values for each block of the profile, in 4 MiB


def stride_for(rows: int) -> int:
    """One in how many of these rows the sample takes."""
    return max(-(-rows // SAMPLE_ROWS), 1)


@struct
class Sample:
    """The values that are present at the drawn rows, in the rows' order."""

    rows: Array = field(default_factory=partial(np.empty, 0, np.int64))
    values: Array = field(default_factory=partial(np.empty, 0, np.uint8))

    def __add__(self, later: "Sample") -> "Sample":
        return Sample.of([self, later]) if self.rows.size else later

    @classmethod
    def of(cls, parts: list["Sample"]) -> "Sample":
        parts = [part for part in parts if part.rows.size]
        if len(parts) < 2:
            return parts[0] if parts else cls()
        return cls(
            np.concatenate([p.rows for p in parts]), np.concatenate([p.values for p in parts])
        )


class Preview:
    """Gathers the extremes and a sample from a span's blocks. A `stride` of 0 draws no sample."""

    def __init__(self, start: int, stop: int, stride: int) -> None:
        self.extremes, self._row, self._parts = Extremes(), start, list[Sample]()
        self._drawn = drawn_rows(start, stop, stride) if stride else np.empty(0, np.int64)

    @property
    def sample(self) -> Sample:
        return Sample.of(self._parts)

    def take(self, block: Array) -> Array | None:
        """Add the next block. Returns the mask of its missing values, or None if it has none."""
        candidates = self.extremes.candidates(block)
        known = without_nan(candidates)
        self.extremes = self.extremes.including(known)
        missing = np.isnan(block) if known.size < candidates.size else None
        count = self._drawn.searchsorted(self._row + block.size)
        rows, self._drawn = self._drawn[:count], self._drawn[count:]
        rows = rows if missing is None else rows[~missing[rows - self._row]]
        self._parts.append(Sample(rows, block.take(rows - self._row, mode=UNCHECKED)))
        self._row += block.size
        return missing
