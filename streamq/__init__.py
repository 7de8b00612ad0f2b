"""Tell whether a huge, noisy series has a trend, in bounded memory."""

import importlib
import logging
from typing import TYPE_CHECKING, Any

from streamq.errors import InputError, ResourceError, StreamqError
from streamq.version import __version__

if TYPE_CHECKING:
    from streamq.analysis import analyze
    from streamq.fitting import TrendFit, fit_trend
    from streamq.matrices import nonzero_pairs, population_matrix
    from streamq.monitors import monitor
    from streamq.result import TrendResult
    from streamq.scan_result import ScanResult
    from streamq.scans import scan
    from streamq.theory.paper_basis import paper_basis
    from streamq.theory.transform import inverse_q_transform, q_transform
    from streamq.theory.weights import weight_column, weight_entries, weight_matrix

__all__ = [
    "InputError",
    "ResourceError",
    "ScanResult",
    "StreamqError",
    "TrendFit",
    "TrendResult",
    "__version__",
    "analyze",
    "fit_trend",
    "inverse_q_transform",
    "monitor",
    "nonzero_pairs",
    "paper_basis",
    "population_matrix",
    "q_transform",
    "scan",
    "weight_column",
    "weight_entries",
    "weight_matrix",
]

# Imported on first use, so that the command can configure NumPy before it loads.
_MODULES = {
    "analysis": ("analyze",),
    "fitting": ("TrendFit", "fit_trend"),
    "matrices": ("nonzero_pairs", "population_matrix"),
    "monitors": ("monitor",),
    "result": ("TrendResult",),
    "scan_result": ("ScanResult",),
    "scans": ("scan",),
    "theory.paper_basis": ("paper_basis",),
    "theory.transform": ("inverse_q_transform", "q_transform"),
    "theory.weights": ("weight_column", "weight_entries", "weight_matrix"),
}

logging.getLogger("streamq").addHandler(logging.NullHandler())

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(importlib.import_module(f"streamq.{module}"), name)
        raise AttributeError(f"module 'streamq' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
