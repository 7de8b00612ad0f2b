"""The choice between a quantity's model with a cycle, and the one without."""

from collections.abc import Callable
from dataclasses import field, replace

import numpy as np

from streamq.core.arrays import Array
from streamq.core.columns import Span
from streamq.core.structs import struct
from streamq.inference.change.blocks import Readings, blocks_of
from streamq.inference.change.estimator import Estimate, Settings, estimate
from streamq.inference.change.least_squares import LeastSquares
from streamq.inference.change.model import LINE, Blocks
from streamq.inference.periods.cycles import best_slow_frequency
from streamq.inference.periods.periodicity import Periodicity, Waveform, fit_waveform
from streamq.inference.robust_fit import variance

# With at least this many blocks a period, the blocks resolve a cycle, and steps can mimic one.
_SLOW_CYCLE = 4
# With this many periods in a block, under 1% of a cycle is left in the block's mean.
_AVERAGED_CYCLES = 32
_HIDDEN_CYCLES = 8  # up to this many cycles may be too few to stand out from their neighbours
# Two periods of a cycle that is fitted as steps or bends take at least this many.
_FEWEST_TURNS = 3
# An untested sine must leave residuals under this share of its own variance. The best sine of a
# random walk leaves more.
_LEFT_BY_A_SINE = 0.5
# A cycle with a lower p-value cannot be the chance pattern of a few runs' offsets.
_BEYOND_CHANCE = 1e-6


@struct
class Quantity:
    """What is known of the level, or the spread, or any other quantity that may have changed."""

    readings: Readings
    """An even sample, scaled to about 1."""
    edges: Array
    """The first reading of each block, and then their number."""
    rows: int
    read: Callable[[Span], Readings | None]
    """Gives every reading in a range of rows, or None if they are too many or are gone."""
    is_whole: bool = True
    """Whether the sample holds every reading."""
    from_ranks: Blocks | None = None
    """Levels that the ranks of all the rows give, if the change is small enough for that."""
    shares_times: bool = False
    is_rounded: bool = False
    file_rows: Array = field(default_factory=lambda: np.empty(0, np.int64))
    """The rows at which new files begin."""


def choose_model(
    quantity: Quantity, cycle: Periodicity | None, settings: Settings
) -> tuple[Estimate, Waveform | None]:
    """Fit a quantity's steps and bends, with a cycle if that lowers the cost."""
    blocks = quantity.from_ranks or blocks_of(quantity.readings, quantity.edges)
    if cycle and _is_fast(cycle.frequency, quantity):  # no steps could stand in for it
        return _with_cycle(quantity, blocks, settings, cycle.frequency)
    plain = estimate(blocks, settings)
    if plain.offset_cuts and not (cycle and cycle.p_value < _BEYOND_CHANCE):
        return plain, None
    if not (frequency := cycle.frequency if cycle else _hidden_frequency(plain)):
        return plain, None
    cyclic, waveform = _with_cycle(quantity, blocks, settings, frequency, is_sine=not cycle)
    # A cycle that no test has found must be nearly all that there is.
    is_all = variance(cyclic.model.residuals) < _LEFT_BY_A_SINE * waveform.swing**2 / 8
    is_credible = cycle or (is_all and not (cyclic.steps or cyclic.bends or cyclic.offset_cuts))
    return (cyclic, waveform) if is_credible and cyclic.cost < plain.cost else (plain, None)


def _is_fast(frequency: float, quantity: Quantity) -> bool:
    return frequency * _SLOW_CYCLE > quantity.edges.size


def _hidden_frequency(found: Estimate) -> float | None:
    """The frequency of a slow cycle that could explain the estimate's many steps and bends."""
    if len(found.steps) + len(found.bends) < _FEWEST_TURNS:
        return None
    blocks = found.model.blocks
    left = LeastSquares(blocks, [LINE]).model.residuals
    return best_slow_frequency(blocks.times, left, min(_HIDDEN_CYCLES, blocks.size / 8))


def _with_cycle(
    quantity: Quantity,
    blocks: Blocks,
    settings: Settings,
    frequency: float,
    *,
    is_sine: bool = False,
) -> tuple[Estimate, Waveform]:
    """Take a cycle out of the readings, and estimate what is left.

    A slow cycle's waves are terms of the fit too, which tells them apart from steps and slopes.
    """
    readings, is_fast = quantity.readings, _is_fast(frequency, quantity)
    waveform = fit_waveform(readings, frequency, is_sine=is_sine)
    if quantity.from_ranks and not is_fast:
        waveform = replace(waveform, amplitudes=None)
    elif not (quantity.from_ranks and frequency > _AVERAGED_CYCLES * blocks.size):
        left = replace(readings, values=readings.values - waveform.at(readings.times))
        without = blocks_of(left, quantity.edges)
        # Costs can be compared only under the same weights.
        blocks = without if is_fast else replace(without, weights=blocks.weights)
        settings = replace(settings, removed_variance=waveform.swing**2 / 8)
    if not is_fast:
        blocks = replace(blocks, waves=waveform.terms(blocks.times))
    found = estimate(blocks, settings)
    return found, waveform.plus(found.model.amplitudes)
