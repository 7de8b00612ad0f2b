"""A side table's column, with a value for each row of the inputs."""

from collections.abc import Iterator

import numpy as np

from streamq.core.arrays import Array, float_dtype_for
from streamq.core.columns import Column, aligned_blocks, distinct

# A gap is long if it is this many times the upper quartile of the readings' spacings. A few lost
# readings are then bridged, and readings at random times leave such a gap once in a million.
_LONG_GAP = 10
_DATE_ROUNDING = 1e-6  # seconds, to which --table spells its dates


class RepeatedKey(Exception):
    """Two of a side table's lines, whose numbers are the arguments, match the same rows."""


def is_blank(values: Array) -> Array:
    """A mask of the values that are missing, in numbers or in text."""
    return values == b"" if values.dtype.kind == "S" else values != values


class Lookup(Column):
    """Each of the side table's lines has a code of exact keys, and holds from a start to an end."""

    def __init__(
        self,
        keys: tuple[Column | None, Column | None],
        codes: Array,
        bounds: list[Array],
        values: Array,
        *,
        is_held: bool,
        has_dates: bool,
    ) -> None:
        """`keys` are the rows' codes and times. `bounds` are the lines' times, or their intervals.

        Between two readings a value is interpolated, unless it `is_held`.
        """
        self._codes, self._times = keys
        self._keys = list(filter(None, keys))
        self._coarsest = max(self._keys, key=lambda column: column.chunk_rows)
        self.length, self.chunk_rows = self._coarsest.length, self._coarsest.chunk_rows
        has_readings, is_text = len(bounds) == 1, values.dtype.kind == "S"
        self._is_held = is_held or is_text or not has_readings
        held = values.dtype if is_text else float_dtype_for(values.dtype)
        self.dtype = held if self._is_held else np.result_type(held, np.float64)
        starts, ends = (bounds or [np.zeros(codes.size)])[0], (bounds or [0 * codes])[-1]
        # A log may have a line for each sensor's reading, with the other sensors blank.
        is_usable = (codes > 0) & np.isfinite(starts + ends) & ~(has_readings & is_blank(values))
        lines = np.flatnonzero(is_usable)
        lines = lines[np.lexsort((ends[lines], starts[lines], codes[lines]))]
        codes, starts, ends = codes[lines], starts[lines], ends[lines]
        is_next = codes[1:] == codes[:-1]
        repeats = is_next & ((starts[1:] < ends[:-1]) | (ends[1:] == starts[:-1]))
        if repeats.any():
            raise RepeatedKey(*lines[repeats.argmax() :][:2].tolist())
        # The last place is that of a row which matches no line.
        self._values = np.append(values[lines], b"" if is_text else np.nan).astype(self.dtype)
        self._starts, self._line_codes = np.append(starts, 0), np.append(codes, -1)
        self._gradients, self.longest_gap = np.zeros(lines.size + 1), 0.0
        if has_readings and is_next.any():
            spacings = np.diff(starts)
            self.longest_gap = _LONG_GAP * np.quantile(spacings[is_next], 0.75, method="lower")
            bridged = np.flatnonzero(is_next & (spacings <= self.longest_gap))
            ends[bridged] = starts[bridged + 1]
            if not self._is_held:
                self._gradients[bridged] = np.diff(self._values)[bridged] / spacings[bridged]
        # Times that were spelled out or converted may have been rounded.
        slack = has_dates * _DATE_ROUNDING + 2 * np.spacing(np.abs(starts))
        firsts = starts - slack
        is_apart = is_next & (ends[:-1] < starts[1:])
        firsts[1:][is_apart] = np.maximum(firsts[1:], (ends[:-1] + starts[1:]) / 2)[is_apart]
        self._ends, self._firsts = np.append(ends + slack, np.nan), distinct(firsts)
        self._order = self._places(codes, firsts)

    def blocks(self, start: int, stop: int) -> Iterator[Array]:
        for blocks in aligned_blocks(self._keys, start, stop):
            yield self._at(blocks[0] if self._codes else 1, blocks[-1] if self._times else 0.0)

    def split_points(self, size: int) -> Array:
        return self._coarsest.split_points(size)

    def _places(self, codes: Array | int, times: Array | float) -> Array:
        """Whole numbers that sort as the codes do, and within a code as the times do."""
        return codes * (self._firsts.size + 1) + self._firsts.searchsorted(times, "right")

    def _at(self, codes: Array | int, times: Array | float) -> Array:
        lines = self._order.searchsorted(self._places(codes, times), "right") - 1
        lines[~((self._line_codes[lines] == codes) & (times <= self._ends[lines]))] = -1
        if self._is_held:
            return self._values[lines]
        return self._values[lines] + self._gradients[lines] * (times - self._starts[lines])
