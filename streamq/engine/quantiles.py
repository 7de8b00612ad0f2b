"""The median, or any quantiles, of a column of any length."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from streamq.core.arrays import Array, without_nan
from streamq.core.columns import TASK_ROWS, Column, Span, distinct
from streamq.engine.sampling import read_sample
from streamq.runtime.workspace import Workspace

_IN_MEMORY = 1 << 18  # rows, up to which a column is simply sorted
# values of the sample that are counted against. They place the median to 1% of its error
_FENCES = 1 << 10
# the fences reach this many standard errors of the sample's median, and so hardly ever miss
_SIGMAS = 6


@dataclass
class _FenceCounts:
    counts: Array  # for each fence: how many values are under it, and how many are at most it
    total: int


def quantiles_of(ordered: Array, shares: Sequence[float]) -> list[Any]:
    """The quantiles along the first axis of sorted values, as NumPy defines them, but quickly."""
    last = len(ordered) - 1
    parts = [(int(share * last), share * last % 1) for share in shares]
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
    ordered = np.sort(without_nan(sample))
    if sample.size == column.length:
        return list(map(float, quantiles_of(ordered.astype(np.float64), shares))), ordered.size
    reach = _SIGMAS * ordered.size**0.5 / 2
    near = np.add.outer(np.multiply(shares, ordered.size - 1), np.linspace(-reach, reach, _FENCES))
    for places in (near, [np.arange(ordered.size)] * len(shares)):
        fences = [distinct(ordered[at.clip(0, ordered.size - 1).astype(np.intp)]) for at in places]
        task = partial(_count, column, fences)
        parts = list(workspace.map("finding a median", task, column.spans(TASK_ROWS), _FenceCounts))
        total, splits = sum(part.total for part in parts), np.cumsum([each.size for each in fences])
        counts = np.split(np.sum([part.counts for part in parts], axis=0), splits[:-1])
        wanted = list(zip(np.multiply(shares, total), counts, fences, strict=True))
        if all(own[0, 0] <= rank <= own[-1, 1] for rank, own, _ in wanted):
            break
    return [
        float(np.interp(rank, own.ravel(), values.astype(np.float64).repeat(2)))
        for rank, own, values in wanted
    ], total


def _count(column: Column, fence_sets: list[Array], span: Span) -> _FenceCounts:
    counts, total = [np.zeros((fences.size, 2), np.int64) for fences in fence_sets], 0
    for block in map(without_nan, column.blocks(*span)):
        total += block.size
        for fences, own in zip(fence_sets, counts, strict=True):
            is_under = block < fences[0]
            inside = np.sort(block[~is_under & (block <= fences[-1])])
            own[:, 0] += (under := np.count_nonzero(is_under)) + inside.searchsorted(fences)
            own[:, 1] += under + inside.searchsorted(fences, "right")
    return _FenceCounts(np.concatenate(counts), total)
