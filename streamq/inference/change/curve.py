"""A fitted level, which can be taken at any row, and sent to a worker."""

from dataclasses import field, replace
from functools import partial

import numpy as np

from streamq.core.arrays import Array
from streamq.core.structs import struct
from streamq.inference.change.blocks import Readings
from streamq.inference.periods.periodicity import Waveform

_OUTLINED_CYCLES = 100  # an outline has about a thousand rows, which cannot follow more


@struct
class Curve:
    """Straight pieces between some corners, plus steps, plus a cycle. Times run from 0 to 1."""

    corner_times: Array
    corner_levels: Array
    waveform: Waveform | None = None
    step_rows: Array = field(default_factory=partial(np.empty, 0, np.int64))
    """The first row after each step."""
    shifts: Array = field(default_factory=partial(np.zeros, 1))
    """What is added before the first step, and after each."""

    @property
    def is_sloped(self) -> bool:
        return bool(np.ptp(self.corner_levels))

    @property
    def cycle_alone(self) -> "Curve | None":
        return Curve(np.zeros(1), np.zeros(1), self.waveform) if self.waveform else None

    def slopes(self, times: Array) -> Array:
        """The straight pieces alone. They stay level beyond the outer corners."""
        return np.interp(times, self.corner_times, self.corner_levels)

    def level_at(self, rows: Array, times: Array) -> Array:
        """The level without the cycle."""
        return self.slopes(times) + self.shifts[self.step_rows.searchsorted(rows, "right")]

    def residuals(self, readings: Readings) -> Readings:
        """The readings less the level and the cycle."""
        left = readings.values - self.level_at(readings.rows, readings.times)
        if self.waveform:
            left -= self.waveform.at(readings.times)
        return replace(readings, values=left)

    def outline(self, readings: Readings, *, with_cycle: bool) -> Readings:
        """The level at enough of the readings' rows to draw it, and on both sides of each step."""
        evenly = readings.rows[:: readings.size // 1024 + 1]
        sides = self.step_rows - 1, self.step_rows
        rows = np.sort(np.concatenate([evenly, readings.rows[-1:], *sides]))
        times = np.interp(rows, readings.rows, readings.times)
        levels = self.level_at(rows, times)
        if with_cycle and self.waveform and self.waveform.frequency <= _OUTLINED_CYCLES:
            levels += self.waveform.at(times)
        return Readings(rows, times, levels)
