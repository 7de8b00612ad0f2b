"""The search for the steps and bends that describe some blocks best.

Optimal partitioning (Jackson and others, 2005) proposes cuts. The weakest terms are then dropped
in turn, the set with the best penalized likelihood is kept, and single edits improve it.
"""

import math
from dataclasses import replace
from functools import partial
from itertools import pairwise, product

import numpy as np

from streamq.inference.change.least_squares import LeastSquares
from streamq.inference.change.model import LINE, Blocks, Model, Term
from streamq.inference.kernels import loops
from streamq.inference.robust_fit import median, noise_of_differences

# In units of log(blocks), as in the BIC. A step or a bend also chooses its place. With 3, a line
# in white noise gets a false one about once in 100.
_LINE_PENALTY, _EVENT_PENALTY = 1.0, 3.0
_STEP_ON_A_SLOPE = 1.5  # more, since a line with steps can mimic any curve, and correlated noise
_HALF_STEP_PENALTY = 1.0  # for a step one block after another: both are one step inside that block
_WAVE_PENALTY = 1.5  # for each sine or cosine, so that a cycle costs as much as a step
_EXTRA_BLOCKS = 50  # under the logarithm: the plain BIC gives short lines too many false steps
# Noise whose memory is over this share of the record is a change, as it is for the trend's p-value.
_LONGEST_MEMORY = 1 / 50
_MOST_CORRELATION = 0.8  # in a short record. Any more, and noise could stand in for every change
_LEAST_NOISE = 1e-4  # of the levels' standard deviation, so that a perfect fit has a likelihood
_MOST_CUTS = 256  # a quarter of the blocks. With more, the partition is only following the noise
_BRIEF = 1 / 200  # of the blocks. A ramp as short as this, or of two blocks, looks like a step
_MOST_EDITS = 24  # the partition is already near the best, so it seldom takes over a few
_MOST_EDITED_TERMS = 64  # an edit costs their square, and so many are sharp steps that need none


def best_fit(blocks: Blocks, strictness: float = 1.0) -> LeastSquares:
    """The fit with the best penalized likelihood. `strictness` scales the penalties."""
    unit, least = strictness * _penalty_unit(blocks), _least_noise(blocks)
    subset = _best_subset(LeastSquares(blocks, _candidates(blocks, unit, least)), unit, least)
    # A partition sees neither a lone gentle bend, nor a weak step on a line.
    step, bend = (LeastSquares(blocks, [LINE]).gains[-1].argmax(axis=1) + 1).tolist()
    starts = {
        (*(term for term in subset if term.kind == "step"),),
        (*sorted({LINE, *(term for term in subset if term.kind == "bend")}),),
        (*subset,),
        (LINE,),
        (LINE, Term(step, "step")),
        (*sorted({LINE, Term(bend, "bend")}),),
    }
    cost = partial(cost_of, strictness=strictness)
    fit = min((fit_with_own_noise(blocks, list(terms)) for terms in sorted(starts)), key=cost)
    price = unit * max(fit.noise, least)
    if (terms := _edited(fit, price).terms) != fit.terms:
        fit = min(fit, fit_with_own_noise(blocks, terms), key=cost)
    if (terms := _with_true_kinds(fit.model)) != fit.terms:
        fit = fit_with_own_noise(blocks, _best_subset(LeastSquares(blocks, terms), unit, least))
    return fit


def fit_with_own_noise(blocks: Blocks, terms: list[Term]) -> LeastSquares:
    """Fit the terms, under noise that is as correlated as their residuals are."""
    white = LeastSquares(blocks, terms)
    correlation = _correlation(white.square_sum, white.lag_sum, blocks.size, len(terms))
    return LeastSquares(blocks, terms, correlation) if correlation else white


def cost_of(fit: LeastSquares, strictness: float = 1.0) -> float:
    """Minus twice the log-likelihood, plus the penalties of the terms and the waves."""
    blocks = fit.blocks
    penalty = _penalty_of(fit.terms) + _WAVE_PENALTY * len(blocks.waves)
    noise = max(fit.noise, _least_noise(blocks))
    return blocks.size * math.log(noise) + strictness * penalty * _penalty_unit(blocks)


