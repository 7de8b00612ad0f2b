"""A command to be timed, and the checks of what it prints."""

import json
import sys
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from bench.timing import Run

MEBIBYTES = 512
PROGRAM = [sys.executable, "-m", "streamq"]
FLAGS = ["--json", "-q", f"--memory={MEBIBYTES}MiB"]


@dataclass
class Case:
    name: str
    command: list[str]
    is_right: Callable[[str], bool]
    runs: list[Run] = field(default_factory=list)
    prepare: Callable[[], object] = list
    """Is called before each run, and not timed."""
    is_slow: bool = False
    """Whether it takes so long that it is run only once."""


def is_near(q_mean: float, output: str, rise: float = 0.01) -> bool:
    result = json.loads(output)
    sigmas = 0.01 if result["method"] == "histogram" else 1e-4
    if result["slope"] is not None:  # the ramp has that rise in all, and the counts about 0.1
        width = (
            (result["slope_high"] - result["slope_low"]) / result["slope"] * result["total_change"]
        )
        rise, doubt = (0.1, 0.05) if "uint16" in result["inputs"][0] else (rise, 0)
        if abs(result["total_change"] - rise) > width + doubt:
            return False
    return abs(result["q_mean"] - q_mean) <= sigmas * result["sigma"] + 1e-5 * abs(q_mean)


def has_z(z: float, output: str, tolerance: float = 0.02) -> bool:
    """Whether the result, or that of a scan's lowest group, has that z."""
    result = json.loads(output)
    first = min(result.get("results", [result]), key=lambda row: row.get("group") or 0)
    return abs(first["z"] - z) <= tolerance + 1e-3 * abs(z)


def has_step(row: int, output: str) -> bool:
    return [abs(step["row"] - row) <= 50 for step in json.loads(output)["steps"]] == [True]


def is_first_near(q_mean: float, output: str) -> bool:
    return is_near(q_mean, json.dumps(json.loads(output)["results"][0]))


def begins_with(expected: float, output: str) -> bool:
    return abs(np.ravel(json.loads(output))[0] - expected) < 1e-8
