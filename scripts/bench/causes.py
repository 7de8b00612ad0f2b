"""A long run whose line follows the temperature, to time --join with --adjust, and --peak."""

import json
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from bench.cases import FLAGS, PROGRAM, Case

DAYS, COEFFICIENT, WARMING = 20, 0.5, 4.0
_ROWS_AT_ONCE = 10**7


def cause_cases(folder: Path, rows: int) -> Iterator[Case]:
    """The same events with --time alone, adjusted for a log of each minute, and by their line."""
    events, log = folder / "warming.h5", folder / "temperature.csv"
    write_warming(events, log, rows)
    plain = [*PROGRAM, "analyze", str(events), "-s=energy", "--time=time", *FLAGS]
    yield Case("warming", plain, lambda output: json.loads(output)["trend"] == "increasing")
    yield Case("warming, --adjust", [*plain, f"--join={log}", "--adjust=heat"], _is_explained)
    yield Case("warming, --peak", [*plain, "--peak=637:687"], _has_moved)


def write_warming(events: Path, log: Path, rows: int) -> None:
    """A line on a continuum, all shifted by a temperature that cycles daily and rises."""
    rng, days = np.random.default_rng(7), np.linspace(0, DAYS, 1440 * DAYS + 1)
    stamps, heat = 1.7e9 + 86400 * days, np.sin(2 * np.pi * days) + WARMING * days / DAYS
    np.savetxt(log, np.c_[stamps, heat], "%.6f", ",", header="time,heat", comments="")
    with h5py.File(events, "w") as file:
        columns = file.create_dataset("time", rows, "f8"), file.create_dataset("energy", rows, "f4")
        for first in range(0, rows, _ROWS_AT_ONCE):
            size = min(_ROWS_AT_ONCE, rows - first)
            places = (first + np.arange(size) + rng.random(size)) / rows
            time, is_line = 1.7e9 + 86400 * DAYS * places, rng.random(size) < 0.3
            energy = np.where(is_line, rng.normal(662, 3, size), rng.exponential(400, size))
            columns[0][first : first + size] = time
            columns[1][first : first + size] = energy + COEFFICIENT * np.interp(time, stamps, heat)


def _is_explained(output: str) -> bool:
    result = json.loads(output)
    (found,) = result["adjustments"]
    is_near = abs(found["coefficient"] - COEFFICIENT) < found["high"] - found["low"]
    return is_near and abs(result["z"]) < 4


def _has_moved(output: str) -> bool:
    return abs(json.loads(output)["median"] - 662 - COEFFICIENT * WARMING / 2) < 0.2
