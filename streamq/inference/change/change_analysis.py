"""Tests for a change in a series' level or spread, and the model of each that changed.

A change is detected from the ranks. Its place is estimated from the values, and only on demand.
"""

import math
from dataclasses import replace

import numpy as np

from streamq.core.arrays import Array
from streamq.core.caching import cached_property
from streamq.inference import rank_profiles
from streamq.inference.change.blocks import Readings
from streamq.inference.change.description import Description, describe
from streamq.inference.change.detection import FAMILY_FACTOR, departure_p, separation_p
from streamq.inference.change.model import design
from streamq.inference.change.model_choice import Quantity
from streamq.inference.change.quantities import SeriesQuantities, roughness, sizes_of
from streamq.inference.change.scatter import Bursts, bursts_in, scatter_in, scatter_of_levels
from streamq.inference.excursions.of_a_series import SeriesExcursions
from streamq.inference.excursions.sizing import MeasuredExcursion
from streamq.inference.periods import periodicity
from streamq.inference.periods.cycles import MOST_CELLS, TimeGrid
from streamq.inference.periods.folds import best_multiple
from streamq.inference.periods.periodicity import Periodicity
from streamq.inference.profiles import Profile, Regression, regress
from streamq.inference.robust_fit import noise_of_differences, variance
from streamq.inference.selected_rows import SelectedRows
from streamq.inference.trend.inflation import Inflation, variance_inflation
from streamq.inference.trend.significance import significance_of
from streamq.theory.folding import FEWEST_BLOCKS
from streamq.theory.grid import block_edges

# Once something is known to have changed, a cycle with a p-value under this is fitted too.
_CLEAR_CYCLE = 1e-3
_VALUES_FOR_A_VARIANCE = 4  # in each block, to tell how noisy its neighbourhood is
# A scatter of the level under this share of the noise widens the residuals by under 5%.
_MINOR_SCATTER = 0.3


