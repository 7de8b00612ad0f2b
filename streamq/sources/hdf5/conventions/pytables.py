"""PyTables' Time64: seconds since 1970 in the high 32 bits, and microseconds in the low."""

import numpy as np

from streamq.core.arrays import Array
from streamq.core.columns import Column, Mapped
from streamq.sources.series import Series
from streamq.sources.times.calendars import Clock


def time64_series(name: str, stored: Column) -> Series:
    """The times in seconds, which compare both with numbers and with dates."""
    return Series(
        name, Mapped(stored, stored.dtype, _microseconds), "s", 1e-6, clock=Clock(), is_decimal=True
    )


def _microseconds(block: Array) -> Array:
    return (block >> 32) * 1_000_000 + block.astype(np.int32)
