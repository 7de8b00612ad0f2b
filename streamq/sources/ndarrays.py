"""Named arrays as a source: vectors, columns of matrices, and record fields. And .npy files."""

import os
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streamq.core.arrays import Array, is_numeric
from streamq.core.columns import ArrayColumn, Column
from streamq.core.structs import struct
from streamq.errors import InputError
from streamq.sources import cf
from streamq.sources.indexing import (
    column_index,
    column_names,
    named_axis,
    row_axis,
    split_index,
)
from streamq.sources.labels import text_series
from streamq.sources.raw import RawColumn
from streamq.sources.series import Entry, Found, RaggedVariable, Series, Source
from streamq.sources.times.dates import tick_series

WHOLE = "values"  # the name of an array that has no fields


@struct
class Field:
    """An array of any kind, of which only the series that are asked for are read."""

    shape: tuple[int, ...]
    type: str | None
    """As `ls` shows it, or None if it holds no numbers."""
    series: Callable[[str, list[Any], Found], Series]
    """The series at an index that has one slice. It adds what reading takes to the `Found`."""
    dimensions: tuple[Any, ...] = ()
    time_axis: int | None = None
    is_label: bool = False
    units: str | None = None
    attributes: cf.Attributes = cf.no_attributes


class FieldSource(Source):
    def __init__(
        self,
        fields: Mapping[str, Field],
        label: str,
        path: str | None = None,
        notes_without_time: Sequence[str] = (),
    ) -> None:
        self.fields, self.label, self._path = fields, label, path
        self._notes_without_time = notes_without_time

    def entries(self) -> list[Entry]:
        entries = []
        for key, field in self.fields.items():
            if field.shape and field.type:
                widths = list(field.shape)
                length = widths.pop(row_axis(field.shape, field.time_axis))
                for name in column_names(key, widths):
                    entries.append(
                        Entry(
                            name,
                            length,
                            field.type,
                            field.units,
                            field.is_label,
                            key if name != key else None,
                        )
                    )
        return entries

    def find(self, series: str | None, others: Sequence[str], time: str | None = None) -> Found:
        found = Found([], files=[self._path] if self._path else [], local=not self._path)
        found.notes += self._notes_without_time if time is None else ()
        series = (
            self.full_name(series, others) if series else self.only_series(self.entries(), others)
        )
        times = (
            None if time is None else self._locate(self.full_name_beside(time, series), None)[:2]
        )
        for name in (series, *(self.full_name_beside(other, series) for other in others)):
            field, axis, index = self._locate(name, times)
            found.series.append(
                field.series(name, [*index[:axis], slice(None), *index[axis:]], found)
            )
        return found

    def variables_beside(self, series: str) -> dict[str, RaggedVariable]:
        return {
            name: cf.variable_of(str(each.dimensions[0]), each.shape[0], each.attributes)
            for name, each in self.fields.items()
            if each.dimensions and each.shape
        }

    def members(self, family: str, time: str | None) -> list[str]:
        field = self.fields[family]
        widths = list(field.shape)
        del widths[
            _axis_of(
                field,
                None
                if time is None
                else self._locate(self.full_name_beside(time, family), None)[:2],
            )
        ]
        return column_names(family, widths, every=True)

    @property
    def names(self) -> Collection[str]:
        return self.fields

    def _locate(self, name: str, times: tuple[Field, int] | None) -> tuple[Field, int, list[int]]:
        """The field, the axis that the series runs along, and its index on the others."""
        key, index = (name, ()) if name in self.fields else split_index(name.removeprefix("/"))
        key = f"/{key}" if f"/{key}" in self.fields else key
        number = key.removeprefix("col")
        if WHOLE in self.fields and number.isdecimal() and len(number) < 19 and int(number):
            key, index = WHOLE, (int(number) - 1,)  # counted from 1, as in text
        key = key or WHOLE
        if key not in self.fields:
            raise self.unknown(name, [entry.name for entry in self.entries()])
        field = self.fields[key]
        if not field.shape:
            raise InputError(f"{self.label}: {name} is a single value. Choose a series")
        axis, numbers = named_axis(f"{self.label}: {key}", len(field.shape), index)
        if axis is None:
            axis = _axis_of(field, times)
        widths = [*field.shape[:axis], *field.shape[axis + 1 :]]
        numbers = [] if not widths and numbers == [0] else numbers
        return field, axis, column_index(self.label, key, widths, numbers)


class NpySource(FieldSource):
    """A .npy file. It is mapped only to learn where its values lie."""

    def __init__(self, path: str) -> None:
        try:
            self._mapped = np.load(path, mmap_mode="r", allow_pickle=False)
        except Exception as error:  # a damaged header can raise almost anything
            raise InputError(
                f"{path} is truncated or damaged, or holds Python objects ({error}). "
                "Save it again, as an array of numbers"
            ) from None
        names = self._mapped.dtype.names or ()
        arrays = {name: self._mapped[name] for name in names} or {WHOLE: self._mapped}
        fields = {name: array_field(array, path, self._column) for name, array in arrays.items()}
        super().__init__(fields, path, os.path.abspath(path))

    def find(self, series: str | None, others: Sequence[str], time: str | None = None) -> Found:
        found = super().find(series, others, time)
        found.series = [replace(each, fill=0) for each in found.series]  # as open_memmap leaves it
        if extra := os.path.getsize(self.label) - self._mapped.offset - self._mapped.nbytes:
            note = (
                f"{self.label} has {extra:,} bytes past the shape that its header declares, which "
                "were not read. If rows or arrays were appended, save them again as one array"
            )
            found.series[0] = replace(found.series[0], notes=(note,))
        return found

    def _column(self, vector: Array) -> Column:
        return RawColumn.of_view(os.path.abspath(self.label), self._mapped, vector)


def array_field(array: Array, label: str, column: Callable[[Array], Column] = ArrayColumn) -> Field:
    def series(name: str, index: list[Any], _: Found) -> Series:
        vector = array[*index]
        if vector.dtype.kind in "mM":
            ticks = vector.view(np.dtype(np.int64).newbyteorder(vector.dtype.byteorder))
            return tick_series(name, column(ticks), vector.dtype.name, label)
        if vector.dtype.kind in "SU" or (vector.dtype == object and column is ArrayColumn):
            return text_series(name, column(vector))
        if not is_numeric(vector.dtype):
            raise InputError(f"{label}: {name} holds {vector.dtype}. Choose a numeric series")
        return Series(name, column(vector))

    return Field(array.shape, type_name(array.dtype), series)


def type_name(dtype: Any) -> str | None:
    kind = getattr(dtype, "kind", "O")
    return "date" if kind == "M" else str(dtype.name) if kind in "biufm" else None


def _axis_of(field: Field, times: tuple[Field, int] | None) -> int:
    if times is None:
        return row_axis(field.shape, field.time_axis)
    time, axis = times
    if time.dimensions and time.dimensions[axis] in field.dimensions:
        return field.dimensions.index(time.dimensions[axis])
    return row_axis(field.shape, field.time_axis, time.shape[axis])
