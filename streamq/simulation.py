"""The demo's event file: a detector line that drifts, under heavy-tailed noise."""

import io
import itertools
import os
from pathlib import Path

import h5py
import numpy as np

from streamq.runtime.allocation import job_scratch
from streamq.runtime.files import atomic

_EVENTS, _DAYS, _DRIFT = 100_000, 365, 0.002
DESCRIPTION = (
    f"{_EVENTS:,} simulated events.\n"
    f"A 662 keV line drifts by {_DRIFT} keV/day, under Cauchy noise of half-width 3 keV."
)


def write_events() -> Path:
    """In the current folder if it is writable, and never over a different file."""
    content = _event_file()
    folder = Path() if os.access(".", os.W_OK) else job_scratch()
    names = itertools.chain(
        ["streamq-demo.h5"], map("streamq-demo-{}.h5".format, itertools.count(2))
    )
    path = next(path for name in names if _is_free(path := folder / name, content))
    with atomic(path) as partial:
        partial.write_bytes(content)
    return path


def _is_free(path: Path, content: bytes) -> bool:
    if not os.path.lexists(path):
        return True
    is_alike = path.is_file() and os.access(path, os.R_OK) and path.stat().st_size == len(content)
    return is_alike and path.read_bytes() == content


def _event_file() -> bytes:
    rng = np.random.default_rng(2020)
    time = np.sort(rng.uniform(0, _DAYS, _EVENTS))
    energy = 662 + _DRIFT * time + 3 * rng.standard_cauchy(_EVENTS)
    content = io.BytesIO()
    with h5py.File(content, "w") as file:
        for name, values, units in (("time", time, "day"), ("energy", energy, "keV")):
            file.create_dataset(f"events/{name}", data=values).attrs["units"] = units
    return content.getvalue()
