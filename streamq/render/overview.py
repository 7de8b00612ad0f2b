"""A scan's series against time, in which a glance shows which of them moved, and when."""

import heapq
import re
from collections.abc import Mapping, Sequence
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from streamq.core.arrays import Array
from streamq.inference.rank_profiles import mean_rank_sigma
from streamq.render.maps import ColourScale
from streamq.results.timeline import TimeRange
from streamq.scan_result import severity
from streamq.wording.scan_sentences import is_unflagged_counter, title_of

SCALE = ColourScale.between(-6, 6)
"""Noise stays pale on it."""
SCALE_LABEL = "mean rank, in standard deviations of the noise"

_MOST_FLAGGED = 128  # series. Each has a label, so these take two screens
_MOST_SERIES = 64  # unless more are flagged. They take one screen
_COLUMNS = 192  # of time: eight for each block of an even series


class Overview(NamedTuple):
    """The z of each series' mean rank (rows) in equal stretches of time, or NaN if it has none."""

    rows: list[dict[str, Any]]
    z: Array
    times: TimeRange
    marks: list[tuple[int, float]]
    """Each change: its series, and its place from 0 to 1."""
    common_name: str
    labels: list[str]
    """What the series' names share, and what is left of each."""
    caption: str


def places_of_changes(row: dict[str, Any]) -> list[float]:
    """Where each change lies, from 0 at the series' start to 1 at its end."""
    axis, changes = row.get("time_axis"), row.get("changes") or []
    if axis and None not in (axis["start"], axis["end"]) and (span := axis["end"] - axis["start"]):
        return [
            (each["time"] - axis["start"]) / span for each in changes if each["time"] is not None
        ]
    return [each["row"] / TimeRange.of(row).end for each in changes]


def overview_of(
    scan: Sequence[dict[str, Any]], absences: Mapping[tuple[str, Any], Array] | None = None
) -> Overview:
    """The overview of the worst series, in the scan's order. They have no data in `absences`."""
    tested = (
        each
        for each in enumerate(scan)
        if each[1]["mean_ranks"] and not is_unflagged_counter(each[1])
    )
    worst = heapq.nsmallest(_MOST_FLAGGED, tested, key=lambda each: severity(each[1]))
    worst = [each for rank, each in enumerate(worst) if rank < _MOST_SERIES or each[1]["flagged"]]
    rows = [row for _, row in sorted(worst, key=lambda each: each[0])]
    ranges = list(map(TimeRange.of, rows))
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
        for absence in np.transpose((absences or {}).get((row["series"], row["group"]), ())):
            shares = (absence - own.start) / (own.end - own.start or 1)
            first, last = start + width * shares.clip(0, 1)
            is_inside &= (middles + 0.5 / _COLUMNS <= first) | (middles - 0.5 / _COLUMNS >= last)
        sigma = mean_rank_sigma(ranks.size, row["n_used"])
        z[number, is_inside] = (ranks[block[is_inside]] - 0.5) / sigma
        marks += [
            (number, start + width * place) for place in places_of_changes(row) if row["flagged"]
        ]
    caption = "A black mark is a change, and grey is no data."
    if len(scan) > len(rows) >= _MOST_SERIES:
        caption = f"These are the {len(rows)} of {len(scan):,} with the lowest p-values. {caption}"
    return Overview(rows, z, whole, marks, *_without_common_parts(rows), caption)


def _without_common_parts(rows: list[dict[str, Any]]) -> tuple[str, list[str]]:
    """What the rows' titles share at their ends, such as "…/energy", and the rest of each."""
    parts = [re.split(r"(?=/)|(?= \[)|(?<! )(?=\[)", title_of(row)) for row in rows]
    if len(parts) < 2:
        return "", ["".join(each) for each in parts]
    first = _count_shared([each[:-1] for each in parts])
    last = _count_shared([each[:first:-1] for each in parts])
    before, after = "".join(parts[0][:first]), "".join(parts[0][len(parts[0]) - last :])
    labels = ["".join(each[first : len(each) - last]).strip("/ ") for each in parts]
    return f"{before}/…{after}" if after else before, labels


def _count_shared(lists: list[list[str]]) -> int:
    """How many items at their start all the lists share."""
    return len(list(takewhile(lambda items: len(set(items)) == 1, zip(*lists, strict=False))))
