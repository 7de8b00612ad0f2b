"""The search for the steps and bends that describe some blocks best.

Optimal partitioning (Jackson and others, 2005) proposes cuts. The weakest terms are then dropped
in turn, the set with the least cost is kept, and single edits improve it.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise, product

import numpy as np

from streamq.inference.change.cost import Cost
from streamq.inference.change.least_squares import LeastSquares
from streamq.inference.change.model import LINE, Blocks, Model, Term
from streamq.inference.kernels import loops
from streamq.inference.robust_fit import median, noise_of_differences

_MOST_EDITS = 24  # the partition is already near the best, so it seldom takes over a few
# A misplaced bend, and the step that makes up for it, lie within this share of the record.
_BESIDE = 0.05
# An edit takes time in the square of the terms. More than this are sharp steps, which need none.
_MOST_EDITED_TERMS = 64


def best_fit(cost: Cost) -> LeastSquares:
    """The fit to the cost's blocks that has the least cost."""
    pieces, stairs = _partitions(cost)
    subset = _best_subset(_terms_at(pieces, stairs, cost.blocks.size), cost) or _best_burst(
        stairs, cost
    )
    # A partition sees neither a lone gentle bend, nor a weak step on a line. And among the
    # times of a few runs, it cannot tell a step into the last from a bend.
    (lone, _), (step, bend) = (LeastSquares(cost.blocks, [LINE]).gains.argmax(axis=2) + 1).tolist()
    starts = {
        (*(term for term in subset if term.kind == "step"),),
        (*sorted({LINE, *(term for term in subset if term.kind == "bend")}),),
        (*subset,),
        (*(_best_ramps(pieces, stairs, cost) or subset),),
        (LINE,),
        (Term(lone, "step"),) if cost.has_few_times else (LINE,),
        (LINE, Term(step, "step")),
        (*sorted({LINE, Term(bend, "bend")}),),
    }
    fit = min((cost.fit(list(terms)) for terms in sorted(starts)), key=cost)
    if (terms := _edited(fit, cost)) != fit.terms:
        fit = min(fit, cost.fit(terms), key=cost)
    fit = min([fit, *_with_a_bend_moved(fit, cost)], key=cost)
    if (terms := _with_true_kinds(fit.model)) != fit.terms:
        fit = cost.fit(_best_subset(terms, cost))
    return fit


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


def _partitions(cost: Cost) -> tuple[list[int], list[int]]:
    """The cuts of a generous partition into straight pieces, and of one into constant pieces."""
    blocks = cost.blocks
    if len(blocks.waves):
        waves = LeastSquares(blocks, [LINE]).model.amplitudes @ blocks.waves
        blocks = replace(blocks, levels=blocks.levels - waves)
    # Blocks two apart, since the differences of neighbours understate correlated noise most.
    noise = noise_of_differences(blocks.levels, 2, np.sqrt(blocks.weights)) ** 2
    price = 2 / 3 * cost.event_price * max(noise, cost.least_noise) + cost.visible_misfit / 10
    # With more cuts than a quarter of the blocks, the partition is only following the noise.
    while len(cuts := partition(blocks, price, is_linear=True)) > blocks.size // 4:
        price *= 4
    stairs = partition(blocks, price, is_linear=False)
    return cuts, stairs if len(stairs) <= 2 * len(cuts) + 8 else []  # more only follow a slope


def _terms_at(pieces: list[int], stairs: list[int], size: int) -> list[Term]:
    """A step at every cut, and a slope for each of the straight pieces."""
    steps = {*pieces, *stairs}
    terms = [Term(cut, "step") for cut in steps]
    for start, stop in pairwise([0, *pieces, size]):
        # Where each block has a level of its own, a slope would make the terms dependent.
        if not steps.issuperset(range(start + 1, stop)):
            terms.append(Term(max(start, 1), "bend"))
    return sorted(set(terms))


