"""The ways in which a file marks values as missing. Each gives a column with NaN there."""

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from streamq.core.arrays import Array, DType, convert, float_dtype_for, nan_where
from streamq.core.columns import (
    Column,
    Combined,
    Joined,
    Mapped,
    RowNumbers,
)
from streamq.sources.labels import LABEL


def with_missing_at(
    column: Column, markers: Iterable[Any], low: Any = None, high: Any = None
) -> Column:
    """The column, with missing values at the markers and outside the range from low to high."""
    equals = [(np.equal, each) for each in _representable(list(markers), column.dtype)]
    tests = [each for each in (*equals, (np.less, low), (np.greater, high)) if each[1] is not None]
    return Mapped(column, float_dtype_for(column.dtype), _marked, tests) if tests else column


def padded(column: Column, length: int) -> Column:
    """The column, with missing values from its end up to `length`."""
    if length <= column.length:
        return column
    nan = np.array(np.nan, float_dtype_for(column.dtype))
    rest = RowNumbers(length - column.length)
    return Joined([column, Mapped(rest, nan.dtype, np.full_like, nan, nan.dtype)])


def masked(values: Column, mask: Column) -> Column:
    """A column whose values are missing where another column is true."""
    dtype = values.dtype if values.dtype.kind == "S" else float_dtype_for(values.dtype)
    return Combined([values, mask], dtype, _masked)


def _masked(blocks: list[Array]) -> Array:
    values, mask = blocks
    return np.where(mask, b"", values) if values.dtype.kind == "S" else nan_where(values, mask)


def categories_of(codes: Column, categories: Array) -> Column:
    """The categories that codes stand for. A code that stands for none is missing."""
    is_text = categories.dtype.kind == "S"
    dtype = categories.dtype if is_text else float_dtype_for(categories.dtype)
    table = np.append(convert(categories, dtype), np.array(b"" if is_text else np.nan, dtype))
    return Mapped(codes, dtype, _looked_up, table)


def _looked_up(codes: Array, table: Array) -> Array:
    is_known = (codes >= 0) & (codes < table.size - 1)
    return table[np.where(is_known, codes, 0).astype(np.intp) - ~is_known]


def names_of_codes(block: Array, names: Mapping[int, bytes]) -> Array:
    """The names of an enumeration's codes. A code that has none is missing."""
    codes, places = np.unique(block, return_inverse=True)
    return np.array([names.get(code, b"") for code in codes.tolist()], LABEL)[places]


@np.errstate(over="ignore")
def _marked(block: Array, tests: Sequence[tuple[np.ufunc, Any]]) -> Array:
    missing = reduce(np.logical_or, (test(block, value) for test, value in tests))
    return (
        nan_where(block, missing) if missing.any() else convert(block, float_dtype_for(block.dtype))
    )


def _representable(markers: list[Any], dtype: DType) -> Array:
    """The markers as the column stores them. NaN is missing already."""
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            stored = [(dtype.type(marker), marker) for marker in markers if marker == marker]
        return np.array([s for s, marker in stored if np.isfinite(s) or np.isinf(float(marker))])
    limits = np.iinfo(dtype)
    whole = [int(marker) for marker in markers if np.isfinite(float(marker)) and marker % 1 == 0]
    return np.array([marker for marker in whole if limits.min <= marker <= limits.max], dtype)
