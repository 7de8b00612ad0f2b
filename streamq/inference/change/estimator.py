"""The model of change as one function: blocks and settings in, events out.

It knows nothing of files, ranks or results, and serves the level, the spread and the rate alike.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from streamq.core.arrays import Array
from streamq.core.structs import struct
from streamq.inference.change.cost import Cost
from streamq.inference.change.least_squares import LeastSquares
from streamq.inference.change.model import LINE, Blocks, Model, Term, joined_steps
from streamq.inference.change.run_offsets import run_offsets
from streamq.inference.change.search import best_fit

# If the residuals correlate by more than this, the level wanders beyond what the model holds.
_WHITE = 0.3
_BEND_ALLOWANCE = 1.3  # on χ²: a bend's likelihood is not quite a parabola


@struct
class Settings:
    """The estimator's parameters."""

    penalty: float = 3.0
    """For each event, in units of log(blocks). With 3, one line in 100 gets a false event."""
    alpha: float = 0.05
    """One less the confidence of a bend's interval."""
    has_trend: bool = False
    """Whether a test has found a trend. A model with no event then keeps its line."""
    removed_variance: float = 0.0
    """The variance of a cycle that was subtracted from the levels beforehand."""
    row_noise: float = 0.0
    """The standard deviation of one row. Offsets from run to run that are smaller are no events."""
    run_cuts: tuple[int, ...] = ()
    """The blocks at which a new run is known to begin."""
    can_step: Array | None = None
    """A mask of the cuts at which a step is allowed, if not all are."""


class FittedStep(NamedTuple):
    """A jump of the level, before the block `cut`."""

    cut: int
    height: float


class Bend(NamedTuple):
    """A change of slope, in the block before `cut`. Its interval is from `low` to `high`."""

    cut: int
    low: int
    high: int
    turn: float


@struct
class Estimate:
    """The events in some blocks, each kind in time order, and the model that holds them."""

    steps: list[FittedStep]
    bends: list[Bend]
    model: Model
    cost: float
    """The penalized likelihood, by which estimates of the same blocks are compared."""
    wanders: bool
    """Whether the level also moves in ways that the model leaves out."""
    offset_cuts: list[int]
    """The cuts between runs, if the level has offsets from run to run."""


def estimate(blocks: Blocks, settings: Settings) -> Estimate:
    """Find the steps and the bends in some blocks, whose levels are known to have changed."""
    cost = Cost(blocks, settings.penalty, settings.removed_variance, settings.can_step)
    fit = best_fit(cost)
    least, offset_cuts = cost(fit), list[int]()
    if offsets := run_offsets(fit, settings.penalty, settings.row_noise, settings.run_cuts):
        fit, offset_cuts = cost.fit(offsets[0]), offsets[1]
    if not fit.terms and settings.has_trend:
        fit = cost.fit([LINE])
    # A fit under correlated noise follows the levels' differences, and may lie off the levels. So
    # the model that is reported is fitted again under white noise.
    model = LeastSquares(blocks, fit.terms).model
    cuts, heights = [step.cut for step in model.steps], [model.sizes[step] for step in model.steps]
    bends = [
        Bend(bend.cut, *_interval_of(bend, fit, settings.alpha), model.sizes[bend])
        for bend in model.bends
    ]
    steps = list(map(FittedStep, *joined_steps(cuts, heights)))
    wanders = bool(offset_cuts) or (fit.correlation > _WHITE and fit.noise > cost.least_noise)
    return Estimate(steps, bends, model, least, wanders, offset_cuts)


def _interval_of(bend: Term, fit: LeastSquares, alpha: float) -> tuple[int, int]:
    """The first and the last cut at which the bend fits nearly as well."""
    gains = fit.gains[fit.terms.index(bend), 1]
    allowed = _BEND_ALLOWANCE * NormalDist().inv_cdf(alpha / 2) ** 2 * fit.noise
    others = [term.cut for term in fit.terms if term.kind == "bend"]
    first = max((other + 1 for other in others if other < bend.cut), default=1)
    last = min((other - 1 for other in others if other > bend.cut), default=gains.size)
    near = gains[first - 1 : last]
    cuts = [bend.cut, *(first + np.flatnonzero(near >= near.max(initial=0) - allowed)).tolist()]
    return min(cuts), max(cuts)
