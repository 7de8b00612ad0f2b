"""A scan as text for people: a summary, and the flagged rows with the worst first."""

import heapq
from collections.abc import Iterable
from typing import Any

from streamq.render.text import aligned, drawn
from streamq.scan_result import ScanResult, briefs_of, severity
from streamq.wording.numbers import confidence, p_text, z_text
from streamq.wording.scan_sentences import (
    common_findings,
    finding_in,
    is_unflagged_counter,
    scan_summary,
    title_of,
)
from streamq.wording.slopes import drift_in_words, slope_in

_MOST_COUNTERS = 8  # names, which fit on a line
_MOST_SHOWN = 30  # rows, which fit on a screen
_NUMBERS = ("adjusted p", "z", "slope")  # the columns that are aligned on the right


def scan_report(result: ScanResult) -> list[str]:
    """The lines of a scan's report."""
    worst = listed_rows(result, _MOST_SHOWN + 1)
    table = table_of(worst[:_MOST_SHOWN])
    numbers = [at for at, heading in enumerate(table[0] if table else ()) if heading in _NUMBERS]
    lines = [f"  {line}" for line in aligned(table, numbers)]
    if len(worst) > _MOST_SHOWN:
        lines.append("  and more: -o FILE.csv or --report FILE.html has them all")
    counters = (row["series"] for row in briefs_of(result) if is_unflagged_counter(row))
    if names := list(dict.fromkeys(counters)):
        more = f" and {len(names) - _MOST_COUNTERS:,} more" if len(names) > _MOST_COUNTERS else ""
        lines += [""] * bool(lines) + [
            f"  Counters and timestamps, not flagged: {', '.join(names[:_MOST_COUNTERS])}{more}"
        ]
    return [scan_summary(result), *common_findings(result), *([""] if lines else []), *lines]


def listed_rows(result: ScanResult, most: int) -> list[dict[str, Any]]:
    """The worst flagged rows. In a short scan with slopes, the others follow them."""
    is_short = len(result) < most

    def is_listed(row: dict[str, Any]) -> bool:
        return row["flagged"] or (
            is_short and row["slope"] is not None and not is_unflagged_counter(row)
        )

    return heapq.nsmallest(most, filter(is_listed, briefs_of(result)), key=severity)


def table_of(rows: list[dict[str, Any]]) -> list[tuple[str, ...]]:
    """A line of headings and a line for each row, or nothing if there are no rows."""
    columns: dict[str, Iterable[str]] = {
        "series": map(title_of, rows),
        "adjusted p": ("" if row["q_value"] is None else p_text(row["q_value"]) for row in rows),
        "z": (z_text(row["z"]) for row in rows),
    }
    if rows and (options := rows[0]["options"])["slope"]:
        slopes = list(map(slope_in, rows))
        columns["slope"] = (slope.text if slope else "undefined" for slope in slopes)
        heading = f"{confidence(options['alpha'])} interval"
        columns[heading] = (slope.interval if slope else "" for slope in slopes)
        if any(drifts := [drift_in_words(row) if row["slope_units"] else "" for row in rows]):
            columns["drift"] = drifts
    for quantity in ("level", "rate"):
        if any(lines := [drawn(row.get(f"{quantity}_line")) for row in rows]):
            columns[quantity] = lines
    columns["finding"] = map(finding_in, rows)
    return [tuple(columns), *zip(*columns.values(), strict=True)] if rows else []
