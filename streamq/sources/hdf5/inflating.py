"""Gzip chunks, by the fastest inflater that is installed."""

import zlib
from functools import cache
from types import ModuleType

from streamq import extras


@cache
def inflater() -> ModuleType:
    """A module like zlib. Intel's ISA-L is two or three times as fast."""
    return extras.optional("isal.isal_zlib") or zlib
