"""Telling offsets that differ from run to run, and do not last, from steps that do.

Both are stretches of constant level. Offsets go up and down about a simpler model. They
come at the files' boundaries, or are smaller than the noise of one row, or are very many.
"""

from dataclasses import replace

import numpy as np

from streamq.core.arrays import Array
from streamq.inference.change.cost import Cost
from streamq.inference.change.least_squares import LeastSquares
from streamq.inference.change.model import LINE, Blocks, Term, joined_steps
from streamq.inference.change.search import best_fit, partition
from streamq.inference.robust_fit import noise_of_differences

# Fewer levels than this are reported one by one, as steps.
_FEWEST_RUNS = 8
# The same, where the levels change at the files' boundaries.
_FEWEST_FILES = 5
# More levels than this are offsets, however far apart they lie.
_MANY_RUNS = 40
# The penalty for a new level, in variances of a block: twice the logarithm of 1,024 blocks.
_PRICE = 14
_VARIED = 0.4  # the least spread of the jumps' sizes, over their mean. Normal offsets give 0.76
# At least this share of the jumps must go up, and as many down. Otherwise they follow a slope.
_BOTH_WAYS = 0.2
# The χ² by which a slope within the runs must differ from 0, and from the slope across them.
_OWN_SLOPE = 16
# A jump that explains more than this share of the offsets' variance is a true step.
_DOMINANT = 0.6
_PLAIN = 2  # standard deviations of a row, from which a step parts the rows in a plot
_AS_GOOD = 1.1  # times another fit's variance. A bend before the last run fits just as a step does


def run_offsets(
    fit: LeastSquares, penalty: float, row_noise: float, known_cuts: tuple[int, ...]
) -> tuple[list[Term], list[int]] | None:
    """The terms that are left, and the cuts between runs, if the fit mostly follows offsets.

    `known_cuts` are the blocks at which new files begin.
    """
    blocks, file_cuts = fit.blocks, np.array(known_cuts, int)
    if set(fit.terms) == {LINE} or (len(blocks.waves) and not fit.terms):
        return None
    levels = blocks.levels - fit.model.amplitudes @ blocks.waves
    blocks = replace(blocks, levels=levels, waves=blocks.waves[:0])
    block_noise = noise_of_differences(levels) ** 2
    cuts = partition(blocks, _PRICE * block_noise + 1e-9 * blocks.variance, is_linear=False)
    if len(cuts) + 1 < (_FEWEST_FILES if file_cuts.size else _FEWEST_RUNS):
        return None
    if _slopes_within_runs(blocks, cuts):
        return None
    cuts, _ = joined_steps(cuts, np.diff(_runs_of(blocks, cuts).levels).tolist())
    runs = _runs_of(blocks, cuts)
    jumps = np.diff(runs.levels)
    follows_files = _follows(np.array(cuts), file_cuts, blocks.size)
    if runs.size < (_FEWEST_FILES if follows_files else _FEWEST_RUNS):
        return None
    if np.std(np.abs(jumps)) < _VARIED * np.mean(np.abs(jumps)) and not follows_files:
        return None
    if min(np.mean(jumps > 0), np.mean(jumps < 0)) < _BOTH_WAYS:
        return None
    terms = _with_a_plain_step(best_fit(Cost(runs, penalty)), row_noise)
    is_minor = LeastSquares(runs, terms).noise < row_noise**2
    if not (is_minor or follows_files or runs.size > _MANY_RUNS):
        return None
    kept = [term if term == LINE else Term(cuts[term.cut - 1], term.kind) for term in terms]
    # Runs count alike however long they are, so a burst of short ones can hide a step that lasts.
    simple = LeastSquares(blocks, kept)
    unexplained, best = simple.square_sum, Term(int(simple.gains[-1, 0].argmax()) + 1, "step")
    for step in {*fit.model.steps, best} - set(kept):
        gain = unexplained - LeastSquares(blocks, [*kept, step]).square_sum
        if gain > (unexplained - block_noise * blocks.size) * _DOMINANT:
            return None
    return kept, cuts


def _with_a_plain_step(fit: LeastSquares, row_noise: float) -> list[Term]:
    """The terms of a fit to the runs, or a lone step that a plot of the rows shows, if it has none.

    A few runs give the scatter of their offsets so roughly that the cost would let it hide one.
    """
    step = Term(int(LeastSquares(fit.blocks, []).gains[-1, 0].argmax()) + 1, "step")
    lone = LeastSquares(fit.blocks, [step])
    is_plain = abs(lone.model.sizes[step]) > _PLAIN * row_noise and lone.noise < row_noise**2
    is_better = lone.noise <= LeastSquares(fit.blocks, fit.terms).noise * _AS_GOOD
    return [step] if is_plain and is_better and not fit.model.steps else fit.terms


def _runs_of(blocks: Blocks, cuts: list[int]) -> Blocks:
    """One block for each run. An offset is as large in a short run, so they weigh the same."""
    edges = np.array([0, *cuts, blocks.size])
    starts, counts = edges[:-1], edges[1:] - edges[:-1]
    times, levels = (
        np.add.reduceat(each, starts) / counts for each in (blocks.times, blocks.levels)
    )
    return Blocks(times, levels, np.ones(starts.size), np.empty((0, starts.size)))


def _slopes_within_runs(blocks: Blocks, cuts: list[int]) -> bool:
    """Whether the runs have a slope that the record as a whole lacks, as in a sawtooth."""
    overall = LeastSquares(blocks, [LINE]).coefficients[0]
    stairs = LeastSquares(blocks, [LINE, *(Term(cut, "step") for cut in cuts)])
    within, variance = stairs.coefficients[0], stairs.covariance[0, 0] * stairs.noise
    return bool(min(within**2, (within - overall) ** 2) > _OWN_SLOPE * variance)


def _follows(cuts: Array, file_cuts: Array, blocks: int) -> bool:
    """Whether most cuts are at a file's boundary, and a good part of those boundaries have one."""
    if not 0 < file_cuts.size < blocks / 6:  # with more files, any cut is beside a boundary
        return False
    hits = np.count_nonzero(np.abs(cuts[:, None] - file_cuts).min(axis=1) <= 1)
    return bool(hits >= 0.7 * cuts.size and hits >= 0.4 * file_cuts.size)
