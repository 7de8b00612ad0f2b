"""From a series' times and missing values to the result's keys for --rate."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from streamq.core.arrays import Array
from streamq.core.caching import cached_property
from streamq.core.structs import struct
from streamq.inference.rates import channels
from streamq.inference.rates.counts import Counts, RateEvent
from streamq.inference.rates.exposure import Arrivals, Exposure
from streamq.inference.selected_rows import SelectedRows
from streamq.output.finding import rate_text
from streamq.pipeline.changes import finite, unit_of
from streamq.result import Change, Row
from streamq.sources.calendars import SECOND
from streamq.sources.series import Series
from streamq.theory.grid import PICTURE_BLOCKS

_FEWEST_ROWS = 64  # for a warning. With fewer, no change of rate is plain
_ENDS = ("", "_low", "_high", "_before")


@struct
class Beam:
    """What the channels of a scan are judged against."""

    exposure: Exposure
    common: Row | None = None
    """The change of rate that they share, if they are judged against their median."""

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, sampled: Sequence[Arrivals], times: Series, alpha: float | None) -> "Beam":
        """From some of the channels. With no `alpha`, only their runs are put together."""
        exposure = channels.shared_exposure(sampled)
        if alpha is None or len(sampled) < channels.FEWEST_CHANNELS or not exposure.live[-1]:
            return cls(exposure)
        pool, count = channels.typical_channel(sampled, exposure)
        rate = _Rate(pool, exposure, times, alpha, count)
        common = Row(rate_shape="steady", p_rate=rate.counts.p_value, changes=[], finding=None)
        if common.p_rate < alpha:
            common |= rate.keys() | {"changes": rate.changes()}
            for change in common.changes:  # the pool's rows are no one series'
                change |= {"row": None, "row_low": None, "row_high": None}
            common["finding"] = rate_text("The rate of the median channel", Row(common))
        return cls(channels.as_clock(pool, exposure), common)


def arrivals_of(knots: tuple[Array, Array], runs: Array, times: Series) -> Arrivals:
    """From some rows with their stored times, and the stored range of times of each run."""
    dead_times = np.empty((0, 2)) if times.dead_times is None else times.dead_times
    return Arrivals.of(knots[0], times.absolute(knots[1]), times.absolute(runs), dead_times)


@struct
class Rates:
    """The rate of one series' rows, and the share of its values that are missing."""

    record: SelectedRows
    times: Series | None
    labels: list[str]
    exposure: Exposure | None
    """That of all the channels, if the series is one of them."""
    alpha: float

    @property
    def p_value(self) -> float:
        """The p-value of a change in either."""
        return min((each.p_value for each in self._counts.values()), default=1.0)

    def warnings(self, *, is_asked: bool) -> list[str]:
        """What --rate leaves out if it `is_asked` for, and otherwise what it would have found."""
        if is_asked:
            return (
                []
                if self.times
                else ["without --time, --rate tests only the share of missing values"]
            )
        if self.record.fold.rows < _FEWEST_ROWS or not self.record.has_sample:
            return []
        names = {"rate": "rate of rows", "missing": "share of missing values"}
        return [
            f"the {names[name]} changes, which the verdict ignores. To test it, add --rate"
            for name, counts in self._counts.items()
            if counts.is_plain
        ]

    def keys(self, is_significant: Callable[[float], bool]) -> tuple[dict[str, Any], list[Change]]:
        """The result's keys, and its changes of the two quantities."""
        keys: dict[str, Any] = {"p_rate": self.p_value, "missing_shape": "steady"}
        changes = []
        if self._rate and is_significant(self._rate.counts.p_value):
            keys |= self._rate.keys()
            changes += self._rate.changes()
        if self._missing and is_significant(self._missing.p_value):
            ends = (1 - self._missing.fitted()[1][[0, -1]]).clip(0, 1)
            keys |= {"missing_shape": self._missing.shape, "missing_ends": ends.tolist()}
            changes += map(self._change_of_missing, self._missing.events)
        keys.setdefault("rate_shape", "steady" if self.times else keys["missing_shape"])
        for change, file in zip(changes, self._files_of(changes), strict=True):
            change["file"] = None if file is None else self.labels[file]
        return keys, changes

    def pictured(self, at_rows: Callable[[Array], Array]) -> dict[str, Array]:
        """The picture's arrays. `at_rows` gives the time of rows on its axis."""
        arrays = self._rate.pictured() if self._rate else {}
        if self._missing:
            (rows, share), (fit_rows, fit) = (
                self._missing.observed(PICTURE_BLOCKS),
                self._missing.fitted(),
            )
            arrays |= {"missing_time": at_rows(rows), "missing": (1 - share).clip(0, 1)}
            arrays |= {"missing_fit_time": at_rows(fit_rows), "missing_fit": (1 - fit).clip(0, 1)}
        return arrays

    @property
    def _counts(self) -> dict[str, Counts]:
        found = {"rate": self._rate and self._rate.counts, "missing": self._missing}
        return {name: counts for name, counts in found.items() if counts}

    @cached_property
    def _rate(self) -> "_Rate | None":
        if self.times is None:
            return None
        arrivals = arrivals_of(self.record.time_knots(), self.record.run_times(), self.times)
        exposure = self.exposure or arrivals.exposure
        is_timed = 0 < exposure.live[-1] < np.inf and arrivals.times.size > 1
        return _Rate(arrivals, exposure, self.times, self.alpha) if is_timed else None

    @cached_property
    def _missing(self) -> Counts | None:
        if not (missing := self.record.sums.missing):
            return None
        rows, total = self.record.sample.rows, self.record.fold.rows
        before = np.arange(rows.size) * (total - missing) / rows.size
        return Counts(rows * 1.0, before, total - missing, total, self.alpha, is_share=True)

    def _change_of_missing(self, event: RateEvent) -> Change:
        last = self.record.fold.rows - 1
        rows = np.ceil(np.append(event.place, event.place[1] - 1)).clip(0, last).astype(int)
        times = self.times.absolute(self.record.times_at(rows.tolist())) if self.times else None
        if event.kind == "step":
            before, after = np.clip([1 - event.before, 1 - event.after], 0, 1)
        else:
            span = self.record.span * float(self.times.scale) if self.times else last
            before, after = np.array([event.before, event.after]) * -last / span
        return _change("missing", event.kind, rows, times, self.times, before, after, event.size)

    def _files_of(self, changes: list[Change]) -> list[int | None]:
        return self.record.files_at([change.row for change in changes]) if changes else []