class ChangeAnalysis:
    """The tests of a change in one series, and the models of its level and its spread."""

    def __init__(
        self, record: SelectedRows, ranks: Profile, alpha: float, widening: float = 1.0
    ) -> None:
        """`widening` is what a fit of covariates multiplies the noise of a straight trend by."""
        self._record, self._ranks, self._alpha, self._widening = record, ranks, alpha, widening
        self.quantities = SeriesQuantities(record, ranks)
        self._finder = SeriesExcursions(record, self.quantities)
        self._test()

    def _test(self) -> None:
        record, ranks, alpha = self._record, self._ranks, self._alpha
        profile = rank_profiles.with_normal_scores(ranks)
        self._grid = TimeGrid.of(self.quantities.block_times)
        self._cycles = self._find_cycles(profile)
        self.p_level = _p_of(profile, self._cycles, with_line=False)
        if ranks.size == record.sums.used and not record.shares_orders:
            separation = separation_p(self.quantities.sample.values)
            self.p_level = min(self.p_level, FAMILY_FACTOR * separation)
        spread = rank_profiles.spread_profile(record.sums)
        spread = spread and rank_profiles.with_line_shrunk(spread, self._widening)
        self._spread = self._spread_ranks = spread
        self._spread_cycles = self._cycles_in(self._spread, self._grid)
        self.p_spread = _p_of(self._spread, self._spread_cycles, with_line=True)
        if self.p_spread < alpha and self._level_moves_spread():
            self._spread, self.p_spread = None, self._p_of_differences()
        elif self.p_spread < alpha and ranks.count_range[0] >= _VALUES_FOR_A_VARIANCE:
            profile = rank_profiles.with_local_noise(ranks, record.sums)
            self.p_level = max(self.p_level, _p_of(profile, self._cycles, with_line=False))

    def test_sizes(self) -> None:
        """Test the values too, for large changes that the ranks take for noise."""
        alpha, self.p_level = self._alpha, min(self.p_level, self._finder.p_value)
        if self.p_level >= alpha:
            self.p_level = min(self.p_level, self._finder.p_of_stairs(self._ranks))
        if self.p_spread >= alpha:
            self.p_spread = min(self.p_spread, self._finder.p_of_spread(self._spread_ranks))

    @cached_property
    def level(self) -> Description:
        """The description of the level. It assumes that the level has changed."""
        cycle, has_trend = self._clearest(self._cycles), self._has_trend()
        if cycle and self.quantities.can_be_read:
            rows = cycle.seen_in or self.quantities.sample
            cycle = replace(
                cycle, frequency=best_multiple(rows.times, rows.values, cycle.frequency)
            )
        return describe(self._level, cycle, self._alpha, has_trend=has_trend)

    @cached_property
    def spread(self) -> Description:
        """The description of the sizes of the residuals. It assumes that they have changed."""
        level = self.level if self.p_level < self._alpha else None
        noise = noise_of_differences(self.quantities.sample.values[: 1 << 16])
        is_rough = level is not None and (self.scatter(level) or 0) > _MINOR_SCATTER * noise

        def sizes(readings: Readings) -> Readings:
            return sizes_of(
                level.curve.residuals(readings) if level else readings, by_differences=is_rough
            )

        quantity = self.quantities.spread(sizes, self._spread)
        cycle = self._clearest(self._spread_cycles)
        return describe(quantity, cycle, self._alpha)

    def scatter(self, level: Description | None) -> float | None:
        """The level's standard deviation about its model, or about a constant, in readings."""
        # A quiet series is not worth a pass of its own.
        if not (level or self._record.has_sample) or not self.quantities.can_be_read:
            return None
        ranks = self._ranks
        is_quiet = (
            not (level or self._record.sample_is_whole)
            and self.quantities.ranks_are_linear_in_level
        )
        # The ranks alone can show that there is no scatter, as in most series of a scan.
        if is_quiet and scatter_of_levels(ranks.sums / ranks.counts, ranks.weights**-2.0) is None:
            return None
        if not self._record.sample_is_whole and (blocks := self._level.from_ranks):
            scale = float(np.ptp(blocks.levels) / (np.ptp(ranks.sums / ranks.counts) or 1))
            is_on_ranks = level is None or level.estimate.model.blocks.times is blocks.times
            if is_on_ranks and scale:
                residuals = level.estimate.model.residuals if level else blocks.levels
                return scatter_of_levels(residuals, (scale / ranks.weights) ** 2)
        sample = self.quantities.sample
        return scatter_in((level.curve.residuals(sample) if level else sample).values)

    def excursions(self, *, has_changed: bool) -> list[MeasuredExcursion]:
        """The level's flares and dips, in readings."""
        return self._finder.measured(has_changed=has_changed)

    def bursts(self, level: Description | None) -> Bursts | None:
        """The short bursts that lie far from the level's model, or from a constant, in readings."""
        record = self._record
        if record.fold.trials > 1 or record.shares_orders:
            return None
        rows = self.quantities.sample if record.sample_is_whole else self.quantities.stretch
        return bursts_in((level.curve.residuals(rows) if level else rows).values) if rows else None

    def inflation_without_the_shape(self) -> Inflation | None:
        """The variance inflation of the residuals, if the level is a monotone step or curve.

        Such a shape is part of the trend, and must not be counted as correlated noise.
        """
        if self.p_level >= self._alpha or self.level.shape not in ("steps", "curved"):
            return None
        ranks, sums, fitted = self._ranks, self._record.sums, self._rank_fit.fitted
        if not _is_monotone(fitted):
            return None
        signal = np.zeros(sums.block_counts.size)
        signal[rank_profiles.filled_blocks(sums)] = fitted * ranks.counts / ranks.variances
        scores = sums.scores - signal * sums.score_variances
        in_waves = variance_inflation(self._record.fold, scores, sums.score_variances, sums.used)
        # In a short series the fitted shape absorbs the few slow waves, which understates the
        # noise. So the estimate from the blocks' residuals counts too.
        coarse = self._rank_fit
        if ranks.coarse is not ranks:
            coarse = regress(ranks.coarse, self._terms_in(ranks.coarse))
        factor = coarse.noise / (1 - coarse.correlation) ** 2
        return Inflation(max(factor, in_waves.factor if in_waves else 0), ranks.coarse.size // 4)

    @cached_property
    def _level(self) -> Quantity:
        return self.quantities.level()

    def _has_trend(self) -> bool:
        """Whether the trend test finds one, with no allowance for the level's shape."""
        found = significance_of(self._record.sums, self._record.fold, self._ranks, None)
        return found.deciding_p("short") < self._alpha

    def _find_cycles(self, profile: Profile) -> list[Periodicity]:
        record, quantities = self._record, self.quantities
        cycles = self._cycles_in(profile, self._grid)
        if profile.count_range[1] <= 1 or record.fold.trials > 1 or record.shares_orders:
            return cycles
        # Look for faster cycles in the sample, and then in consecutive rows. Each search begins at
        # two thirds of the highest frequency that the one before can show.
        lowest = profile.size / 3
        views: list[tuple[Readings | None, float]] = []
        if not record.sample_is_whole:
            views.append((quantities.sample, lowest))
            lowest = min(quantities.sample.size, MOST_CELLS) / 6
        views.append((quantities.sample if record.sample_is_whole else quantities.stretch, lowest))
        found = (periodicity.in_readings(view, lowest) for view, lowest in views if view)
        return cycles + [each for each in found if each]

    @staticmethod
    def _cycles_in(profile: Profile | None, grid: TimeGrid) -> list[Periodicity]:
        found = profile and periodicity.in_profile(profile, grid)
        return [found] if found else []

    def _clearest(self, cycles: list[Periodicity]) -> Periodicity | None:
        """The strongest of the significant cycles.

        A cycle that is too fast for one sampling of the record shows there too, as a weaker alias.
        """
        limit = max(_CLEAR_CYCLE, self._alpha / FAMILY_FACTOR)
        clear = (cycle for cycle in cycles if cycle.p_value < limit)
        return max(clear, key=lambda cycle: cycle.strength, default=None)

    @cached_property
    def _rank_fit(self) -> Regression:
        return regress(self._ranks, self._terms_in(self._ranks))

    def _terms_in(self, profile: Profile) -> Array:
        """The terms (rows) of the level's model, in the blocks of a rank profile."""
        model, ranks = self.level.estimate.model, self._ranks
        middles = (self._level.edges[:-1] + self._level.edges[1:]) / (2 * self._level.edges[-1])
        rows = [
            np.interp(ranks.middles, middles, row)
            for row in design(model.blocks.times, [*model.sizes])
        ]
        terms = np.array(rows).reshape(-1, ranks.size) * ranks.counts
        return (
            np.add.reduceat(terms, block_edges(ranks.size, profile.size)[:-1], axis=1)
            / profile.counts
        )

    def _level_moves_spread(self) -> bool:
        """Whether the change of level could alone explain the spread's low p-value.

        A stretch that is shifted holds the extreme ranks, and so seems to be wider.
        """
        if self.p_level >= self._alpha:
            return False
        fit, used = self._rank_fit, self._record.sums.used
        swing = max([np.ptp(fit.fitted), *(2 * cycle.strength**0.5 for cycle in self._cycles)])
        explained = max([fit.explained, *(cycle.strength * used for cycle in self._cycles)])
        if self.level.estimate.offset_cuts:
            swing, explained = (
                np.ptp(self._ranks.sums / self._ranks.counts),
                float(np.sum(self._ranks.whitened**2)),
            )
        return bool(swing * math.sqrt(explained) > 2)

    def _p_of_differences(self) -> float:
        """The spread's p-value from differences of neighbouring values, which cancel the level."""
        sample, self._spread_cycles = self.quantities.sample, []
        if not self.quantities.can_be_read or sample.size < 2 * FEWEST_BLOCKS:
            return 1.0
        # Rounded values are dithered, or their differences would depend on the level.
        values = self.level.curve.residuals(self.quantities.dithered(sample)).values
        sizes = roughness(values)[::2]
        waveform = self.level.curve.waveform
        least = 1e-9 * np.ptp(sample.values) + (waveform.swing / 500 if waveform else 0)
        if _is_only_misfit(values, least):
            return 1.0
        profile = rank_profiles.profile_of_ranks(sizes)
        if not self._cycles:  # a cycle in the level shows in the differences too
            times = np.interp(profile.middles * sample.size, np.arange(sample.size), sample.times)
            self._spread_cycles = self._cycles_in(profile, TimeGrid.of(times))
        return _p_of(profile, self._spread_cycles, with_line=True)


def _p_of(profile: Profile | None, cycles: list[Periodicity], *, with_line: bool) -> float:
    """The p-value of any departure from a constant, allowing for the families that were tried."""
    if profile is None:
        return 1.0
    best = min([departure_p(profile, with_line=with_line), *(cycle.p_value for cycle in cycles)])
    return min(FAMILY_FACTOR * best, 1.0)


def _is_only_misfit(residuals: Array, least_noise: float) -> bool:
    """Whether the residuals hold no noise: they are smooth, or as small as the model's errors."""
    noise = noise_of_differences(residuals)
    return noise <= least_noise or noise_of_differences(np.diff(residuals)) < noise / 2


def _is_monotone(levels: Array) -> bool:
    """Whether a curve that only rises, or only falls, holds nine tenths of the variance."""
    levels = levels if levels @ np.arange(1.0 - levels.size, levels.size, 2) > 0 else -levels
    rising = (np.maximum.accumulate(levels) + np.minimum.accumulate(levels[::-1])[::-1]) / 2
    return variance(levels - rising) <= 0.1 * variance(levels)
