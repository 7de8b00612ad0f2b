"""Array types, and conversions that never merge two distinct values."""

from collections.abc import Iterable
from functools import cache
from typing import Any, Final

import numpy as np
from numpy.typing import DTypeLike, NDArray

from streamq.errors import InputError

Array = NDArray[Any]
DType = np.dtype[Any]

UNCHECKED: Final = "wrap"  # the fastest mode of `take`, for indices that are known to be in range

# On Linux this holds every 64-bit integer, every float64 and NaN.
WIDE = np.dtype(np.longdouble)
_WIDE_HOLDS_INT64 = np.finfo(WIDE).nmant >= 63
_CACHED_INDICES = 1 << 17


def is_numeric(dtype: DType) -> bool:
    return dtype.kind in "biuf"


def is_long_integer(dtype: DType) -> bool:
    return dtype.kind in "iu" and dtype.itemsize == 8


def native(dtype: DTypeLike) -> DType:
    """The type that the engine uses for values stored as `dtype`."""
    stored = np.dtype(dtype)
    if stored.kind == "b":
        return np.dtype(np.uint8)
    if stored.kind == "f" and stored.itemsize == 2:
        return np.dtype(np.float32)
    return np.dtype(stored.str).newbyteorder("=")


def with_nan(dtype: DType) -> DType:
    """A float type that holds every value of `dtype`."""
    return WIDE if is_long_integer(dtype) else np.result_type(dtype, np.float32)


def common_type(dtypes: Iterable[DType]) -> DType:
    """A type that holds every value of all the types. NumPy's own choice rounds int64."""
    distinct = set(dtypes)
    common = np.result_type(*distinct)
    return WIDE if common.kind == "f" and any(map(is_long_integer, distinct)) else common


def convert(values: Array, dtype: DType) -> Array:
    may_round = is_long_integer(values.dtype) and dtype.kind == "f" and not _WIDE_HOLDS_INT64
    if may_round and values.size and max(int(values.max()), -int(values.min())) > 2**53:
        raise InputError(
            "integers above 2^53 would be rounded, as this platform has no float type wide "
            "enough for them. Run on Linux, or store them as plain int64 with no missing values"
        )
    return values.astype(dtype, copy=False)


def nan_where(values: Array, missing: Array) -> Array:
    """A copy with NaN where `missing` is true."""
    return np.where(missing, np.nan, convert(values, with_nan(values.dtype)))


def missing_mask(values: Array) -> Array | None:
    """Where the values are NaN, or None if nowhere."""
    has_nan = values.dtype.kind == "f" and np.isnan(values.min(initial=0))
    return np.isnan(values) if has_nan else None


def present(values: Array) -> Array:
    missing = missing_mask(values)
    return values if missing is None else values[~missing]


def fast_arange(start: int, stop: int, dtype: type) -> Array:
    """As np.arange, but three times as fast for a short range."""
    if stop - start > _CACHED_INDICES:
        return np.arange(start, stop, dtype=dtype)
    return _indices(dtype)[: stop - start] + start


@cache
def _indices(dtype: type) -> Array:
    return np.arange(_CACHED_INDICES, dtype=dtype)


def as_series(data: Any, name: str) -> Array:
    """The caller's data as a vector of numbers, with NaN for masked entries."""
    try:
        values = np.asarray(data)
    except ValueError:
        raise InputError(f"{name} has rows of unequal length. Pass a 1-D array") from None
    if not is_numeric(values.dtype):
        raise InputError(f"{name} holds {values.dtype}. Pass integers, floats or booleans")
    if values.ndim == 0 or sum(extent != 1 for extent in values.shape) > 1:
        raise InputError(f"{name} has shape {values.shape}. Pass one column, as a 1-D array")
    if isinstance(data, list | tuple) and values.dtype == np.float64 and values.ndim == 1:
        values = np.array(data, dtype=WIDE) if (np.abs(values) >= 2**53).any() else values
    mask = getattr(data, "mask", None)
    if isinstance(mask, np.ndarray) and mask.any():
        values = nan_where(values, mask)
    return values.reshape(-1)
