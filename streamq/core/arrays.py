"""Array types, and conversions that never merge two distinct values."""

import math
import numbers
from collections.abc import Iterable
from decimal import Decimal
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
_CACHED_INDICES = 1 << 17  # the rows of one block, which is what callers ask for


def is_numeric(dtype: DType) -> bool:
    return dtype.kind in "biuf"


def is_long_integer(dtype: DType) -> bool:
    """Whether the type is a 64-bit integer, whose values a float64 would round."""
    return dtype.kind in "iu" and dtype.itemsize == 8


def engine_dtype(dtype: DTypeLike) -> DType:
    """The type that the engine uses for values stored as `dtype`."""
    stored = np.dtype(dtype)
    if stored.kind in "OSU":
        return stored
    if stored.kind == "b":
        return np.dtype(np.uint8)
    if stored.kind == "f" and stored.itemsize == 2:
        return np.dtype(np.float32)
    return np.dtype(stored.str).newbyteorder("=")


def float_dtype_for(dtype: DType) -> DType:
    """A float type that holds every value of `dtype`."""
    return WIDE if is_long_integer(dtype) else np.result_type(dtype, np.float32)


def common_type(dtypes: Iterable[DType]) -> DType:
    """A type that holds every value of all the types. NumPy's own choice rounds int64."""
    distinct = set(dtypes)
    common = np.result_type(*distinct)
    return WIDE if common.kind == "f" and any(map(is_long_integer, distinct)) else common


def convert(values: Array, dtype: DType) -> Array:
    """The values in another type. It refuses where this platform would round large integers."""
    may_round = is_long_integer(values.dtype) and dtype.kind == "f" and not _WIDE_HOLDS_INT64
    if may_round and values.size and max(int(values.max()), -int(values.min())) > 2**53:
        raise InputError(
            "integers above 2^53 would be rounded, as this platform has no float type wide "
            "enough for them. Run on Linux, or store them as plain int64 with no missing values"
        )
    return values.astype(dtype, copy=False)


def nan_where(values: Array, missing: Array) -> Array:
    """A copy of the values with NaN where `missing` is true."""
    return np.where(missing, np.nan, convert(values, float_dtype_for(values.dtype)))


def missing_mask(values: Array) -> Array | None:
    """A mask of the values that are NaN, or None if none is."""
    has_nan = values.dtype.kind == "f" and math.isnan(np.minimum.reduce(values, None, initial=0))
    return np.isnan(values) if has_nan else None


def without_nan(values: Array) -> Array:
    """The values that are not NaN."""
    missing = missing_mask(values)
    return values if missing is None else values[~missing]


def sorted_copy(values: Array) -> Array:
    """A sorted copy. NumPy's stable sort of small integers is by radix, and far the fastest."""
    ordered = values.copy()
    ordered.sort(kind="stable" if values.itemsize <= 2 else None)
    return ordered


def running_sums(terms: Array) -> Array:
    """The sum of the terms before each one, and then of them all."""
    sums = np.zeros(terms.size + 1, terms.dtype)
    np.add.accumulate(terms, out=sums[1:])
    return sums


def run_edges(values: Array, also: Array | None = None) -> Array:
    """The start of each run of equal values, and then the end of the last.

    A run `also` starts at each of some places.
    """
    is_edge = np.empty(values.size + 1, bool)
    is_edge[0] = is_edge[-1] = True
    np.not_equal(values[1:], values[:-1], out=is_edge[1:-1])
    if also is not None:
        is_edge[also] = True
    return is_edge.nonzero()[0]


def fast_arange(start: int, stop: int, dtype: type) -> Array:
    """The same as np.arange, but three times as fast for a short range."""
    if stop - start > _CACHED_INDICES:
        return np.arange(start, stop, dtype=dtype)
    return _indices(dtype)[: stop - start] + start


@cache
def _indices(dtype: type) -> Array:
    return np.arange(_CACHED_INDICES, dtype=dtype)


def scrambled(index: Array) -> Array:
    """A fixed pseudo-random uint64 for each uint64, by the mixing steps of SplitMix64."""
    bits: Array = index * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> 27) * np.uint64(0x94D049BB133111EB)
    return bits ^ bits >> 31


