"""Rounding that shows only once an effect is taken out, as in ADC counts times a varying gain."""

import numpy as np

from streamq.core.arrays import Array

_ROWS_A_TERM = 5  # in the fullest level, so that noise is not fitted away
_FEWEST_STEPS = 3  # of one size. Two may lead to the markers on each side of a noisy series
_OF_THE_STEP, _OF_ITS_WIDTH = 0.01, 0.1  # a level that scatters more has noise, which orders it
_LEAST_WIDTH = 1e-3  # of the effect. A close fit leaves a level only the rounding of its digits


def hidden_step(values: Array, covariates: Array, coefficients: Array) -> float:
    """The step between the levels on which the residuals lie, or 0 if they lie on none.

    Within such a level the covariates (rows) alone set the order, so that the least error of a
    coefficient would give the ranks a trend.
    """
    residuals = values - (effect := coefficients @ covariates)
    order = _inner(residuals.argsort(), 100)
    gaps = np.diff(ascending := residuals[order])
    # The widest gap is a step, unless the tails are sparse and skip some levels.
    for widest in (gaps.max(), _inner(gaps, 10).max()):
        edges = np.r_[0, np.flatnonzero(gaps > widest / 2) + 1, order.size]
        steps, fullest = np.diff(ascending[(edges[:-1] + edges[1:]) // 2]), np.diff(edges).argmax()
        rows = order[edges[fullest] : edges[fullest + 1]]
        if not steps.size or rows.size < _ROWS_A_TERM * (len(covariates) + 1):
            continue
        step, level = float(np.median(steps)), residuals[rows]
        terms = np.c_[np.ones(rows.size), covariates[:, rows].T]
        scatter = np.std(level - terms @ np.linalg.lstsq(terms, level)[0])
        is_even = steps.size >= _FEWEST_STEPS and np.isclose(steps, step, 0.1, 0).mean() > 0.75
        width = max(level.std(), _LEAST_WIDTH * effect.std())
        if scatter < _OF_THE_STEP * step and (is_even or scatter < _OF_ITS_WIDTH * width):
            return step
    return 0.0


def _inner(values: Array, parts: int) -> Array:
    """All but the first and the last of so many parts."""
    return values[values.size // parts : values.size - values.size // parts]
