"""The median, or any quantiles, of a column of any length."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from streamq.core.arrays import Array, present
from streamq.core.columns import TASK_ROWS, Column, Span, distinct
from streamq.engine.sampling import read_sample
from streamq.runtime.workspace import Workspace

_IN_MEMORY = 1 << 18  # rows, up to which a column is simply sorted
# values of the sample that are counted against. They place the median to 1% of its error
_FENCES = 1 << 10
# the fences reach this many standard errors of the sample's median, and so hardly ever miss
_SIGMAS = 6


@dataclass
class _Counts:
    up_to: Array  # how many values are at most each fence
    below: Array  # and how many are under it
    total: int


def quantiles_of(ordered: Array, shares: Sequence[float]) -> list[Any]:
    """The quantiles along the first axis of sorted values, as NumPy defines them, but quickly."""
    places = (share * (len(ordered) - 1) for share in shares)
    parts = ((int(place), place % 1) for place in places)
    return [
        ordered[at] + rest * (ordered[at + 1] - ordered[at]) if rest else ordered[at]
        for at, rest in parts
    ]


def quantiles_near(
    column: Column, sample: Array, shares: Sequence[float], workspace: Workspace
) -> tuple[list[float], int]:
    """A column's quantiles and its number of values, from a pass guided by an even sample of it.

    The pass counts the values around the sample's quantiles. Each is exact if the column is short,
    or if it is a repeated value. Otherwise it is interpolated between two neighbours in the sample.
    """
    if sample.size != column.length and column.length <= _IN_MEMORY:
        sample = read_sample(column, [(0, column.length)], workspace)
    ordered = np.sort(present(sample))
    if sample.size == column.length:
        return list(map(float, quantiles_of(ordered.astype(np.float64), shares))), ordered.size
    reach = _SIGMAS * ordered.size**0.5 / 2
    near = np.add.outer(np.multiply(shares, ordered.size - 1), np.linspace(-reach, reach, _FENCES))
    for places in (np.sort(near, axis=None), np.arange(ordered.size)):
        fences = distinct(ordered[places.clip(0, ordered.size - 1).astype(np.intp)])
        task = partial(_count, column, fences)
        parts = list(workspace.map("finding a median", task, column.spans(TASK_ROWS), _Counts))
        total = sum(part.total for part in parts)
        counts = np.sum(
            [np.column_stack([part.below, part.up_to]) for part in parts], axis=0
        ).ravel()
        if counts[0] <= shares[0] * total and shares[-1] * total <= counts[-1]:
            break
    return np.interp(
        np.multiply(shares, total), counts, fences.astype(np.float64).repeat(2)
    ).tolist(), total


def _count(column: Column, fences: Array, span: Span) -> _Counts:
    counts = _Counts(np.zeros(fences.size, np.int64), np.zeros(fences.size, np.int64), 0)
    for block in map(present, column.blocks(*span)):
        is_under = block < fences[0]
        under, inside = (
            np.count_nonzero(is_under),
            np.sort(block[~is_under & (block <= fences[-1])]),
        )
        counts.up_to += under + inside.searchsorted(fences, "right")
        counts.below += under + inside.searchsorted(fences)
        counts.total += block.size
    return counts
