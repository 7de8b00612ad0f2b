"""The one cost by which models of change are compared: their misfit, and a penalty for each event.

It is minus twice the log-likelihood under AR(1) noise, plus the penalty, as in the BIC. A smooth
curve has dozens of bends that pass such a test, so each gradual event is also charged a little
misfit. One that removes less than that would not show in a plot.
"""

import math

import numpy as np

from streamq.core.arrays import Array, run_edges
from streamq.inference.change.least_squares import LeastSquares
from streamq.inference.change.model import LINE, Blocks, Term
from streamq.inference.kernels import loops

MOST_CORRELATION = 0.8
"""The most that neighbouring blocks' noise may correlate. More could explain away any change."""

# Added to the number of blocks in the penalty. The plain BIC gives short lines too many steps.
_EXTRA_BLOCKS = 50
# The extra penalty, in events, for a step on a slope where the levels do not visibly jump. Such
# steps and a line could mimic any curve.
_ON_A_SLOPE = 0.5
# An event within this share of the record from an end is half of a brief excursion, and is
# penalized as a whole one.
_AT_AN_END = 0.008
# In wandering noise, a gradual event must explain this share of the levels' variance.
_VISIBLE = 0.01
_LEAST_NOISE = 1e-4  # of the levels' standard deviation, so that a perfect fit has a likelihood
# A jump is this many times the usual difference of neighbouring blocks, which is over 5σ.
_SHARP = 8
_NEARBY = 24  # blocks on each side, which measure that usual move to about a sixth


class Cost:
    """The cost of any fit to some blocks."""

    def __init__(
        self,
        blocks: Blocks,
        penalty: float,
        removed_variance: float = 0.0,
        can_step: Array | None = None,
    ) -> None:
        """`removed_variance` is that of a cycle that was taken out of the levels beforehand.

        `can_step` marks the cuts at which a step is allowed, if not all are.
        """
        self.blocks = blocks
        self.can_step = np.ones(blocks.size, bool) if can_step is None else can_step
        self.has_few_times = len(run_edges(blocks.times.round(12))) < blocks.size / 4
        self.event_price = penalty * math.log(blocks.size + _EXTRA_BLOCKS)
        # A fitted cycle is right to about a hundredth.
        self.least_noise = _LEAST_NOISE**2 * blocks.variance + 1e-4 * removed_variance + 1e-30
        self.jumps, smooth_variance = _jumps_in(blocks)
        """The cuts at which the levels themselves jump."""
        near = range(1, math.ceil(_AT_AN_END * blocks.size))
        self._at_an_end = {*near, *(blocks.size - cut for cut in near)} - self.jumps
        visible = _VISIBLE * (smooth_variance + removed_variance) * blocks.size
        self.visible_misfit = visible * (1 - MOST_CORRELATION) ** 2
        """The charge for a bend, as a sum of squares of the whitened residuals."""

    def __call__(self, fit: LeastSquares) -> float:
        return self._total(self.noise_of(fit), fit.terms)

    def of_residuals(self, residuals: Array, terms: list[Term]) -> float:
        """The cost of the terms that leave these residuals, which are not yet whitened."""
        squares, lags = float(residuals.dot(residuals)), float(residuals[1:].dot(residuals[:-1]))
        phi = self._correlation(squares, lags, terms)
        return self._total(self._noise(squares * (1 + phi**2) - 2 * phi * lags, terms), terms)

    def fit(self, terms: list[Term]) -> LeastSquares:
        """Fit the terms, under noise that is as correlated as their residuals are."""
        white = LeastSquares(self.blocks, terms := self.allowed(terms))
        correlation = self._correlation(white.square_sum, white.lag_sum, terms)
        return LeastSquares(self.blocks, terms, correlation) if correlation else white

    def allowed(self, terms: list[Term]) -> list[Term]:
        """The terms, with a slope in place of each step that is not allowed."""
        barred = {term for term in terms if term.kind == "step" and not self.can_step[term.cut]}
        slopes = {LINE, *(Term(term.cut, "bend") for term in barred)}
        return sorted({*terms} - barred | slopes) if barred else terms

    def noise_of(self, fit: LeastSquares) -> float:
        """The variance of a fit's innovations, plus the charge for its gradual events."""
        return self._noise(fit.square_sum, fit.terms)

    def price_of(self, terms: list[Term], noise: float) -> float:
        """The sum of squares that the terms must explain to pay their penalty, in such noise."""
        return noise * self.event_price * self._events_in(terms) + self._charge(terms)

    def _total(self, noise: float, terms: list[Term]) -> float:
        events = (
            self._events_in(terms) + len(self.blocks.waves) / 2
        )  # a cycle costs as much as a step
        return self.blocks.size * math.log(noise) + self.event_price * events

    def _noise(self, square_sum: float, terms: list[Term]) -> float:
        # Counting only the free blocks keeps a short series from being fitted exactly.
        free = max(self.blocks.size - len(terms) - len(self.blocks.waves) - 1, 1)
        return max((square_sum + self._charge(terms)) / free, self.least_noise)

    def _events_in(self, terms: list[Term]) -> float:
        """The terms' penalty in events. A term with no place to choose costs a third of one."""
        steps = {term.cut for term in terms if term.kind == "step"}
        # Steps on both sides of a block are one step inside it.
        whole = {cut for cut in steps if cut - 1 not in steps}
        events = len(whole) + (len(steps) - len(whole)) / 3
        events += len([term for term in terms if term.cut in self._at_an_end and term != LINE])
        if not (bends := len(terms) - len(steps)):
            return events
        # Beside a bend the line is free, so that a rise that ends costs as one that begins.
        events += 1 / 3 if bends == 1 and LINE in terms else bends - (LINE in terms)
        # Among the times of a few runs, a bend before the last is only the step into it.
        mimics = (bends - (LINE in terms)) * self.has_few_times
        return events + _ON_A_SLOPE * len(whole - self.jumps) + mimics

    def _charge(self, terms: list[Term]) -> float:
        if not [term for term in terms if term.kind == "bend" and term != LINE]:
            return 0.0
        # Beside bends, a step at which the levels do not jump would stand in for one.
        gradual = (
            term.kind == "bend" or term.cut not in self.jumps for term in terms if term != LINE
        )
        return self.visible_misfit * sum(gradual)

    def _correlation(self, square_sum: float, lag_sum: float, terms: list[Term]) -> float:
        """The lag-1 correlation of the residuals, corrected for the bias that a fit causes."""
        found = lag_sum / max(square_sum, 1e-300)
        found += (len(terms) + 1) * (1 + 3 * max(found, 0)) / self.blocks.size
        return min(max(found, 0.0), MOST_CORRELATION)


def _jumps_in(blocks: Blocks) -> tuple[set[int], float]:
    """The cuts at which the levels jump, and the variance that the levels have without those."""
    moves, weights = np.diff(blocks.levels), blocks.weights
    reach = min(_NEARBY, (moves.size - 1) // 2)
    drift = loops.running_median(moves, reach)
    sizes = np.abs(moves - drift)
    is_jump = sizes > _SHARP * loops.running_median(sizes, reach) + np.abs(drift)
    smooth = np.append(0, np.where(is_jump, drift, moves).cumsum())
    smooth -= smooth @ weights / weights.sum()
    variance = min(float(smooth**2 @ weights) / blocks.size, blocks.variance)
    return set((np.flatnonzero(is_jump) + 1).tolist()), variance
