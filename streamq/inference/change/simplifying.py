"""From the model that fits best to the one that a person would draw through the plot.

A smooth curve, or a random walk, has dozens of significant bends. Only those that explain a
visible share of the variance are kept.
"""

from dataclasses import replace

import numpy as np

from streamq.inference.change.least_squares import LeastSquares
from streamq.inference.change.model import LINE, Blocks, Model, Term, design
from streamq.inference.change.search import most_correlation, partition
from streamq.inference.robust_fit import median, variance

# The share of the levels' variance that a term must explain. The misfit that is left is then about
# a seventh of their standard deviation, and a parabola gets two bends.
_VISIBLE = 0.02
_VISIBLE_IN_WHITE = 0.005  # less where the bends leave only white noise, and so may be real corners
WHITE = 0.3  # residuals with less correlation than this show that the model is the whole story
_SHARP = 6  # times the usual change between blocks: over 4σ, which no smooth curve or noise makes
_NEARBY = 12  # blocks on each side, which measure that usual change to about a quarter
_MOST_MOVES = 16  # of one bend at a time. With more terms than this, they are too close to move


def simplified(fit: LeastSquares) -> Model:
    """The model without the terms that are too small to see.

    Unless the level wanders, a true jump is kept however small, and keeps its fitted size.
    """
    blocks, model = fit.blocks, fit.model
    is_white, wanders = fit.correlation < WHITE, fit.correlation >= most_correlation(blocks.size)
    if not wanders and set(model.sizes) <= {LINE}:
        return model
    levels = blocks.levels - model.amplitudes @ blocks.waves
    true_steps = [step for step in model.steps if is_white or _is_sharp(model, step)]
    jumps = {} if wanders else {step: model.sizes[step] for step in true_steps}
    rest = levels - np.array([*jumps.values()]) @ design(blocks.times, [*jumps])
    seen = min(variance(levels), variance(rest)) if is_white else variance(levels)
    price = (_VISIBLE_IN_WHITE if is_white else _VISIBLE) * seen * blocks.size
    as_seen = Blocks(blocks.times, rest, np.ones(blocks.size), blocks.waves[:0])
    terms = [term for term in model.sizes if term not in jumps]
    if wanders:  # then the likelihood takes much of what the plot shows for noise
        cuts = partition(as_seen, price / 2, is_linear=True)
        bends = (Term(max(cut + shift, 1), "bend") for cut in cuts for shift in (-2, 0))
        terms = sorted({LINE, *true_steps, *bends})
    coarse = _with_bends_moved(LeastSquares(as_seen, terms))
    while True:
        # The line is no event, and is kept however small.
        losses = np.where([term == LINE for term in coarse.terms], np.inf, coarse.losses)
        if losses.min(initial=np.inf) >= price:
            break
        coarse = _with_bends_moved(LeastSquares(as_seen, coarse.without(int(losses.argmin()))))
    if not wanders and len(coarse.terms) == len(terms):
        return model
    sizes = dict(sorted((coarse.model.sizes | jumps).items()))
    return replace(model, constant=coarse.model.constant, sizes=sizes)


def _with_bends_moved(fit: LeastSquares) -> LeastSquares:
    """Move one bend at a time to the place where it fits best."""
    for _ in range(_MOST_MOVES if len(fit.terms) <= _MOST_MOVES else 0):
        bends = [i for i, term in enumerate(fit.terms) if term.kind == "bend" and term != LINE]
        if not bends:
            break
        savings = fit.gains[bends, 1] - fit.losses[bends, None]
        if savings.max() <= _VISIBLE_IN_WHITE * fit.square_sum:
            break
        out, place = np.unravel_index(savings.argmax(), savings.shape)
        terms = {*fit.without(bends[out]), Term(int(place) + 1, "bend")}
        fit = LeastSquares(fit.blocks, sorted(terms))
    return fit


def _is_sharp(model: Model, step: Term) -> bool:
    """Whether the levels themselves jump there, by far more than they usually move nearby."""
    levels = model.blocks.levels - model.amplitudes @ model.blocks.waves
    around = np.abs(np.diff(levels[max(step.cut - _NEARBY, 0) : step.cut + _NEARBY]))
    size = min(abs(levels[step.cut] - levels[step.cut - 1]), abs(model.sizes[step]))
    return bool(size > _SHARP * median(around))