class _Rate:
    """The rate of some arrivals, in rows for each unit of the times."""

    def __init__(
        self, arrivals: Arrivals, exposure: Exposure, times: Series, alpha: float, channels: int = 1
    ) -> None:
        self._arrivals, self._exposure, self._times = arrivals, exposure, times
        self._unit = times.clock.unit / SECOND if times.clock else 1.0
        self._scale = self._unit / channels
        places, live = exposure.at(arrivals.times), float(exposure.live[-1])
        self.counts = Counts(
            places, arrivals.rows * 1.0, arrivals.total, live, alpha, is_share=False
        )

    def keys(self) -> dict[str, Any]:
        ends = self.counts.fitted()[1][[0, -1]] * self._scale
        units = f"per {unit_of(self._times)}"
        return {"rate_shape": self.counts.shape, "rate_ends": ends.tolist(), "rate_units": units}

    def changes(self) -> list[Change]:
        changes, arrivals = [], self._arrivals
        for event in self.counts.events:
            times = self._exposure.time_at(event.place[[0, 1, 2, 1]])
            rows = np.ceil(np.interp(times, arrivals.times, arrivals.rows)).astype(int)
            scale = self._scale * (self._unit if event.kind == "bend" else 1)
            values = event.before * scale, event.after * scale, event.size * self._scale
            changes.append(_change("rate", event.kind, rows, times, self._times, *values))
        return changes

    def pictured(self) -> dict[str, Array]:
        arrays, clock = {}, self._times.clock
        curves = {"rate": self.counts.observed(PICTURE_BLOCKS), "rate_fit": self.counts.fitted()}
        for name, (places, rates) in curves.items():
            times = self._exposure.time_at(places)
            arrays[f"{name}_time"] = (
                times if clock and clock.is_real else self._times.from_absolute(times)
            )
            arrays[name] = rates * self._scale
        return arrays


def _change(
    quantity: str,
    kind: str,
    rows: Array,
    absolute: Array | None,
    times: Series | None,
    before: float,
    after: float,
    size: float,
) -> Change:
    """A result's entry. The rows and the times are in the order of `_ENDS`."""
    change = Change(quantity=quantity, kind=kind)
    change |= {f"row{end}": int(row) for end, row in zip(_ENDS[:3], rows, strict=False)}
    change |= {f"{key}{end}": None for key in ("time", "date") for end in _ENDS}
    if times and absolute is not None:
        for end, time in zip(_ENDS, absolute.tolist(), strict=True):
            change[f"time{end}"] = finite(times.from_absolute(time))
            change[f"date{end}"] = times.clock and times.clock.spelled(round(time * 1e6) * 1000)
    change |= {"before": finite(before), "after": finite(after), "file": None, "size": finite(size)}
    return change
