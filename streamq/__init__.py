"""Tell whether a huge, noisy series has a trend, in bounded memory."""

import importlib
import logging
from typing import Any

from streamq.errors import InputError, ResourceError, StreamqError
from streamq.version import __version__

__all__ = [
    "Change",
    "InputError",
    "ResourceError",
    "ScanResult",
    "ScanRow",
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

# Imported on first use, so that the command can configure NumPy before it loads. Editors and type
# checkers find these names in __init__.pyi.
_MODULES = {
    "analysis": ("analyze",),
    "entries": ("Change",),
    "entries.scan_row": ("ScanRow",),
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


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"streamq.{module}"), name)
    raise AttributeError(f"module 'streamq' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
