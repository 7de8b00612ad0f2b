"""A scan's series against time, in which a glance shows which of them moved, and when."""

import heapq
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from streamq.core.arrays import Array
from streamq.output import figure
from streamq.output.scan_text import is_apart, summary, title_of
from streamq.scan_result import ScanResult, severity
from streamq.sources.dates import read_date

MOST_SERIES = 128
"""More would each get under four pixels. The worst are kept."""

REACH = 6
"""The z of the strongest colour, at which noise stays pale."""

_COLUMNS = 192  # of time: eight for each block of an even series
_MOST_LABELS = 64  # with more series, only the flagged ones are named


class TimeRange(NamedTuple):
    """The ends of a time axis. Dates are in seconds since 1970."""

    start: float
    end: float
    label: str
    is_date: bool = False


class Overview(NamedTuple):
    """The z of each series' mean rank (rows) in equal stretches of time, or NaN if it has none."""

    rows: list[dict[str, Any]]
    z: Array
    times: TimeRange
    marks: list[tuple[int, float]]
    """Each change: its series, and its place from 0 to 1."""


def time_range(row: dict[str, Any]) -> TimeRange:
    """The time axis of one series."""
    axis = row.get("time_axis")
    if not axis or axis["start"] is None or axis["end"] is None:
        return TimeRange(0, max(row["n_used"] + row["n_missing"] - 1, 1), "row")
    start, end = (read_date(axis[key] or "")[0] for key in ("date_start", "date_end"))
    if start is not None and end is not None and axis["calendar"] != "360_day":
        return TimeRange(start / 1e9, end / 1e9, "date", True)
    units = f" ({axis['units']})" if axis["units"] else ""
    return TimeRange(axis["start"], axis["end"], f"{row['options']['time']}{units}")


def places_of_changes(row: dict[str, Any]) -> list[float]:
    """Where each change lies, from 0 at the series' start to 1 at its end."""
    axis, changes = row.get("time_axis"), row.get("changes") or []
    if axis and None not in (axis["start"], axis["end"]) and (span := axis["end"] - axis["start"]):
        return [
            (each["time"] - axis["start"]) / span for each in changes if each["time"] is not None
        ]
    return [each["row"] / time_range(row).end for each in changes]


def overview_of(scan: Iterable[dict[str, Any]]) -> Overview:
    """The overview of the worst series, in the scan's order."""
    tested = (each for each in enumerate(scan) if each[1]["mean_ranks"] and not is_apart(each[1]))
    worst = heapq.nsmallest(MOST_SERIES, tested, key=lambda each: severity(each[1]))
    rows = [row for _, row in sorted(worst, key=lambda each: each[0])]
    ranges = list(map(time_range, rows))
    if len({each.label for each in ranges}) != 1:
        ranges = [TimeRange(0, 1, "share of each series")] * len(rows) or [TimeRange(0, 1, "")]
    whole = ranges[0]._replace(start=min(r.start for r in ranges), end=max(r.end for r in ranges))
    z, marks, span = np.full((len(rows), _COLUMNS), np.nan), [], whole.end - whole.start or 1
    middles = (np.arange(_COLUMNS) + 0.5) / _COLUMNS
    for number, (row, own) in enumerate(zip(rows, ranges, strict=False)):
        start, width = (own.start - whole.start) / span, (own.end - own.start) / span
        ranks = np.array(row["mean_ranks"])
        edges = start + width * np.array(
            row.get("mean_rank_edges") or np.linspace(0, 1, ranks.size + 1)
        )
        block = edges.searchsorted(middles) - 1
        is_inside = (block >= 0) & (block < ranks.size)
        z[number, is_inside] = ((ranks - 0.5) * (12 * row["n_used"] / ranks.size) ** 0.5)[
            block[is_inside]
        ]
        marks += [
            (number, start + width * place) for place in places_of_changes(row) if row["flagged"]
        ]
    return Overview(rows, z, whole, marks)


def figure_of(scan: ScanResult) -> Any:
    """The overview as a figure."""
    rows, z, times, marks = overview_of(scan)
    drawn = figure.new_figure(10, 2.5 + 0.11 * min(len(rows), _MOST_LABELS))
    axes, edges = drawn.subplots(), np.linspace(times.start, times.end, _COLUMNS + 1)

    def on_axis(values: Array) -> Array:
        return (values * 1e6).astype("datetime64[us]") if times.is_date else values

    axes.set(facecolor="0.6", xlabel=figure.literal(times.label), ylim=(len(rows) - 0.5, -0.6))
    drawn.suptitle(f"{summary(scan)}\nA mark is a change, and grey is no data.", fontsize=10)
    if not rows:
        return drawn
    lanes = np.arange(len(rows) + 1) - 0.5
    mesh = axes.pcolormesh(
        on_axis(edges), lanes, z, cmap="RdBu_r", vmin=-REACH, vmax=REACH, rasterized=True
    )
    drawn.colorbar(mesh, label="mean rank, in standard deviations of the noise", extend="both")
    numbers, places = np.reshape(marks, (-1, 2)).T
    axes.plot(
        on_axis(times.start + places * (times.end - times.start)), numbers, "k|", markeredgewidth=2
    )
    named = [n for n, row in enumerate(rows) if row["flagged"] or len(rows) <= _MOST_LABELS]
    named = named[:: len(named) // (_MOST_LABELS + 1) + 1]
    axes.set_yticks(named, [figure.literal(title_of(rows[n])[-48:]) for n in named], fontsize=7)
    for number, label in zip(named, axes.get_yticklabels(), strict=True):
        label.set(**({"color": "#c2410c", "fontweight": "bold"} if rows[number]["flagged"] else {}))
    return drawn
