"""The ways in which a file marks values as missing. Each gives a column with NaN there."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from streamq.core.arrays import Array, DType, convert, float_dtype_for, nan_where
from streamq.core.columns import BLOCK_ROWS, Column, Joined, Mapped, aligned_blocks, ranges
from streamq.sources.labels import LABEL


def with_missing_at(
    column: Column, markers: Iterable[Any], low: Any = None, high: Any = None
) -> Column:
    """The column, with missing values at the markers and outside the range from low to high."""
    stored = _representable(list(markers), column.dtype)
    is_bounded = low is not None or high is not None
    return _Marked(column, stored, low, high) if stored.size or is_bounded else column


def padded(column: Column, length: int) -> Column:
    """The column, with missing values from its end up to `length`."""
    absent = length - column.length
    return (
        Joined([column, _Absent(absent, float_dtype_for(column.dtype))]) if absent > 0 else column
    )


class Masked(Column):
    """A column whose values are missing where another column is true."""

    def __init__(self, values: Column, mask: Column) -> None:
        self._columns, self._is_text = (values, mask), values.dtype.kind == "S"
        self.dtype = values.dtype if self._is_text else float_dtype_for(values.dtype)
        self.length, self.chunk_rows = values.length, values.chunk_rows

    def blocks(self, start: int, stop: int) -> Iterator[Array]:
        for values, mask in aligned_blocks(self._columns, start, stop):
            yield np.where(mask, b"", values) if self._is_text else nan_where(values, mask)


class Decoded(Mapped):
    """The categories that codes stand for. A code that stands for none is missing."""

    def __init__(self, codes: Column, categories: Array) -> None:
        is_text = categories.dtype.kind == "S"
        super().__init__(codes, categories.dtype if is_text else float_dtype_for(categories.dtype))
        missing = np.array(b"" if is_text else np.nan, self.dtype)
        self._table = np.append(convert(categories, self.dtype), missing)

    def change(self, block: Array) -> Array:
        is_known = (block >= 0) & (block < self._table.size - 1)
        return self._table[np.where(is_known, block, 0).astype(np.intp) - ~is_known]


class Renamed(Mapped):
    """The names of an enumeration's codes. A code that has none is missing."""

    def __init__(self, codes: Column, names: Iterable[tuple[int, bytes]]) -> None:
        super().__init__(codes, LABEL)
        self._names = dict(names)

    def change(self, block: Array) -> Array:
        codes, places = np.unique(block, return_inverse=True)
        return np.array([self._names.get(code, b"") for code in codes.tolist()], LABEL)[places]


class _Marked(Mapped):
    def __init__(self, source: Column, markers: Array, low: Any, high: Any) -> None:
        super().__init__(source, float_dtype_for(source.dtype))
        self._tests: list[tuple[np.ufunc, Any]] = [(np.equal, marker) for marker in markers]
        for test, bound in ((np.less, low), (np.greater, high)):
            self._tests += [] if bound is None else [(test, bound)]

    def change(self, block: Array) -> Array:
        missing = np.zeros(block.size, dtype=bool)
        with np.errstate(over="ignore"):
            for test, value in self._tests:
                missing |= test(block, value)
        return nan_where(block, missing) if missing.any() else convert(block, self.dtype)


class _Absent(Column):
    def __init__(self, length: int, dtype: DType) -> None:
        self.length, self.dtype = length, dtype

    def blocks(self, start: int, stop: int) -> Iterator[Array]:
        for low, high in ranges(start, stop, BLOCK_ROWS):
            yield np.full(high - low, np.nan, self.dtype)


def _representable(markers: list[Any], dtype: DType) -> Array:
    """The markers as the column stores them. NaN is missing already."""
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            stored = [(dtype.type(marker), marker) for marker in markers if marker == marker]
        return np.array([s for s, marker in stored if np.isfinite(s) or np.isinf(float(marker))])
    limits = np.iinfo(dtype)
    whole = [int(marker) for marker in markers if np.isfinite(float(marker)) and marker % 1 == 0]
    return np.array([marker for marker in whole if limits.min <= marker <= limits.max], dtype)
