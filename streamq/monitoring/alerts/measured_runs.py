"""A summary's stored runs, as the control charts take them: all the series of one run together."""

from collections.abc import Iterator, Sequence

import numpy as np

from streamq.core.arrays import Array
from streamq.core.columns import ranges
from streamq.inference.control import inside_runs
from streamq.inference.lines.spectra import LINE_STATISTICS
from streamq.inference.measuring.each_stretch import STATISTICS, Statistics, in_units
from streamq.monitoring.alerts.readings import MeasuredRun
from streamq.monitoring.summary.run_lines import as_level_and_spread
from streamq.monitoring.summary.run_times import RunTimes, ranges_in
from streamq.monitoring.summary.series_summary import SeriesSummary
from streamq.monitoring.summary.storage import Key, SummaryFile
from streamq.monitoring.summary.summarized_rows import selection_of
from streamq.results.timeline import absolute_unit

_NUMBERS_AT_ONCE = 7 << 18  # statistics of runs and series, which take 14 MiB
_NAMES = (*STATISTICS, *inside_runs.NAMES, "rows")


def measured_runs(
    stored: SummaryFile, keys: Sequence[Key], times: RunTimes, places: Array, units: dict[int, str]
) -> Iterator[MeasuredRun]:
    """Yield the runs at some places among the `times`, and put each column's unit in `units`."""
    live = times.live / absolute_unit(times.times)
    at_once = max(_NUMBERS_AT_ONCE // len(_NAMES) // (len(keys) or 1), 1)
    for some in (places[first:stop] for first, stop in ranges(0, places.size, at_once)):
        table = np.empty((len(_NAMES), some.size, len(keys)))
        for column, summary in enumerate(map(stored.runs_of, keys)):
            found = _statistics_of(summary, times, some)
            table[:, :, column] = [found[name] for name in _NAMES]
            units[column] = summary.values.units or ""
        for at, place in enumerate(some):
            own = dict(zip(_NAMES, table[:, at], strict=True))
            yield MeasuredRun(own, own.pop("rows"), times.totals[place], live[place])


def _statistics_of(summary: SeriesSummary, times: RunTimes, places: Array) -> Statistics:
    """One series' statistics in some runs, in the user's units. Its moments' times are absolute."""
    chosen, numbers = selection_of(summary), times.numbers[places]
    rows, earliest, latest = ranges_in(summary, numbers)
    found = dict(summary.insides.at(numbers, inside_runs.NAMES))
    for name in inside_runs.NAMES:
        is_a_gap = name.startswith("gap")
        if chosen.times and name.endswith(("start", "end")):
            found[name] = chosen.times.absolute(earliest + found[name])
        elif chosen.times and is_a_gap:
            found[name] *= float(chosen.times.scale)
        elif name.endswith(("usual", "value")) and not is_a_gap:
            found[name] = chosen.values.in_units(found[name])
    if chosen.times:  # a channel may also begin late, or stop early
        first, last = chosen.times.absolute([earliest, latest])
        for start, end in (times.starts[places], first), (last, times.ends[places]):
            lapse = (end - start) / absolute_unit(chosen.times)
            is_longer = lapse > found["gap_size"]
            for name, each in {"start": start, "end": end, "size": lapse, "value": lapse}.items():
                found[f"gap_{name}"][is_longer] = each[is_longer]
    if summary.spectra:
        found |= as_level_and_spread(summary.run_rows.at(numbers, ["size", *LINE_STATISTICS]))
    return {**in_units(summary.run_rows.at(numbers), chosen.values), **found, "rows": rows}
