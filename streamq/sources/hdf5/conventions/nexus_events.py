"""NXevent_data: each frame has a time and a first event, and each event an offset in it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import h5py
import numpy as np

from streamq.core.arrays import WIDE, Array
from streamq.core.columns import Column
from streamq.errors import InputError
from streamq.sources.hdf5.access import text_attribute
from streamq.sources.hdf5.locations import Location, member
from streamq.sources.series import Series
from streamq.sources.times.calendars import SECOND, nanoseconds_in

OFFSET_IS_NO_TIME = (
    "event_time_offset starts again in every frame, so it does not put the events in time order. "
    "Use --time event_time"
)


def event_time(group: h5py.Group, path: str) -> Location | None:
    if text_attribute(group, "NX_class") != "NXevent_data":
        return None
    offsets, zeros, firsts = (
        member(group, path, f"event_{key}") for key in ("time_offset", "time_zero", "index")
    )
    if offsets is None or zeros is None or firsts is None:
        return None
    implied = partial(_series, offsets, zeros, firsts)
    return replace(
        offsets,
        name=f"{path.rstrip('/')}/event_time",
        implied=implied,
        is_implied_time=True,
        is_label=True,
    )


def is_offset(location: Location) -> bool:
    return location.name.endswith("/event_time_offset")


def _series(
    offsets: Location,
    zeros: Location,
    firsts: Location,
    name: str,
    read: Callable[[Location], Series],
) -> Series:
    offset, zero, first = map(read, (offsets, zeros, firsts))
    subject = f"{offsets.dataset.file.filename}: {name}"
    units = [nanoseconds_in(each.units) for each in (offset, zero)]
    if None in units:
        raise InputError(
            f"{subject} needs the units of event_time_offset and event_time_zero. Add them"
        )
    starts = first.column.read(0, first.column.length).astype(np.int64)
    frames = zero.unpacked().column.read(0, zero.column.length)
    is_sound = 0 <= starts.size - frames.size <= 1 and (np.diff(starts) >= 0).all()
    if not is_sound or (offset.column.length and not (frames.size and starts[0] == 0)):
        raise InputError(
            f"{subject}: event_index does not give each frame's first event. Leave --time out"
        )
    column = _EventTimes(
        offset.unpacked().column,
        int(units[0] or 1),
        frames.astype(WIDE) * (units[1] or 1),
        starts[1 : frames.size],
    )
    return Series(name, column, "s", 1e-9, clock=zero.clock and replace(zero.clock, unit=SECOND))


class _EventTimes(Column):
    """Each event's time in nanoseconds: its frame's time plus its offset."""

    def __init__(self, offsets: Column, unit: int, frames: Array, later_starts: Array) -> None:
        self._offsets, self._unit, self._frames, self._starts = offsets, unit, frames, later_starts
        self.dtype, self.length, self.chunk_rows = WIDE, offsets.length, offsets.chunk_rows
        if offsets.dtype.kind in "iu" and np.isfinite(frames).all():
            self.dtype, self._frames = np.dtype(np.int64), np.rint(frames).astype(np.int64)

    def blocks(self, start: int, stop: int) -> Iterator[Array]:
        for offsets in self._offsets.blocks(start, stop):
            first, last = self._starts.searchsorted([start, start + offsets.size - 1], "right")
            counts = np.diff(self._starts[first:last], prepend=start, append=start + offsets.size)
            yield (
                self._frames[first : last + 1].repeat(counts)
                + offsets.astype(self.dtype) * self._unit
            )
            start += offsets.size
