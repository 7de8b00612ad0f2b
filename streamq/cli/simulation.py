"""The demo's event files: a line that drifts, and a detector with a few bad channels."""

import io
import itertools
import os
from pathlib import Path

import h5py
import numpy as np

from streamq.core.arrays import Array
from streamq.runtime.allocation import job_scratch
from streamq.runtime.files import atomic

# a year of events, with a drift too small to see by eye, in keV a day
_EVENTS, _DAYS, _DRIFT = 100_000, 365, 0.002
# a file of a few megabytes, in which each fault is still plain
_DETECTOR_EVENTS, _CHANNELS = 400_000, 64
_UNITS = {"time": "day", "energy": "keV"}
DETECTOR = (
    f"about {_DETECTOR_EVENTS:,} simulated events in {_CHANNELS} channels.\n"
    "Channel 7 drifts, 12 dies, 23 steps, 29 turns noisy, 41 cycles, and 58 is low for a week."
)
DESCRIPTION = (
    f"{_EVENTS:,} simulated events.\n"
    f"A 662 keV line drifts by {_DRIFT} keV/day, under Cauchy noise of half-width 3 keV."
)


def write_events() -> Path:
    """Write the file of one drifting line, and return its path."""
    rng = np.random.default_rng(2020)
    time = np.sort(rng.uniform(0, _DAYS, _EVENTS))
    energy = 662 + _DRIFT * time + 3 * rng.standard_cauchy(_EVENTS)
    return _write("streamq-demo", _event_file(time=time, energy=energy))


def write_detector() -> Path:
    """Write the file of a detector with bad channels, and return its path."""
    rng = np.random.default_rng(2021)
    time = np.sort(rng.uniform(0, _DAYS, _DETECTOR_EVENTS))
    channel = rng.integers(_CHANNELS, size=time.size, dtype=np.uint8)
    noise = 3 * rng.standard_cauchy(time.size) * (1 + (channel == 29) * (time > 250))
    faults = {
        7: 0.008 * time,
        23: -4.0 * (time > 140),
        41: np.sin(2 * np.pi * time / 30),
        58: -30.0 * (abs(time - 300) < 4),
    }
    energy = 662 + noise + sum(fault * (channel == number) for number, fault in faults.items())
    columns = {"time": time, "energy": energy, "channel": channel}
    is_seen = (channel != 12) | (time < 200)
    content = _event_file(**{name: column[is_seen] for name, column in columns.items()})
    return _write("streamq-demo-detector", content)


def _write(stem: str, content: bytes) -> Path:
    """Write the content in the current folder if that is writable, but over no other file."""
    folder = Path() if os.access(".", os.W_OK) else job_scratch()
    names = itertools.chain(
        [f"{stem}.h5"], (f"{stem}-{number}.h5" for number in itertools.count(2))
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


def _event_file(**columns: Array) -> bytes:
    content = io.BytesIO()
    with h5py.File(content, "w") as file:
        for name, values in columns.items():
            dataset = file.create_dataset(f"events/{name}", data=values)
            dataset.attrs.update({"units": _UNITS[name]} if name in _UNITS else {})
    return content.getvalue()
