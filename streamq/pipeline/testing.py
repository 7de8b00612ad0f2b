"""The first step of an interpretation: every test of a record, and what each decides."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from streamq.core.structs import struct
from streamq.engine.sums import Sums
from streamq.inference.band import Band
from streamq.inference.change.change_analysis import ChangeAnalysis
from streamq.inference.change.few_times import FewTimesAnalysis
from streamq.inference.profiles import Profile
from streamq.inference.rank_profiles import level_profile, with_line_shrunk
from streamq.inference.rates.exposure import Exposure
from streamq.inference.slope.estimate import Slope
from streamq.inference.trend.sequential import SequentialTest
from streamq.inference.trend.significance import Significance, critical_z, significance_of
from streamq.inference.trend.verdict import TREND_SIGNS, Trend, after_looks, trend_and_verdict
from streamq.pipeline.adjusting import Adjusted
from streamq.pipeline.changes import Changes
from streamq.pipeline.following import FollowedLine
from streamq.pipeline.options import Options
from streamq.pipeline.rates import Rates
from streamq.results.change_entries import Movement
from streamq.results.timeline import Timeline
from streamq.theory.folding import FEWEST_BLOCKS


@struct
class SufficientStatistics:
    """What a pass over the rows, or a summary of them, gives to inference."""

    timeline: Timeline
    method: str
    fit_slope: Callable[[Callable[[Sums], float]], Slope]
    """Finds the slope, given the rule for the |z| at its interval's ends."""
    notes: Sequence[str] = ()
    is_pooled: bool = False
    exposure: Exposure | None = None
    """The live time of the whole detector, if the series is one of its channels."""
    line: FollowedLine | None = None
    adjusted: Adjusted | None = None
    sequential: SequentialTest | None = None
    """Corrects the p-values of a monitor's record, which is tested again as it grows."""

    def after_looks(self, p: float) -> float:
        """Correct the p-value of a band or a rate, whose tests allow for correlated values."""
        if not self.sequential:
            return p
        return SequentialTest(self.sequential.first).change_p(
            p, int(self.timeline.record.sums.used)
        )


@struct
class PValues:
    """The p-value of each kind of change. One that was not tested has 1."""

    trend: float
    level: float = 1.0
    spread: float = 1.0
    band_or_rate: float = 1.0

    @property
    def of_level_or_spread(self) -> float:
        return float(min(self.trend, self.level, self.spread))

    @property
    def of_any_change(self) -> float:
        return min(self.of_level_or_spread, self.band_or_rate)

    def after_looks(self, statistics: SufficientStatistics) -> "PValues":
        """Correct those of the trend, the level and the spread for a monitor's repeated looks."""
        if not (looks := statistics.sequential):
            return self
        n = int(statistics.timeline.record.sums.used)
        level, spread = (looks.change_p(p, n) for p in (self.level, self.spread))
        return PValues(looks.trend_p(self.trend, n), level, spread)


@struct
class Outcomes:
    """What the tests of one record found."""

    ranks: Profile
    significance: Significance
    single_look_trend: Trend
    trend: Trend
    verdict: str
    single_look: PValues
    deciding: PValues
    slope: Slope | None
    changes: Changes | None
    """None if the level and the spread could not be tested."""
    band: Band | None
    rates: Rates
    line: FollowedLine | None
    adjusted: Adjusted | None

    @property
    def movements(self) -> list[Movement]:
        """The measured course of each quantity that changed."""
        return [*(self.changes.movements if self.changes else ()), *self.rates.movements]


def run_tests(statistics: SufficientStatistics, options: Options) -> Outcomes:
    """Test for a trend, for a change of level or spread, and then for what those leave over."""
    timeline, alpha, line = statistics.timeline, options.alpha, statistics.line
    record, sums = timeline.record, timeline.record.sums
    ranks, adjusted = level_profile(sums), statistics.adjusted
    widening, doubt = (adjusted.widening, adjusted.doubt) if adjusted else (1.0, 0.0)
    tested = with_line_shrunk(ranks, widening)
    analysis = _analysis_of(statistics, tested, alpha, widening)
    inflation = analysis.inflation_without_the_shape() if analysis else None
    found = significance_of(sums, record.fold, tested, inflation, widening)
    p = PValues(found.deciding_p(options.noise))
    p = replace(p, level=analysis.p_level, spread=analysis.p_spread) if analysis else p
    deciding = p.after_looks(statistics)
    once, verdict = trend_and_verdict(found, sums, options.noise, alpha)
    trend, verdict = after_looks(once, verdict, deciding.trend, alpha)
    slope = _slope_of(statistics, options, found, widening) if options.slope else None

    changes = band = None
    if analysis:
        level = analysis.level if min(deciding.trend, deciding.level) < alpha else None
        spread = analysis.spread if deciding.spread < alpha else None
        changes = Changes(timeline, analysis, level, spread, TREND_SIGNS[trend])
        band = None if line else changes.test_bands(options.tolerance, min(p.trend, p.level), doubt)
    rates = Rates(timeline, statistics.exposure, options, statistics.after_looks, line)
    p_others = min(band.p_value if band else 1.0, rates.p_value)
    p = replace(p, band_or_rate=p_others)
    deciding = replace(deciding, band_or_rate=statistics.after_looks(p_others))
    return Outcomes(
        ranks,
        found,
        once,
        trend,
        verdict,
        p,
        deciding,
        slope,
        changes,
        band,
        rates,
        line,
        adjusted,
    )


def _slope_of(
    statistics: SufficientStatistics, options: Options, found: Significance, widening: float
) -> Slope:
    """The slope, whose interval allows for any fit of covariates."""
    limit = partial(
        critical_z, found, statistics.timeline.record.fold, options.noise, options.alpha
    )
    slope = statistics.fit_slope(lambda residuals: widening * limit(residuals))
    if statistics.adjusted and statistics.adjusted.is_confounded:
        slope = replace(slope, low=None, high=None)
    return slope


def _analysis_of(
    statistics: SufficientStatistics, ranks: Profile, alpha: float, widening: float
) -> ChangeAnalysis | None:
    """The tests of the level and the spread, or None if the trials or the length allow none."""
    record = statistics.timeline.record
    if statistics.is_pooled or record.sums.constant or not record.fold.has_time_profile:
        return None
    if ranks.size < FEWEST_BLOCKS:
        has_rows = record.shares_orders and record.sums.used >= FEWEST_BLOCKS * record.fold.trials
        return FewTimesAnalysis(record, ranks, alpha) if has_rows else None
    analysis = ChangeAnalysis(record, ranks, alpha, widening)
    analysis.test_sizes()
    if statistics.line:  # the positions' spread is that of their errors, and not the line's own
        analysis.p_spread = 1.0
    return analysis
