"""From a record's sums to its result, in three steps: test, describe and word."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import repeat
from typing import Any

import numpy as np

from streamq.core.arrays import Array
from streamq.core.structs import struct
from streamq.pipeline.describing import describe
from streamq.pipeline.options import Options
from streamq.pipeline.picturing import picture_of
from streamq.pipeline.tabulating import MeasuredStretches
from streamq.pipeline.testing import Outcomes, SufficientStatistics, run_tests
from streamq.result import TrendResult, with_keys
from streamq.results.stretch_table import StretchTable
from streamq.results.timeline import Timeline, unit_of
from streamq.wording.finding import Measurements, finding_of


@struct
class Interpretation:
    """A result, and what its table and its figure are made from."""

    result: TrendResult
    timeline: Timeline
    options: Options
    found: Outcomes

    def fitted_level(self, starts: Array, ends: Array) -> Array:
        """The fitted level between some stored times, or NaN if no change could be tested."""
        if (changes := self.found.changes) and changes.level:
            return changes.level_between(starts, ends)
        return np.full(starts.size, self.result.median if self.result.shape else None, float)


def interpret(statistics: SufficientStatistics, options: Options, lead: str = "") -> Interpretation:
    """Make a record's result. Its finding begins with the words of the `lead`."""
    return interpret_all([statistics], options, lead)[0]


# Differences of values near the largest float overflow. What rests on them is then null.
@np.errstate(all="ignore")
def interpret_all(
    records: Sequence[SufficientStatistics], options: Options, lead: str = ""
) -> list[Interpretation]:
    """The same for several records. Each step takes them all, while its code is in the cache."""
    found = list(map(run_tests, records, repeat(options)))
    described = list(map(describe, records, repeat(options), found))
    return list(map(partial(_worded, options, lead), records, found, described))


def _worded(
    options: Options,
    lead: str,
    statistics: SufficientStatistics,
    found: Outcomes,
    described: TrendResult,
) -> Interpretation:
    lead += found.adjusted.lead if found.adjusted else ""
    finding = finding_of(described, _measurements(statistics.timeline, found), lead)
    result = with_keys(described, finding=finding)
    return Interpretation(result, statistics.timeline, options, found)


def finished_result(
    tested: Interpretation | TrendResult,
    stretches: MeasuredStretches | None,
    labels: Sequence[str],
    **keys: Any,
) -> TrendResult:
    """The result that a caller gets: with more `keys`, its table, and the arrays for `plot`.

    A record that could not be tested comes as a plain result.
    """
    if isinstance(tested, TrendResult):
        result, level, picture = tested, None, None
    else:
        result, level = tested.result, tested.fitted_level
        picture = result.picture or picture_of(tested.timeline, tested.options, tested.found)
    names = [(keys.get("series", result.series), None)]
    table = StretchTable(stretches.with_fit(level), names, labels) if stretches else None
    return replace(result, **keys, _table=table, _picture=picture)


def _measurements(timeline: Timeline, found: Outcomes) -> Measurements:
    """What the finding needs besides the result's keys."""
    unit, changes = unit_of(timeline.times), found.changes
    if not changes:
        return Measurements(unit, found.movements)
    return Measurements(unit, found.movements, changes.noise(), changes.medians())