def split_mask(data: Any) -> tuple[Array, Array | None]:
    """Any array-like's values in a NumPy type, and where they are masked or null, if anywhere."""
    if hasattr(data, "__dask_graph__"):
        data = data.compute()  # np.asarray would drop the masks of its chunks
    if hasattr(data, "is_null") and hasattr(data, "fill_null"):  # Arrow and Polars
        nulls = np.asarray(data.is_null())
        if nulls.any() and "int" in str(getattr(data, "type", None) or data.dtype).lower():
            return np.asarray(data.fill_null(0)), nulls
    dtype = getattr(data, "dtype", None)
    if hasattr(data, "isna") and not isinstance(dtype, np.dtype | None):  # pandas' own types
        nulls = np.asarray(data.isna())
        if hasattr(dtype, "categories"):
            values, _ = split_mask(dtype.categories)
            codes = getattr(data, "array", data).codes
            return (values[codes] if values.size else np.zeros(nulls.size)), nulls
        if getattr(dtype, "tz", None) is not None:
            return data.to_numpy(f"datetime64[{dtype.unit}]"), None
        if getattr(dtype, "kind", "O") in "biuf" and hasattr(dtype, "numpy_dtype"):
            return data.to_numpy(dtype.numpy_dtype, na_value=0), nulls
    if isinstance(data, list | tuple) and any(item is np.ma.masked for item in data):
        data = [None if item is np.ma.masked else item for item in data]
    values, mask = np.asarray(data), getattr(data, "mask", None)
    if isinstance(data, list | tuple) and values.dtype == np.float64 and values.ndim == 1:
        values = np.array(data, dtype=WIDE) if (np.abs(values) >= 2**53).any() else values
    is_masked = isinstance(mask, np.ndarray | np.bool_) and mask.any()
    return values, np.broadcast_to(np.asarray(mask), values.shape) if is_masked else None


def is_null(item: Any) -> bool:
    is_nan = isinstance(item, numbers.Real | Decimal | np.datetime64) and item != item
    return item is None or bool(is_nan) or type(item).__name__ in ("NAType", "NaTType")


def numbers_in(objects: Array) -> Array:
    """Convert an array of Python numbers and nulls to floats. Any other array is returned as is."""
    items = [np.nan if is_null(item) else item for item in objects.ravel().tolist()]
    if not objects.ndim or not all(isinstance(item, numbers.Real | Decimal) for item in items):
        return objects
    is_long = any(isinstance(item, int) and abs(item) >= 2**53 for item in items)
    return np.array(items, WIDE if is_long else np.float64).reshape(objects.shape)


def as_series(data: Any, name: str) -> Array:
    """The caller's data as a vector of numbers, with NaN for masked entries."""
    try:
        values, mask = split_mask(data)
    except ValueError:
        raise InputError(f"{name} has rows of unequal length. Pass a 1-D array") from None
    values = numbers_in(values) if values.dtype == object else values
    if not is_numeric(values.dtype):
        raise InputError(f"{name} holds {values.dtype}. Pass integers, floats or booleans")
    check_vector(values.shape, name)
    return (values if mask is None else nan_where(values, mask)).reshape(-1)


def check_vector(shape: tuple[int, ...], name: str) -> None:
    """Raise InputError unless the shape is that of one column."""
    if not shape or sum(extent != 1 for extent in shape) > 1:
        raise InputError(f"{name} has shape {shape}. Pass one column, as a 1-D array")


def offsets(values: Array, origin: Any) -> Array:
    """The values less the origin, as float64. They are subtracted before they are rounded."""
    if values.itemsize < 8 or values.dtype == np.float64 or not origin:
        if values.dtype == np.float64:
            return values - float(origin)
        floats = values.astype(np.float64)  # faster than a subtraction that converts as it goes
        floats -= float(origin)
        return floats
    if is_long_integer(values.dtype) and values.size:
        low, high = values.item(values.argmin()), values.item(values.argmax())
        if max(high - int(origin), int(origin) - low) < 2**63:
            return (values - values.dtype.type(origin)).view(np.int64).astype(np.float64)
    return (convert(values, WIDE) - WIDE.type(origin)).astype(np.float64)
