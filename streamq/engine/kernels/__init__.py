"""The hot loops: compiled if they were built, and otherwise their NumPy fallbacks."""

import logging
from functools import cache
from typing import TYPE_CHECKING

from streamq.engine.kernels import numpy_fallback

if TYPE_CHECKING:
    loops = numpy_fallback
else:
    try:
        from streamq.engine.kernels import compiled as loops
    except ImportError:
        loops = numpy_fallback

_LARGE_ROWS = 10**7  # from here the fallback costs a noticeable part of a second


def mention_fallback(rows: int) -> None:
    """Warn, once in a process, if a large run has to use the NumPy fallbacks."""
    if loops is numpy_fallback and rows >= _LARGE_ROWS:
        _say_once()


@cache
def _say_once() -> None:
    logging.getLogger("streamq").warning(
        "the compiled kernels are missing, so this run takes two or three times as long. "
        "Reinstall streamq where there is a C compiler"
    )