@np.errstate(divide="ignore", invalid="ignore")  # a dropped term has no variance left
def _best_subset(candidates: list[Term], cost: Cost) -> list[Term]:
    """Drop the weakest term in turn, and return the set that had the least cost on the way."""
    fit = LeastSquares(cost.blocks, candidates := cost.allowed(candidates))
    coefficients, covariance = fit.coefficients.copy(), fit.covariance.copy()
    kept, least, best = list(range(len(candidates))), math.inf, list[Term]()
    while True:
        residuals = fit.target - coefficients.dot(fit.whitened)
        terms = [candidates[index] for index in kept]
        if (found := cost.of_residuals(residuals, terms)) <= least:
            least, best = found, terms
        if not kept:
            return best
        losses = (coefficients**2 / np.abs(covariance.diagonal())).tolist()
        kept.remove(weakest := min(kept, key=losses.__getitem__))
        column = covariance[weakest] / covariance[weakest, weakest]
        coefficients -= column * coefficients[weakest]
        covariance -= column[:, None] * covariance[weakest]


def _best_ramps(pieces: list[int], stairs: list[int], cost: Cost) -> list[Term]:
    """The best terms of the straight pieces alone. Among stairs, a ramp's bend may be dropped."""
    is_new = pieces and set(stairs) - set(pieces)
    return _best_subset(_terms_at(pieces, [], cost.blocks.size), cost) if is_new else []


def _best_burst(stairs: list[int], cost: Cost) -> list[Term]:
    """The best two or more of the steps. Among bends, both of a weak burst's may be dropped."""
    kept = _best_subset([Term(cut, "step") for cut in stairs], cost) if stairs[1:] else []
    return kept if kept[1:] else []


def _edited(fit: LeastSquares, cost: Cost) -> list[Term]:
    """Add, drop or replace one term at a time, for as long as that lowers the cost."""
    for _ in range(_MOST_EDITS if len(fit.terms) <= _MOST_EDITED_TERMS else 0):
        noise = cost.noise_of(fit)
        price = partial(cost.price_of, noise=noise)
        own, prices = price(fit.terms), np.empty((2, fit.blocks.size - 1))  # by kind and cut
        # No term has a cut of −2, which stands for any ordinary one.
        for part, new in (0, Term(-2, "step")), (1, Term(-2, "bend")), ((1, 0), LINE):
            prices[part] = price([*{*fit.terms, new}]) - own
        for cut in cost.jumps:
            prices[0, cut - 1] = price([*fit.terms, Term(cut, "step")]) - own
        prices[0, ~cost.can_step[1:]] = math.inf
        saved = [own - price(fit.without(index)) for index in range(len(fit.terms))]
        dropping = np.append(saved - fit.losses, 0)
        savings = fit.gains - prices + dropping[:, None, None]
        out, kind, place = np.unravel_index(savings.argmax(), savings.shape)
        if max(savings[out, kind, place], dropping.max()) < 0.05 * noise:
            break
        if dropping.max() >= savings[out, kind, place]:
            terms = fit.without(int(dropping.argmax()))
        else:
            new = Term(int(place) + 1, "bend" if kind else "step")
            terms = sorted({*fit.without(int(out)), new})
        if terms == fit.terms:
            break
        fit = LeastSquares(fit.blocks, terms, fit.correlation)
    return fit.terms


def _with_a_bend_moved(fit: LeastSquares, cost: Cost) -> Iterator[LeastSquares]:
    """Yield fits without a step beside a bend, which may only make up for that bend's place."""
    for step, bend in product(fit.model.steps, fit.model.bends):
        if abs(step.cut - bend.cut) < _BESIDE * cost.blocks.size and step.cut not in cost.jumps:
            left = LeastSquares(fit.blocks, fit.without(fit.terms.index(step)), fit.correlation)
            cut = int(left.gains[index := left.terms.index(bend), 1].argmax()) + 1
            yield cost.fit(sorted({*left.without(index), Term(cut, "bend")}))


def _with_true_kinds(model: Model) -> list[Term]:
    """The model's terms, with bends that mimic a step and steps that mimic a bend replaced.

    Two close bends that undo each other are a step. A small step beside a sharp bend only moves its
    corner to between two blocks.
    """
    terms, times = set(model.sizes), model.blocks.times
    longest = max(times.size / 200, 2)  # blocks. A ramp as short as this looks like a step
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
