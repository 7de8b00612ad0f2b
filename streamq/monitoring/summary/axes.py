"""The values or the times of a summarized series, which are kept as float64 on one scale."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from streamq.core.arrays import WIDE, Array, convert, float_dtype_for
from streamq.core.columns import ArrayColumn, Column, Mapped
from streamq.errors import InputError
from streamq.selection.joining import join, names_conflict
from streamq.sources.series import Series
from streamq.sources.times.calendars import Clock

_LARGE = 2**30  # a 64-bit integer under this needs no origin: float64 then has 23 bits to spare
_FIRST_ROWS = 1024  # from which an origin is chosen
_LIMITS = (-(2**63), 2**63, 2**64)  # a number beside one of these marks a missing value


@dataclass(frozen=True)
class Axis:
    """A column of a summary.

    Its numbers are kept as float64, less an origin where they need one.
    """

    name: str
    units: str | None = None
    clock: Clock | None = None
    """If there is a clock, the numbers are kept in nanoseconds."""
    origin: int = 0
    coordinates: tuple[tuple[str, Any], ...] = ()
    is_cut: bool = False

    @classmethod
    def of(cls, series: Series) -> "Axis":
        """The axis for a series' first rows."""
        axis, column = (
            cls(series.name, series.units, series.clock, 0, series.coordinates),
            _instants_or_unpacked(series),
        )
        if float_dtype_for(column.dtype).itemsize <= 8:
            return axis
        first = np.sort(convert(column.read(0, min(column.length, _FIRST_ROWS)), WIDE))
        is_marker = np.any([np.abs(first - WIDE.type(limit)) <= 2 for limit in _LIMITS], axis=0)
        first = first[np.isfinite(first) & ~is_marker]
        origin = int(first[first.size // 2]) if first.size else 0
        return replace(axis, origin=origin if abs(origin) > _LARGE else 0)

    def series(self, column: Column) -> Series:
        """The series that kept numbers stand for."""
        unit, epoch = (self.clock.unit, self.clock.epoch) if self.clock else (1, 0)
        offset = (self.origin - epoch) / unit
        return Series(
            self.name,
            column,
            self.units,
            1 / unit,
            offset,
            self.clock,
            coordinates=self.coordinates,
            is_cut=self.is_cut,
        )

    def case_warnings(self, series: Series, label: str) -> list[str]:
        """A warning if a new file has the name only in another case, as T is not always t."""
        ours, theirs = (name.rpartition("/")[2] for name in (self.name, series.name))
        if ours == theirs or ours.casefold() != theirs.casefold():
            return []
        return [f"{label} has no {ours}, so its {theirs} was taken. Check that they are the same"]

    def kept(self, series: Series, labels: list[str]) -> Column:
        """A new file's numbers, as they are kept. `labels` name the summary and the file."""
        ours = self.units, self.clock, self.coordinates
        if series.is_text or (series.units, series.clock, series.coordinates) != ours:
            one = ArrayColumn(np.zeros(1))
            both = self.series(one), replace(series, column=one, is_date=False)
            join(both, labels)  # refuses other units, calendars and places
        if conflict := names_conflict([(self.name, labels[0]), (series.name, labels[1])]):
            raise InputError(f"{conflict}. Rename it in that file, or start another summary")
        if bool(self.clock) != bool(series.clock):
            kinds = ("dates", "numbers") if self.clock else ("numbers", "dates")
            raise InputError(
                f"{self.name} holds {kinds[0]} in {labels[0]}, but {kinds[1]} in {labels[1]}. "
                "Convert that file, or start another summary"
            )
        return from_origin(_instants_or_unpacked(series), self.origin)


def from_origin(column: Column, origin: int) -> Column:
    """A column less an origin, as float64."""
    return Mapped(column, np.float64, _less_origin, origin)


def _less_origin(block: Array, origin: int) -> Array:
    if abs(origin) > _LARGE:
        return (convert(block, WIDE) - WIDE.type(origin)).astype(np.float64)
    floats = block.astype(np.float64, copy=False)
    return floats - origin if origin else floats


def _instants_or_unpacked(series: Series) -> Column:
    return series.instants() if series.clock else series.unpacked().column
