"""One test over many groups, each ranked on its own as a trial: the seasonal or regional test."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from streamq.core.choices import Method
from streamq.core.columns import ArrayColumn, Column, RowNumbers
from streamq.engine.methods import compute_sums
from streamq.engine.sampling import values_at
from streamq.engine.sums import Plan, Sums
from streamq.inference.rank_profiles import filled_blocks
from streamq.inference.residuals import Residuals
from streamq.inference.selected_rows import SelectedRows
from streamq.runtime.workspace import InMemory, Workspace
from streamq.selection.groups import Bucket, GroupCounts, group
from streamq.selection.rows import Selection
from streamq.selection.time_order import summarize
from streamq.theory.folding import Fold
from streamq.theory.grid import block_of


class PooledGroups:
    """The selected rows, put into their groups so that each can be ranked as a trial."""

    def __init__(
        self,
        chosen: Selection,
        by: Column,
        group_counts: GroupCounts,
        plan: Plan,
        workspace: Workspace,
    ) -> None:
        self._plan, self._workspace = replace(plan, picture=False), workspace
        rows = RowNumbers(by.length)
        columns = [chosen.values.column, rows, *([chosen.times.column] if chosen.times else [])]
        self._grouping = group(by, group_counts, columns, workspace)
        self._has_ties = chosen.tied_squares > 0
        self._is_timed = chosen.times is not None

    def sums(self, method: Method, line: Residuals | None = None) -> Sums:
        """The pooled sums of the values, or of their residuals from the line."""
        values, rows, *times = self._grouping.columns
        if line:
            values = replace(line, values=values, times=times[0] if times else rows)
        buckets = self._grouping.buckets([values, rows, *(times if self._has_ties else [])])
        return self._workspace.once(partial(self._pooled, buckets, method), Sums)

    def _pooled(self, buckets: list[Bucket], method: Method) -> Sums:
        workspace, total = self._workspace, _no_sums(self._plan)
        small = [bucket for bucket in buckets if bucket.fits_in(workspace.capacity)]
        task = partial(_sum_bucket, self._plan, method, workspace.capacity)
        for part in workspace.map("ranking", task, small, Sums):
            total += part
        for bucket in buckets:
            if not bucket.fits_in(workspace.capacity):
                total += _sum_group(bucket.first, bucket.columns, self._plan, method, workspace)
        # Groups that follow one another in a file with no times can share noise only by position.
        by_row, by_order, (reach, *_) = (
            total.trend_terms[:2],
            total.trend_terms[2:4],
            total.trend_terms[4],
        )
        is_in_turn = not self._is_timed and reach < 0.5 * total.used * self._plan.fold.rows
        return replace(total, trend_terms=by_order if is_in_turn else by_row)


def _no_sums(plan: Plan) -> Sums:
    return replace(Sums.empty(plan), trend_terms=np.zeros((5, plan.order_blocks)))


def _sum_bucket(plan: Plan, method: Method, capacity: int, bucket: Bucket) -> Sums:
    total = _no_sums(plan)
    for number, arrays in bucket.groups():
        total += _sum_group(
            number, list(map(ArrayColumn, arrays)), plan, method, InMemory(capacity)
        )
    return total


def _sum_group(
    number: int, columns: Sequence[Column], plan: Plan, method: Method, workspace: Workspace
) -> Sums:
    """The group's sums, with its profile moved to the blocks of the whole record's rows."""
    (values, rows, *times), pooled = columns, _no_sums(plan)
    if values.length < 2:
        return replace(pooled, missing=int(np.isnan(values.read(0, values.length)).sum()))
    fold = Fold(values.length)
    has_ties = bool(times and summarize(times[0], "grouping times", workspace).tied_squares)
    sums = compute_sums(
        values, replace(plan, fold=fold), method, workspace, times[0] if has_ties else None
    )
    sums.groups[:, 0] = sums.time_edges[:, 0] = number
    filled, blocks = filled_blocks(sums), plan.order_blocks
    if filled.any():
        counts, scores, variances = (
            each.ravel()[filled] for each in (sums.block_counts, sums.scores, sums.score_variances)
        )
        shares = (np.cumsum(counts) - counts / 2) / counts.sum()
        record = SelectedRows(values, None, fold, sums, workspace, shares_orders=has_ties)
        own_rows = record.row_at(shares - 0.5 / sums.used).clip(0, fold.rows - 1)
        placed = values_at(rows, own_rows, workspace)
        block = block_of(placed, plan.fold.rows, blocks)
        for total, terms in (
            (pooled.block_counts, counts),
            (pooled.scores[0], scores),
            (pooled.score_variances[0], variances),
        ):
            total += np.bincount(block, terms, blocks)
        order = 2 * shares - 1
        for first, at in ((0, block), (2, (shares * blocks).astype(np.intp))):
            pooled.trend_terms[first] = np.bincount(at, order * scores, blocks)
            pooled.trend_terms[first + 1] = np.bincount(at, order**2 * variances, blocks)
        pooled.trend_terms[4, 0] = sums.used * float(placed[-1] - placed[0])
    profile = {
        name: getattr(pooled, name)
        for name in ("scores", "score_variances", "block_counts", "squared_scores", "trend_terms")
    }
    return replace(sums.without_sample(), **profile)
