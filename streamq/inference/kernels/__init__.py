"""The small loops of inference: compiled if they were built, and otherwise their NumPy twins.

On a short series each NumPy call costs more than its arithmetic, and a scan has thousands of them.
"""

from typing import TYPE_CHECKING

from streamq.inference.kernels import twins

if TYPE_CHECKING:
    loops = twins
else:
    try:
        from streamq.inference.kernels import compiled as loops
    except ImportError:
        loops = twins
