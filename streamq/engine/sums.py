"""All that a pass over the data leaves behind. Sums of parts add up to the sums of the whole."""

from dataclasses import dataclass, field, fields, replace
from functools import partial

import numpy as np

from streamq.core.arrays import Array
from streamq.core.choices import Ties
from streamq.core.structs import struct
from streamq.engine.extremes import Extremes
from streamq.engine.preview import Sample, stride_for
from streamq.theory.folding import Fold
from streamq.theory.grid import PICTURE_BLOCKS
from streamq.theory.orders import Orders

# With more values than this outside their trials' largest tie groups, ⟨Q⟩ is close to normal.
MOST_FREE_VALUES = 50
# The exact p-value needs the tie groups listed, and applies only up to this many.
MOST_LISTED_GROUPS = 2 * MOST_FREE_VALUES
# The slow waves that measure the noise. Student's t with 64 degrees of freedom is nearly normal.
MOST_WAVES = 64
_CELLS = 1024  # of the rank profile: 32 to the period of the fastest of those waves


def profile_shape(fold: Fold) -> tuple[int, int]:
    """How many groups of trials, and blocks of order, the rank scores are summed over."""
    if fold.layout == "interleaved":
        blocks = min(fold.length, _CELLS)
        return min(fold.trials, _CELLS // blocks), blocks
    groups = min(fold.trials, MOST_WAVES + 1)
    return groups, min(fold.length, 64 * max(1, _CELLS // 64 // groups))


@struct
class Plan:
    """What a pass is to compute: how the rows are folded and tied, and whether for a picture."""

    fold: Fold
    ties: Ties = "average"
    picture: bool = False
    z_tolerance: float = 0.0
    """The error in z that is allowed where a sample corrects the bins, to save another pass."""

    @property
    def order_blocks(self) -> int:
        return profile_shape(self.fold)[1]

    @property
    def picture_blocks(self) -> int:
        return min(self.fold.length, PICTURE_BLOCKS)

    def sample_stride(self, rows: int) -> int:
        """The stride of the sample, or 0 for none: only a single trial is read in row order."""
        return stride_for(rows) if self.fold.trials == 1 else 0

    def group_of(self, trial: Array | int) -> Array:
        """The row of `Sums.scores` that a trial adds to."""
        groups, trials = profile_shape(self.fold)[0], self.fold.trials
        return np.asarray(trial if groups == trials else trial * groups // trials)


@dataclass
class Sums:
    """The mergeable sums from which ⟨Q⟩, its variance and the rank profiles follow."""

    # A trial of n values has weight n. Scores are mean ranks, as positions in (−1, 1).
    scores: Array  # by group of trials and block of order
    score_variances: Array  # of those sums, under white noise
    block_counts: Array
    squared_scores: Array  # by block of order, less what an even spread would give
    powers: Array  # Σ score**k over all the values, for k from 0 to 8
    grid: Array  # Σ n·Q at the picture's cuts
    groups: Array  # (trial, n, first rank, size) of the tie groups of varying trials, while few
    time_edges: Array  # (trial, order) of the edges of those trials' groups of equal times
    extremes: Extremes = field(default_factory=Extremes)
    sample: Sample = field(default_factory=Sample)
    by_quartiles: Sample = field(default_factory=Sample)
    """Some ranks beside the quartiles of all the rows, and their values, if the pass saw them."""
    trend_terms: Array = field(default_factory=partial(np.zeros, 0))
    """For pooled groups: what each block of time adds to the trend, and its white variance."""
    too_many_groups: int = 0  # nonzero once the exact p-value is ruled out, and listing stops
    q: float = 0.0  # Σ n·q
    variance: float = 0.0  # of Σ n·q
    untied_variance: float = 0.0  # the same, had there been no ties
    used: int = 0
    missing: int = 0
    trials: int = 0
    distinct: int = 0  # values, counted trial by trial
    binned_trials: int = 0  # ranked by bins, with no sort

    @classmethod
    def empty(cls, plan: Plan) -> "Sums":
        shape = profile_shape(plan.fold)
        cuts = plan.picture_blocks - 1 if plan.picture else 0
        return cls(
            np.zeros(shape),
            np.zeros(shape),
            np.zeros(shape[1]),
            np.zeros(shape[1]),
            np.zeros(9),
            np.zeros((cuts, cuts)),
            np.zeros((0, 4), np.int64),
            np.zeros((0, 2), np.int64),
        )

    def __iadd__(self, other: "Sums") -> "Sums":
        for name in (
            each.name for each in fields(self) if each.name not in ("groups", "time_edges")
        ):
            setattr(self, name, getattr(self, name) + getattr(other, name))
        self.list_groups(*other.groups.T)
        self.list_time_edges(*other.time_edges.T)
        return self

    def without_sample(self) -> "Sums":
        return replace(self, sample=Sample(), by_quartiles=Sample())

    @property
    def constant(self) -> bool:
        """Whether each trial holds only one distinct value."""
        return self.distinct == self.trials

    def count_trials(self, count: int, orders: Orders) -> None:
        """Add `count` trials that have these orders, and the variance that they would have
        untied.
        """
        self.trials += count
        self.untied_variance += count * orders.n**2 * orders.untied_variance

    def list_time_edges(self, trial: Array | int, edges: Array) -> None:
        """Record a trial's groups of equal times for the exact p-value."""
        rows = np.column_stack(np.broadcast_arrays(trial, edges))
        rows = np.concatenate([self.time_edges, rows])
        self.time_edges = rows[:0] if self.too_many_groups else rows

    def list_groups(self, trial: Array | int, n: Array | int, start: Array, size: Array) -> None:
        """Record tie groups for the exact p-value, unless there are too many for it."""
        varying = size < n
        if (
            self.too_many_groups
            or len(self.groups) + np.count_nonzero(varying) > MOST_LISTED_GROUPS
        ):
            self.too_many_groups = 1
        else:
            rows = np.empty((size.size, 4), np.int64)
            rows[:, 0], rows[:, 1], rows[:, 2], rows[:, 3] = trial, n, start, size
            self.groups = np.concatenate([self.groups, rows[varying]])

    def add_powers(self, scores: Array, counts: Array | int) -> None:
        """Add the scores, each of which occurs `counts` times, to the sums of their powers."""
        terms = np.broadcast_to(counts, scores.shape).astype(np.float64)
        for power in range(self.powers.size):
            self.powers[power] += terms.sum()
            terms *= scores

    def add_white_noise(self, group: Array, widths: Array, count: int, square_sums: Array) -> None:
        """Add `count` values to the block counts, and to the scores' variances under white noise.

        `square_sums` is each trial's Σ score², and `widths` its values in each block of order.
        """
        n = float(np.add.reduce(widths))
        by_group = np.bincount(group.reshape(-1), square_sums, len(self.scores))
        self.score_variances += by_group[:, None] / (n - 1) * widths
        self.squared_scores -= widths * (sum(by_group.tolist()) / n)
        self.block_counts += widths * (count / n)
        self.used += count
