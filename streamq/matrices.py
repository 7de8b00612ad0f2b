"""P from an array, in full or as its nonzero pairs. Orders and ranks count from 0."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamq.core.arrays import Array, as_series, engine_dtype, missing_mask
from streamq.core.choices import Layout, Missing, Ties
from streamq.core.columns import ranges
from streamq.engine.sorting.population import BATCH_VALUES, placements, population
from streamq.errors import InputError
from streamq.pipeline.options import TrialOptions
from streamq.runtime.allocation import job_memory
from streamq.runtime.budget import format_size
from streamq.theory.folding import Fold

UNEQUAL_TRIALS = (
    "missing values would give the trials different lengths, and P needs one. "
    "Use one trial, or drop those rows first"
)
_BYTES_AN_ENTRY = 12  # of P while it is built: a float64, and an int32 that keeps its zeros exact


class Pairs(NamedTuple):
    """A batch of the nonzero entries of P. Different trials can repeat a pair.

    Attributes
    ----------
    order, rank : ndarray of int
        The row and the column of each entry, counted from 0.
    weight : ndarray of float
        What each entry adds to ``P[order, rank]``.

    Examples
    --------
    >>> import streamq
    >>> next(streamq.nonzero_pairs([5, 5])).weight
    array([0.5, 0.5, 0.5, 0.5])
    """

    order: Array
    rank: Array
    weight: Array


def population_matrix(
    x: ArrayLike,
    trials: int = 1,
    *,
    length: int | None = None,
    layout: Layout = "interleaved",
    ties: Ties = "average",
    missing: Missing = "omit",
) -> Array:
    """Count how many trials have each rank at each order: the matrix P.

    The series is folded, and its ties are spread, as in `analyze`. It takes O(n²) memory for
    trials of n values.

    Parameters
    ----------
    x : array_like
        The series. NaN and masked entries are missing.
    trials : int, default 1
        Fold the series into this many trials.
    length : int, optional
        Fold it into trials of this many values, in place of `trials`.
    layout : {'interleaved', 'contiguous'}, default 'interleaved'
        Whether trial i is ``x[i::trials]``, or the i-th stretch.
    ties : {'average', 'ordinal'}, default 'average'
        Whether equal values share their ranks, or go by position.
    missing : {'omit', 'raise'}, default 'omit'
        Whether to leave missing values out, or to stop at one.

    Returns
    -------
    ndarray of shape (n, n)
        P, with rows for order and columns for rank.

    Raises
    ------
    InputError
        If P would not fit in memory, or missing values would make the trials unequal.

    Examples
    --------
    >>> import streamq
    >>> streamq.population_matrix([30, 10, 20])
    array([[0., 0., 1.],
           [1., 0., 0.],
           [0., 1., 0.]])
    """
    folded = _folded(
        x, TrialOptions(trials=trials, length=length, layout=layout, ties=ties, missing=missing)
    )
    n = folded.shape[1]
    if (size := _BYTES_AN_ENTRY * n * n) > job_memory():
        raise InputError(
            f"P for trials of {n:,} values needs {format_size(size)} of memory. "
            "Give a shorter length, or use nonzero_pairs"
        )
    return population([folded], n, ties)


def nonzero_pairs(
    x: ArrayLike,
    trials: int = 1,
    *,
    length: int | None = None,
    layout: Layout = "interleaved",
    ties: Ties = "average",
    missing: Missing = "omit",
) -> Iterator[Pairs]:
    """List the nonzero entries of `population_matrix`, without storing P.

    A value in a tie group of g gives g pairs, each of weight 1/g.

    Parameters
    ----------
    x : array_like
        The series. NaN and masked entries are missing.
    trials : int, default 1
        Fold the series into this many trials.
    length : int, optional
        Fold it into trials of this many values, in place of `trials`.
    layout : {'interleaved', 'contiguous'}, default 'interleaved'
        Whether trial i is ``x[i::trials]``, or the i-th stretch.
    ties : {'average', 'ordinal'}, default 'average'
        Whether equal values share their ranks, or go by position.
    missing : {'omit', 'raise'}, default 'omit'
        Whether to leave missing values out, or to stop at one.

    Returns
    -------
    iterator of Pairs
        The entries, in batches.

    Raises
    ------
    InputError
        If the series is too short, or missing values would make the trials unequal.

    Examples
    --------
    >>> import streamq
    >>> (pairs,) = streamq.nonzero_pairs([30, 10, 20])
    >>> pairs.order, pairs.rank
    (array([1, 2, 0]), array([0, 1, 2]))
    """
    options = TrialOptions(trials=trials, length=length, layout=layout, ties=ties, missing=missing)
    return _pairs(_folded(x, options), ties)


def _pairs(folded: Array, ties: Ties) -> Iterator[Pairs]:
    for order, start, size in placements(folded, ties):
        ends = np.cumsum(size)
        for low, high in ranges(0, int(ends[-1]), BATCH_VALUES):
            pair = np.arange(low, high)
            value = ends.searchsorted(pair, "right")
            rank = start[value] + size[value] - (ends[value] - pair)
            yield Pairs(order[value], rank, 1 / size[value])


def _folded(x: ArrayLike, options: TrialOptions) -> Array:
    values = as_series(x, "x")
    fold = Fold.of(values.size, options.trials, options.length, options.layout)
    folded = fold.apply(values.astype(engine_dtype(values.dtype), copy=False))
    gaps = missing_mask(folded)
    if gaps is None:
        return folded
    if options.missing == "raise":
        raise InputError("x has missing (NaN) values. Leave them out with missing='omit'")
    if len(folded) > 1:
        raise InputError(UNEQUAL_TRIALS)
    return Fold.of(int((~gaps).sum()), 1, None, options.layout).apply(folded[~gaps])
