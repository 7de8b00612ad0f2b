"""Putting a side table's times and the rows' own on one clock."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from streamq.core.arrays import Array
from streamq.core.columns import Column, Mapped
from streamq.core.structs import struct
from streamq.engine.sampling import sample_of
from streamq.errors import InputError
from streamq.runtime.workspace import Workspace
from streamq.selection.compact_dates import as_dates_if_all_are
from streamq.selection.request import Request
from streamq.selection.time_columns import as_times
from streamq.sources.series import Series
from streamq.sources.times.calendars import SECOND, nanoseconds_in
from streamq.sources.times.formats import format_advice, likely_format

_SAMPLE_ROWS = 256  # the clocks that are told apart differ by years


@struct
class CommonClock:
    """Both sides' times as absolute ones, which for dates are seconds since 1970."""

    ours: Series
    theirs: list[Array]
    """Their times, or the starts and the ends of their intervals."""
    notes: list[str]

    @property
    def column(self) -> Column:
        """Our times."""
        is_so = (self.ours.scale, self.ours.offset, self.ours.clock) == (1, 0, None)
        is_so &= self.ours.column.dtype == np.float64
        return (
            self.ours.column
            if is_so
            else Mapped(self.ours.column, np.float64, _absolute, self.ours)
        )

    def span_in_words(self, times: Array) -> str:
        """The range of some absolute times, such as "from 3 to 5"."""
        ends, clock = (np.nanmin(times), np.nanmax(times)), self.ours.clock
        texts = (clock.spelled(round(t) * SECOND) if clock else f"{t:.12g}" for t in ends)
        return "from {} to {}".format(*texts)


class _ReadTimes(NamedTuple):
    """One way to read one side's times."""

    columns: Sequence[Series]
    sample: Array
    """Some of the absolute times."""
    guess: str | None
    """The format, if it was guessed."""

    def distance_to(self, other: "_ReadTimes") -> float:
        """The time between the two ranges, which is 0 if they overlap."""
        if not (self.sample.size and other.sample.size):
            return 0.0
        gaps = self.sample.min() - other.sample.max(), other.sample.min() - self.sample.max()
        return float(max(*gaps, 0))


def common_clock(
    ours: Series, theirs: Sequence[Series], label: str, request: Request, workspace: Workspace
) -> CommonClock:
    """Read plain numbers, on either side, in the way that brings the two ranges nearest."""
    if ours.is_text:
        (ours,) = as_times([ours], [ours.name], request, is_time=False)
    theirs = [as_times([e], [label], request, is_time=False)[0] for e in theirs]
    ways = _readings([ours], None, request, workspace), _readings(theirs, ours, request, workspace)
    pairs = [(a, b) for a, b in product(*ways) if _are_comparable(a.columns[0], b.columns[0])]
    if not pairs:
        kinds = (f"dates ({e.clock.calendar})" if e.clock else "numbers" for e in (ours, theirs[0]))
        remedy = f"Give {theirs[0].name} the same" if ours.clock else format_advice(ours)
        raise InputError(
            f"the clocks do not overlap: {ours.name} holds {next(kinds)}, and {theirs[0].name} in "
            f"{label} holds {next(kinds)}. {remedy}"
        )
    own, other = min(pairs, key=lambda pair: pair[0].distance_to(pair[1]))
    notes = [
        f"to join {label}, {each.columns[0].name} was read as by --time-format {each.guess}"
        for each in (own, other)
        if each.guess
    ]
    times = [each.absolute(each.column.read(0, each.column.length)) for each in other.columns]
    return CommonClock(own.columns[0], times, notes)


def _readings(
    columns: Sequence[Series], ours: Series | None, request: Request, workspace: Workspace
) -> Iterator[_ReadTimes]:
    """Yield the ways to read some times: on our clock, as they stand, and as they look."""

    def reading(read: Sequence[Series], guess: str | None = None) -> _ReadTimes:
        times = [each.absolute(sample_of(each.column, _SAMPLE_ROWS, workspace)) for each in read]
        return _ReadTimes(read, np.sort(np.extract(np.isfinite(times), times)), guess)

    def in_format(time_format: str) -> list[Series]:
        asked = replace(request, time_format=time_format)
        return [as_times([each], [each.name], asked)[0] for each in columns]

    first, plain = columns[0], reading(columns)
    if first.clock or not plain.sample.size:
        yield plain
        return
    if ours and request.time_format and not first.units:
        with suppress(InputError):  # the pattern may be for our times alone
            yield reading(in_format(request.time_format))
    elif ours and not ours.is_date:
        yield reading([_in_the_unit_of(ours, each) for each in columns])
    dates = [as_dates_if_all_are(each, plain.sample[[0, -1]], workspace) for each in columns]
    yield reading(dates) if all(each.clock for each in dates) else plain
    if guess := likely_format(first):
        yield reading(in_format(guess), guess)


def _in_the_unit_of(ours: Series, theirs: Series) -> Series:
    """Their numbers, counted from our clock's start. They are converted if both state a unit."""
    own, other = (nanoseconds_in((e.units or "").partition(" since ")[0]) for e in (ours, theirs))
    ratio = other / own if own and other else 1
    scale, offset = theirs.scale * ratio, theirs.offset * ratio
    return replace(theirs, scale=scale, offset=offset, clock=ours.clock)


def _are_comparable(ours: Series, theirs: Series) -> bool:
    if ours.clock and theirs.clock:
        return ours.clock.converts_to(theirs.clock)
    return ours.clock is theirs.clock


def _absolute(block: Array, times: Series) -> Array:
    """As `Series.absolute`, in float64, which is several times as fast and good to 0.5 µs."""
    scale = float(times.scale) * (times.clock.unit / SECOND if times.clock else 1)
    return block.astype(np.float64, copy=False) * scale + float(times.absolute(0))
