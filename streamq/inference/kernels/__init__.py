"""The small loops of inference: compiled if they were built, and otherwise their NumPy fallbacks.

On a short series each NumPy call costs more than its arithmetic, and a scan has thousands of them.
"""

from typing import TYPE_CHECKING

from streamq.inference.kernels import numpy_fallback

if TYPE_CHECKING:
    loops = numpy_fallback
else:
    try:
        from streamq.inference.kernels import compiled as loops
    except ImportError:
        loops = numpy_fallback