def partition(blocks: Blocks, price: float, *, is_linear: bool) -> list[int]:
    """The cuts between the constant or linear pieces that fit best, at that price a piece."""
    weights, times = blocks.weights, blocks.times
    levels = blocks.levels - median(blocks.levels)
    sums = np.zeros((5, blocks.size + 1))
    timed = weights * times
    np.add.accumulate(
        [weights, weights * levels, timed, timed * times, timed * levels], 1, out=sums[:, 1:]
    )
    starts, cuts = loops.optimal_partition(sums, is_linear, price), [blocks.size]
    while start := int(starts[cuts[-1] - 1]):
        cuts.append(start)
    return cuts[:0:-1]


def _candidates(blocks: Blocks, unit: float, least_noise: float) -> list[Term]:
    """The line, and the terms at the cuts of a generous partition."""
    if len(blocks.waves):
        waves = LeastSquares(blocks, [LINE]).model.amplitudes @ blocks.waves
        blocks = replace(blocks, levels=blocks.levels - waves)
    # Blocks two apart, since the differences of neighbours understate correlated noise most.
    noise = noise_of_differences(blocks.levels, 2, np.sqrt(blocks.weights)) ** 2
    price = 2 * unit * max(noise, least_noise)
    while len(cuts := partition(blocks, price, is_linear=True)) > min(_MOST_CUTS, blocks.size // 4):
        price *= 4
    stairs = partition(blocks, price, is_linear=False)
    steps = {*cuts, *(stairs if len(stairs) <= 2 * len(cuts) + 8 else ())}  # more follow a slope
    terms = [Term(cut, "step") for cut in steps]
    for start, stop in pairwise([0, *cuts, blocks.size]):
        # Where each block has a level of its own, a slope would make the terms dependent.
        if not steps.issuperset(range(start + 1, stop)):
            terms.append(Term(max(start, 1), "bend"))
    return sorted(set(terms))


@np.errstate(divide="ignore", invalid="ignore")  # a dropped term has no variance left
def _best_subset(fit: LeastSquares, unit: float, least_noise: float) -> list[Term]:
    """Drop the weakest term in turn, and return the set that had the least cost on the way."""
    size, penalties = fit.blocks.size, _penalties(fit.terms)
    coefficients, covariance = fit.coefficients.copy(), fit.covariance.copy()
    kept, least_cost, best = list(range(len(fit.terms))), math.inf, list[Term]()
    while True:
        residuals, terms = fit.target - coefficients.dot(fit.whitened), [fit.terms[i] for i in kept]
        square_sum, lag_sum = (
            float(residuals.dot(residuals)),
            float(residuals[1:].dot(residuals[:-1])),
        )
        phi = _correlation(square_sum, lag_sum, size, len(kept))
        # Counting only the free blocks keeps a short series from being fitted exactly.
        noise = (square_sum * (1 + phi**2) - 2 * phi * lag_sum) / max(size - len(kept) - 1, 1)
        cost = size * math.log(max(noise, least_noise)) + unit * _penalty_of(terms)
        if cost <= least_cost:
            least_cost, best = cost, terms
        if not kept:
            return best
        losses = (coefficients**2 / np.abs(covariance.diagonal())).tolist()
        kept.remove(weakest := min(kept, key=lambda index: losses[index] / penalties[index]))
        column = covariance[weakest] / covariance[weakest, weakest]
        coefficients -= column * coefficients[weakest]
        covariance -= column[:, None] * covariance[weakest]


def _edited(fit: LeastSquares, price: float) -> LeastSquares:
    """Add, drop or replace one term at a time, for as long as that lowers the cost."""
    for _ in range(_MOST_EDITS if len(fit.terms) <= _MOST_EDITED_TERMS else 0):
        is_sloped = any(term.kind == "bend" for term in fit.terms)
        prices = np.full((2, fit.blocks.size + 1), price * _EVENT_PENALTY)  # by kind and cut
        prices[0] += price * _STEP_ON_A_SLOPE if is_sloped else 0
        prices[1, LINE.cut] = price * _LINE_PENALTY
        penalty = _penalty_of(fit.terms)
        saved = [penalty - _penalty_of(fit.without(index)) for index in range(len(fit.terms))]
        dropping = np.append(price * np.array(saved) - fit.losses, 0)
        savings = fit.gains - prices[:, 1:-1] + dropping[:, None, None]
        out, kind, place = np.unravel_index(savings.argmax(), savings.shape)
        if max(savings[out, kind, place], dropping.max()) < 0.01 * price:
            break
        if dropping.max() >= savings[out, kind, place]:
            terms = fit.without(int(dropping.argmax()))
        else:
            new = Term(int(place) + 1, "bend" if kind else "step")
            terms = sorted({*fit.without(int(out)), new})
        if terms == fit.terms:
            break
        fit = LeastSquares(fit.blocks, terms, fit.correlation)
    return fit


def _with_true_kinds(model: Model) -> list[Term]:
    """The model's terms, with the steps and the bends that stand in for each other put right.

    Two close bends that undo each other are a step. A small step beside a sharp bend only moves
    its corner to between two blocks.
    """
    terms, longest = set(model.sizes), max(_BRIEF * model.blocks.size, 2)
    times = model.blocks.times
    for step, bend in product(model.steps, model.bends):
        offset = model.sizes[bend] * (times[step.cut] - times[step.cut - 1])
        is_alone = sum(abs(other.cut - bend.cut) <= longest for other in model.bends) == 1
        if is_alone and abs(step.cut - bend.cut) <= 1 and abs(model.sizes[step]) < abs(offset):
            cuts = range(max(step.cut - 1, 1), min(step.cut + 2, times.size))
            terms = (terms - {step}) | {Term(cut, "bend") for cut in cuts}
    for first, second in pairwise(model.bends):
        into, out_of = model.sizes[first], model.sizes[second]
        is_ramp = abs(into + out_of) < abs(into) / 2 and second.cut - first.cut <= longest
        if is_ramp and first in terms:
            terms.remove(first)
            terms |= {Term(cut, "step") for cut in range(first.cut, second.cut)}
    return sorted(terms)


def _correlation(square_sum: float, lag_sum: float, blocks: int, terms: int) -> float:
    """The correlation between neighbouring residuals, with what a fit takes away put back."""
    found = lag_sum / max(square_sum, 1e-300)
    found += (terms + 1) * (1 + 3 * max(found, 0)) / blocks
    return min(max(found, 0.0), most_correlation(blocks))


def most_correlation(blocks: int) -> float:
    """The most that the noise of so many blocks may be correlated between neighbours."""
    return max(_MOST_CORRELATION, 1 - 1 / (_LONGEST_MEMORY * blocks))


def _penalty_unit(blocks: Blocks) -> float:
    return math.log(blocks.size + _EXTRA_BLOCKS)


def _least_noise(blocks: Blocks) -> float:
    return _LEAST_NOISE**2 * blocks.variance + 1e-30


def _penalty_of(terms: list[Term]) -> float:
    """The penalty of a set of terms, in units of log(blocks)."""
    steps = {term.cut for term in terms if term.kind == "step"}
    halves = sum(cut - 1 in steps for cut in steps)
    bends = len(terms) - len(steps)
    # Beside a bend the line is free, so that a rise that ends costs the same as one that begins.
    slopes = (
        _LINE_PENALTY
        if bends == 1 and LINE in terms
        else _EVENT_PENALTY * (bends - (LINE in terms))
    )
    step_penalty = _EVENT_PENALTY + (_STEP_ON_A_SLOPE if bends else 0)
    return slopes + step_penalty * (len(steps) - halves) + _HALF_STEP_PENALTY * halves


def _penalties(terms: list[Term]) -> list[float]:
    """About what each term adds to the penalty, which sets the order in which they are dropped."""
    steps = {term.cut for term in terms if term.kind == "step"}
    cheaper = {Term(cut, "step"): _HALF_STEP_PENALTY for cut in steps if {cut - 1, cut + 1} & steps}
    cheaper[LINE] = _LINE_PENALTY
    return [cheaper.get(term, _EVENT_PENALTY) for term in terms]
