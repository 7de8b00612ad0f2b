"""The choice of a quantity's model: with or without a cycle, and with steps or run offsets."""

from collections.abc import Callable
from dataclasses import field, replace

import numpy as np

from streamq.core.arrays import Array
from streamq.core.columns import Span
from streamq.core.structs import struct
from streamq.inference.change.blocks import Readings, blocks_of
from streamq.inference.change.cycles import best_slow_frequency
from streamq.inference.change.least_squares import LeastSquares
from streamq.inference.change.model import LINE, Blocks, Model
from streamq.inference.change.periodicity import Periodicity, Waveform, fit_waveform
from streamq.inference.change.run_offsets import run_offsets
from streamq.inference.change.search import best_fit, cost_of, fit_with_own_noise
from streamq.inference.change.simplifying import WHITE, simplified
from streamq.inference.robust_fit import noise_of_differences

_SLOW_CYCLE = 4  # blocks a period, from which the blocks can follow a cycle, or steps mimic one
_AVERAGED_CYCLES = 32  # periods a block, from which under 1% of a cycle is left in the block's mean
_HIDDEN_CYCLES = 8  # up to this many cycles may be too few to stand out from their neighbours
_FEWEST_TURNS = 3  # steps or bends, which two cycles have
_LIKE_A_SINE = 0.7  # the share of what the turns explain that one sine must, to be worth a fit
_BEYOND_CHANCE = 1e-12  # the p-value of a cycle that a few runs' offsets could not have made
_LENIENT = 0.6  # of the penalties: once a test has shown a change, its shape needs less evidence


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
    file_rows: Array = field(default_factory=lambda: np.empty(0, np.int64))
    """The rows at which new files begin."""


@struct
class Choice:
    """A quantity's model. The two forms of it have the same steps."""

    drawn: Model
    """The model that gives the level."""
    told: Model
    """The model whose bends are reported. A smooth curve has more than are worth telling."""
    waveform: Waveform | None
    run_cuts: list[int]
    """The cuts between runs, if the level has run offsets."""


def choose_model(quantity: Quantity, cycle: Periodicity | None, *, has_trend: bool) -> Choice:
    """Choose the model of a quantity that is known to have changed."""
    blocks = quantity.from_ranks or blocks_of(quantity.readings, quantity.edges)
    if cycle and _is_fast(cycle.frequency, quantity):  # no steps could stand in for it
        fit, waveform = _with_cycle(quantity, blocks, cycle.frequency)
        offsets = _as_run_offsets(quantity, fit, waveform, has_trend)
    else:
        fit, waveform = best_fit(blocks), None
        offsets = _as_run_offsets(quantity, fit, None, has_trend)
        frequency = cycle.frequency if cycle else _hidden_frequency(fit)
        if frequency and (not offsets or (cycle and cycle.p_value < _BEYOND_CHANCE)):
            cyclic, found = _with_cycle(quantity, blocks, frequency, is_sine=not cycle)
            rival = min(cost_of(fit), cost_of(fit_with_own_noise(blocks, cyclic.terms)))
            is_plain = cyclic.correlation < WHITE and len(cyclic.terms) < _FEWEST_TURNS
            if cost_of(cyclic) < rival and (cycle or is_plain):
                fit, waveform = cyclic, found
                offsets = _as_run_offsets(quantity, fit, waveform, has_trend)
    if offsets:
        return offsets
    if not fit.terms and has_trend:
        fit = fit_with_own_noise(fit.blocks, [LINE])
    elif not (fit.terms or waveform):
        fit = best_fit(blocks, _LENIENT)
    told = simplified(fit)
    drawn = fit.model if fit.correlation < WHITE else told
    return Choice(drawn, told, waveform and waveform.plus(drawn.amplitudes), [])


def _as_run_offsets(
    quantity: Quantity, fit: LeastSquares, waveform: Waveform | None, has_trend: bool
) -> Choice | None:
    """The simpler model that is left if the fit mostly follows run offsets, or else None."""
    if not set(fit.terms) - {LINE} and (fit.terms or waveform):
        return None
    first_rows = quantity.readings.rows[quantity.edges[:-1]]
    row_noise = noise_of_differences(quantity.readings.values[: 1 << 15])
    if not (found := run_offsets(fit, row_noise, first_rows.searchsorted(quantity.file_rows))):
        return None
    terms, cuts = found
    model = LeastSquares(fit.blocks, terms or ([LINE] if has_trend else [])).model
    return Choice(model, model, waveform and waveform.plus(model.amplitudes), cuts)


def _is_fast(frequency: float, quantity: Quantity) -> bool:
    return frequency * _SLOW_CYCLE > quantity.edges.size


def _hidden_frequency(fit: LeastSquares) -> float | None:
    """The frequency of a slow cycle that the fit's many turns may be following."""
    blocks = fit.blocks
    if len(set(fit.terms) - {LINE}) < _FEWEST_TURNS:
        return None
    even = replace(blocks, weights=np.ones(blocks.size))
    line = LeastSquares(even, [LINE])
    frequency = best_slow_frequency(
        blocks.times, line.innovations, min(_HIDDEN_CYCLES, blocks.size / 8)
    )
    sine = LeastSquares(replace(even, waves=Waveform(frequency).terms(blocks.times)), [LINE])
    turns = line.square_sum - float(np.sum(fit.model.residuals**2))
    return frequency if line.square_sum - sine.square_sum > _LIKE_A_SINE * turns else None


def _with_cycle(
    quantity: Quantity, blocks: Blocks, frequency: float, *, is_sine: bool = False
) -> tuple[LeastSquares, Waveform]:
    """The best fit beside a cycle, and the part of the cycle that was first taken out of the rows.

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
    if not is_fast:
        blocks = replace(blocks, waves=waveform.terms(blocks.times))
    return best_fit(blocks), waveform
