"""The operations of an expression, on blocks of values. Either side may be a plain number."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from streamq.core.arrays import WIDE, Array, DType, common_type, convert, is_long_integer, nan_where
from streamq.errors import InputError

_LARGE = 2.0**29  # under the seconds from any usual epoch to today, and over most measurements
_COMPARE = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_COMPARE |= {"==": operator.eq, "!=": operator.ne}


def _quotient(a: Any, b: Any) -> Array:
    return np.where(b == 0, np.nan, a / b)


def _power(a: Any, b: Any) -> Array:
    # IEEE 754 gives 1 for NaN ** 0 and for 1 ** NaN, but a missing value must stay missing.
    return np.where(np.isnan(a) | np.isnan(b) | ((a == 0) & (b < 0)), np.nan, a**b)


def _rounded(values: Any, digits: Any = 0) -> Array:
    scale = 10.0 ** abs(digits)
    return np.where(digits < 0, np.rint(values / scale) * scale, np.rint(values * scale) / scale)


_FUNCTIONS: dict[str, Callable[..., Array]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": _quotient,
    "%": np.mod,
    "**": _power,
    "negative": np.negative,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "log": np.log,
    "log10": np.log10,
    "exp": np.exp,
    "floor": np.floor,
    "round": _rounded,
}


def calculate(word: str, dtype: DType, *operands: Any) -> Array:
    """Apply an operator or a function, in floats of that type.

    In the wide type, only the rows with a large number are computed widely. The others then equal
    what float64 gives, and so compare with a constant such as 0.3 as they would anywhere else.
    """
    function = _FUNCTIONS[word]
    if dtype != WIDE:
        return function(*(np.asarray(each, dtype) for each in operands))
    narrow = [np.asarray(each, np.float64) for each in operands]
    values = function(*narrow)
    is_large = reduce(operator.or_, (np.abs(each) >= _LARGE for each in (values, *narrow)))
    if not is_large.any():
        return values.astype(WIDE)
    wide = function(*(convert(e, WIDE) if np.ndim(e) else np.asarray(e, WIDE) for e in operands))
    return wide if is_large.all() else np.where(is_large, wide, values)


def compare(symbol: str, left: Any, right: Any) -> Array:
    """Compare two sides, in a type that rounds no 64-bit integer."""
    dtype = common_type(side.dtype for side in (left, right) if isinstance(side, np.ndarray))
    if is_long_integer(dtype) and (isinstance(left, float) or isinstance(right, float)):
        dtype = WIDE
    sides = (convert(s, dtype) if isinstance(s, np.ndarray) else s for s in (left, right))
    return _COMPARE[symbol](*sides)


def kept_bits(mask: int, complaint: str, values: Array) -> Array:
    """The bits of whole numbers that the mask has. A fraction raises the complaint."""
    missing = np.isnan(values)
    whole = np.where(missing, 0, values) if values.dtype.kind == "f" else values
    if values.dtype.kind == "f" and not (np.isfinite(whole) & (whole == np.floor(whole))).all():
        raise InputError(complaint)
    bits = np.where(
        whole < 0,
        whole.clip(max=0).astype(np.int64).view(np.uint64),
        whole.clip(0).astype(np.uint64),
    )
    bits &= np.uint64(mask)
    return nan_where(bits, missing) if missing.any() else bits


def is_true(complaint: str, values: Array) -> Array:
    """Where a column of true and false is true. Any other value raises the complaint."""
    truths = values == 1
    if not (truths | (values == 0) | np.isnan(values)).all():
        raise InputError(complaint)
    return truths
