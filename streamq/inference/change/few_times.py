"""The tests of a change in a record with many rows, but under 16 distinct times."""

import numpy as np

from streamq.core.arrays import without_nan
from streamq.inference import rank_profiles, tails
from streamq.inference.change.change_analysis import ChangeAnalysis
from streamq.inference.change.detection import FAMILY_FACTOR, PLAIN_FACTOR
from streamq.inference.change.quantities import SeriesQuantities
from streamq.inference.profiles import Profile
from streamq.inference.selected_rows import SelectedRows
from streamq.inference.trend.sequential import neighbour_correlation


class FewTimesAnalysis(ChangeAnalysis):
    """Compares the times' mean ranks, as Kruskal and Wallis do.

    So few times cannot show how the level wanders, so the noise is taken from the rows of each.
    Those have no order in which a flare could show, so sizes are not tested.
    """

    def __init__(self, record: SelectedRows, by_time: Profile, alpha: float) -> None:
        self._by_time = by_time
        # The model needs more blocks than there are times, so each time's rows fill several.
        rows = SeriesQuantities(record, by_time).sample
        super().__init__(record, rank_profiles.profile_of_ranks(rows.values), alpha)

    def inflation_without_the_shape(self) -> None:
        return None

    def _test(self) -> None:
        record = self._record
        self._cycles, self._spread_cycles, self._spread = [], [], None
        self._spread_ranks = None
        rows = record.rows_in(record.stretch)
        values = without_nan(rows[0]).astype(float) if rows else np.empty(0)
        moves = np.sign(np.diff(values))
        is_sorted = abs(moves.sum()) > np.count_nonzero(moves) / 2  # by value, within each time
        correlation = 0.0 if is_sorted else neighbour_correlation(values)
        inflation = (1 + correlation) / (1 - correlation)
        self.p_level = _p_of_any_difference(self._by_time, inflation)
        spread = rank_profiles.spread_profile(record.sums)
        self.p_spread = _p_of_any_difference(spread, inflation) if spread else 1.0
        if self.p_spread < self._alpha and self.p_level < self._alpha:
            self.p_spread = max(self.p_spread, self._p_of_differences())


def _p_of_any_difference(profile: Profile, inflation: float) -> float:
    """The p-value that the times differ: all together, or the one that differs most."""
    square = float(profile.whitened.dot(profile.whitened)) / inflation
    count = profile.size - 1  # `joint_p` takes 1 or an even count, and a larger one is safe
    of_all = tails.joint_p(square, count + count % 2 * (count > 1) or 1)
    of_one = (
        PLAIN_FACTOR
        * profile.size
        * tails.normal_p(np.abs(profile.whitened).max() / inflation**0.5)
    )
    return min(FAMILY_FACTOR * min(of_all, of_one), 1.0)
