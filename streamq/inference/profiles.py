"""The figure's arrays, from the sums: mean rank against time, and the map of Q."""

import numpy as np

from streamq.arrays import Array
from streamq.engine.sampling import read_sample
from streamq.engine.sums import Plan, Sums
from streamq.picture import Picture
from streamq.runtime.workspace import Workspace
from streamq.selection.filtering import keep_present
from streamq.selection.rows import Selection
from streamq.theory.grid import PICTURE_BLOCKS, block_edges

_LEAST_VALUES_A_POINT = 16
_WITHIN_TRIAL = "row within each trial"


def picture_of(sums: Sums, plan: Plan, chosen: Selection, workspace: Workspace) -> Picture:
    fold = plan.fold
    n = sums.used if fold.trials == 1 else fold.length
    points = min(PICTURE_BLOCKS, plan.order_blocks, max(sums.used // _LEAST_VALUES_A_POINT, 8))
    firsts = block_edges(plan.order_blocks, points)
    counts, scores, variances = (
        np.add.reduceat(cells.reshape(-1, plan.order_blocks).sum(axis=0), firsts[:-1])
        for cells in (sums.block_counts, sums.scores, sums.score_variances)
    )
    edges, filled = block_edges(n, plan.order_blocks)[firsts], counts > 0
    middles = ((edges[:-1] + edges[1:] - 1) // 2)[filled].clip(0)
    cuts = block_edges(n, plan.picture_blocks)[1:-1]
    kept = np.flatnonzero((np.diff(cuts, prepend=0) > 0) & (cuts < n))  # a short trial has fewer
    label, times = _times(np.append(middles, cuts[kept]), plan, sums, chosen, workspace)
    return Picture(
        time_label=label,
        time_is_date=label != _WITHIN_TRIAL and chosen.times is not None and chosen.times.is_date,
        time=times[: middles.size],
        mean_rank=(1 + scores[filled] / counts[filled]) / 2,
        mean_rank_sigma=np.sqrt(variances[filled]) / counts[filled] / 2,
        cuts=cuts[kept],
        cut_time=times[middles.size :],
        q=sums.grid[np.ix_(kept, kept)] / sums.used,
    )


def _times(
    orders: Array, plan: Plan, sums: Sums, chosen: Selection, workspace: Workspace
) -> tuple[str, Array]:
    """The label of the time axis, and the time of each order."""
    fold, times = plan.fold, chosen.times
    if fold.trials > 1 and not fold.interleaves:
        return _WITHIN_TRIAL, orders.astype(np.float64)
    rows = orders * fold.trials
    has_gaps = fold.trials == 1 and sums.missing > 0
    if times is None:
        is_subset = has_gaps or chosen.rejected
        return "row" + " among those used" * bool(is_subset), rows.astype(np.float64)
    column = times.unpacked().column
    if has_gaps:
        (column,) = keep_present([column], chosen.values.column, workspace)
    values = read_sample(column, [(row, row + 1) for row in rows.tolist()], workspace)
    has_units = times.units and not times.is_date and times.units not in times.name
    return times.name + (f" ({times.units})" if has_units else ""), values.astype(np.float64)
