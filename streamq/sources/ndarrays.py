"""NumPy arrays, in memory or in .npy files: vectors, columns of matrices, and record fields."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamq.arrays import Array, as_series, is_numeric
from streamq.columns import ArrayColumn, Column
from streamq.errors import InputError
from streamq.sources.dates import tick_series
from streamq.sources.raw import RawColumn
from streamq.sources.series import (
    Entry,
    Found,
    Series,
    Source,
    column_index,
    column_names,
    row_axis,
    split_index,
)

_WHOLE = "values"  # the name of an array that has no fields


class ArraySource(Source):
    def __init__(self, fields: dict[str, Array], label: str = "<array>") -> None:
        self.fields, self.label = fields, label

    @classmethod
    def of(cls, data: Any, times: Any = None) -> "ArraySource":
        has_fields = isinstance(data, np.ndarray) and data.dtype.names and not hasattr(data, "mask")
        fields = _fields(data) if has_fields else {_WHOLE: _vector(data, "the series")}
        return cls(fields if times is None else fields | {"time": _vector(times, "time")})

    def entries(self) -> list[Entry]:
        entries = []
        for field, array in self.fields.items():
            if array.ndim and (is_numeric(array.dtype) or array.dtype.kind in "mM"):
                length, *widths = np.moveaxis(array, row_axis(array.shape), 0).shape
                kind = "date" if array.dtype.kind == "M" else array.dtype.name
                entries += [Entry(name, length, kind) for name in column_names(field, widths)]
        return entries

    def find(self, series: str | None, others: Sequence[str]) -> Found:
        names = [series or self.only_series(self.entries(), others), *others]
        return self._found([self._series(name) for name in names])

    def _found(self, series: list[Series]) -> Found:
        return Found(series, local=True)

    def _column(self, vector: Array) -> Column:
        return ArrayColumn(vector)

    def _series(self, name: str) -> Series:
        field, index = (name, ()) if name in self.fields else split_index(name.removeprefix("/"))
        number = field.removeprefix("col")
        if _WHOLE in self.fields and number.isdecimal() and len(number) < 19 and int(number):
            field, index = _WHOLE, (int(number) - 1,)  # counted from 1, as in text
        field = field or _WHOLE
        if field not in self.fields:
            raise self.unknown(name, [entry.name for entry in self.entries()])
        array = np.atleast_1d(self.fields[field])
        array = np.moveaxis(array, row_axis(array.shape), 0)
        if array.ndim == 1 and index == (0,):
            index = ()
        vector = np.moveaxis(array, 0, -1)[*column_index(self.label, field, array.shape[1:], index)]
        if vector.dtype.kind in "mM":
            ticks = vector.view(np.dtype(np.int64).newbyteorder(vector.dtype.byteorder))
            return tick_series(name, self._column(ticks), vector.dtype.name, self.label)
        if not is_numeric(vector.dtype):
            raise InputError(f"{self.label}: {name} holds {vector.dtype}. Choose a numeric series")
        return Series(name, self._column(vector))


class NpySource(ArraySource):
    """The file is mapped only to learn where its values lie."""

    def __init__(self, path: str) -> None:
        try:
            self._mapped = np.load(path, mmap_mode="r", allow_pickle=False)
        except Exception as error:  # a damaged header can raise almost anything
            raise InputError(
                f"{path} is truncated or damaged, or holds Python objects ({error}). "
                "Save it again, as an array of numbers"
            ) from None
        super().__init__(_fields(self._mapped), path)

    def _found(self, series: list[Series]) -> Found:
        return Found(series, files=[os.path.abspath(self.label)])

    def _column(self, vector: Array) -> Column:
        offset = self._mapped.offset + vector.ctypes.data - self._mapped.ctypes.data
        stride = max(vector.strides[0], vector.itemsize)
        return RawColumn(os.path.abspath(self.label), offset, stride, vector.dtype, len(vector))


def _fields(array: Array) -> dict[str, Array]:
    return {name: array[name] for name in array.dtype.names or ()} or {_WHOLE: array}


def _vector(data: Any, name: str) -> Array:
    is_time = getattr(getattr(data, "dtype", None), "kind", "") in ("m", "M")
    return np.asarray(data) if is_time else as_series(data, name)
