"""A side table's column, with a value for each row of the inputs."""

import numpy as np

from streamq.core.arrays import Array, float_dtype_for
from streamq.core.columns import Column, Combined, Mapped, distinct
from streamq.core.structs import struct
from streamq.engine.kernels import loops

# A gap is long if it is this many times the upper quartile of the readings' spacings. A few lost
# readings are then bridged, and readings at random times leave such a gap once in a million.
_LONG_GAP = 10
_DATE_ROUNDING = 1e-6  # seconds, to which --table spells its dates


class RepeatedKey(Exception):
    """Two of a side table's rows, whose numbers are the arguments, match the same events."""


def is_blank(values: Array) -> Array:
    """A mask of the values that are missing, in numbers or in text."""
    return values == b"" if values.dtype.kind == "S" else values != values


def rounding_of(times: Array, *, are_dates: bool) -> Array:
    """How far some absolute times may have moved as they were spelled out or converted."""
    return np.asarray(are_dates * _DATE_ROUNDING + 2 * np.spacing(np.abs(times)))


@struct
class SideRows:
    """A side table's rows, by code and then by time. Each holds from its start to its end."""

    codes: Array
    """Those of the exact keys."""
    starts: Array
    ends: Array
    values: Array
    gradients: Array | None = None
    """Those of the values, if they are interpolated."""
    longest_gap: float = 0.0
    """Between two readings, across which the first holds."""

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, codes: Array, bounds: list[Array], values: Array, *, is_held: bool) -> "SideRows":
        """`bounds` are the times of readings, or the ends of intervals, or nothing.

        Between two readings a number is interpolated, unless it `is_held`.
        """
        has_readings, is_text = len(bounds) == 1, values.dtype.kind == "S"
        starts, ends = (bounds[at] if bounds else np.zeros(codes.size) for at in (0, -1))
        # A log may have a row for each sensor's reading, with the other sensors blank.
        is_usable = (codes > 0) & np.isfinite(starts + ends) & ~(has_readings & is_blank(values))
        order = np.flatnonzero(is_usable)
        order = order[np.lexsort((ends[order], starts[order], codes[order]))]
        codes, starts, ends, values = (each[order] for each in (codes, starts, ends, values))
        is_next, spacings = codes[1:] == codes[:-1], np.diff(starts)
        if (repeats := is_next & ((starts[1:] < ends[:-1]) | (ends[1:] == starts[:-1]))).any():
            raise RepeatedKey(*order[repeats.argmax() :][:2].tolist())
        values = values if is_text else values.astype(float_dtype_for(values.dtype))
        if not (has_readings and is_next.any()):
            return cls(codes, starts, ends, values)
        longest = _LONG_GAP * float(np.quantile(spacings[is_next], 0.75, method="lower"))
        bridged = np.flatnonzero(is_next & (spacings <= longest))
        ends[bridged] = starts[bridged + 1]
        if is_held or is_text:
            return cls(codes, starts, ends, values, None, longest)
        values, gradients = values.astype(np.result_type(values, float)), np.zeros(codes.size)
        gradients[bridged] = np.diff(values)[bridged] / spacings[bridged]
        return cls(codes, starts, ends, values, gradients, longest)


def looked_up(
    codes: Column | None, times: Column | None, side: SideRows, *, has_dates: bool
) -> Column:
    """The value of the side table's row that has each row's code, and holds at its time."""
    slack = rounding_of(side.starts, are_dates=has_dates)
    ranges = side.starts - slack, side.ends + slack
    if times and not codes and side.gradients is not None and side.values.dtype == np.float64:
        return Interpolated(times, side, *ranges)
    search = _Search(codes, times, side, *ranges)
    return Combined(list(filter(None, (codes, times))), side.values.dtype, search)


class Interpolated(Mapped):
    """The usual case, of readings in time alone, which needs no search for each row."""

    def __init__(self, times: Column, side: SideRows, firsts: Array, ends: Array) -> None:
        lasts = np.flatnonzero(side.ends == side.starts)  # each is followed by a long gap
        starts = np.append(0, lasts[:-1] + 1)
        knots = np.r_[side.starts, firsts[starts], ends[lasts], np.nextafter(ends[lasts], np.inf)]
        values = np.r_[side.values, side.values[starts], side.values[lasts], np.nan * lasts]
        order = knots.argsort(kind="stable")
        self._knots, self._values = knots[order], values[order]
        super().__init__(times, side.values.dtype, _interpolate, self._knots, self._values)

    def covers(self, first: float, last: float) -> bool:
        """Whether every time in a range has a value."""
        start, stop = self._knots.searchsorted([first, last], "right")
        return bool(start and not np.isnan(self._values[start - 1 : stop + 1]).any())


def _interpolate(times: Array, knots: Array, values: Array) -> Array:
    return loops.interpolate(times, knots, values)  # a worker may have other loops than its client


class _Search:
    """Finds the side table's value for each row of a block of codes, of times, or of both."""

    def __init__(
        self, codes: Column | None, times: Column | None, side: SideRows, firsts: Array, ends: Array
    ) -> None:
        self._has_codes, self._has_times, dtype = bool(codes), bool(times), side.values.dtype
        is_apart = (side.codes[1:] == side.codes[:-1]) & (side.ends[:-1] < side.starts[1:])
        middles = (side.ends[:-1] + side.starts[1:]) / 2
        firsts[1:][is_apart] = np.maximum(firsts[1:], middles)[is_apart]
        self._firsts = distinct(firsts)
        self._order = self._places(side.codes, firsts)
        # The last place is that of a row which matches none of them.
        self._side = SideRows(
            np.append(side.codes, -1),
            np.append(side.starts, 0),
            np.append(ends, np.nan),
            np.append(side.values, b"" if dtype.kind == "S" else np.nan).astype(dtype),
            None if side.gradients is None else np.append(side.gradients, 0),
        )

    def _places(self, codes: Array | int, times: Array | float) -> Array:
        """Whole numbers that sort as the codes do, and within a code as the times do."""
        return codes * (self._firsts.size + 1) + self._firsts.searchsorted(times, "right")

    def __call__(self, keys: list[Array]) -> Array:
        codes, times = keys[0] if self._has_codes else 1, keys[-1] if self._has_times else 0.0
        side, rows = self._side, self._order.searchsorted(self._places(codes, times), "right") - 1
        rows[~((side.codes[rows] == codes) & (times <= side.ends[rows]))] = -1
        if side.gradients is None:
            return side.values[rows]
        return side.values[rows] + side.gradients[rows] * (times - side.starts[rows])
