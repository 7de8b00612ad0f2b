"""A scan as text for people: a summary, and the flagged rows with the worst first."""

import heapq
from collections import Counter
from typing import Any

from streamq.core.warnings import kind_of, once_each
from streamq.output.peers import outliers_among
from streamq.output.text import p_text
from streamq.scan_result import ScanResult, briefs_of, severity

_MOST_APART = 8  # names of counters, which fit on a line
_MOST_ODD = 6  # channels that are unlike their peers, which fit in a few lines of a terminal
_MOST_SHOWN = 30  # rows, which fit on a screen


def title_of(row: dict[str, Any]) -> str:
    """A row's series, coordinates and group, as one name."""
    place = ", ".join(
        f"{key} {value:.6g}" if isinstance(value, float) else f"{key} {value}"
        for key, value in (row.get("coordinates") or {}).items()
    )
    is_cell = place and row["series"].endswith("]")
    return (
        row["series"]
        + (f" ({place})" if is_cell else "")
        + ("" if row.get("group") is None else f" [{row['group']}]")
    )


def shortened(text: str, length: int) -> str:
    """The text, cut off if it is longer."""
    return text if len(text) <= length else f"{text[: length - 1]}…"


def finding_in(row: dict[str, Any]) -> str:
    if is_apart(row):
        return "Rises by construction, as a counter or a timestamp does."
    return str(row.get("error") or row["finding"] or row["verdict"])


def is_apart(row: dict[str, Any]) -> bool:
    """Whether a row is of a counter or a timestamp, whose rise is no finding."""
    return bool(row.get("counter")) and not row.get("flagged", True)


def summary(result: ScanResult) -> str:
    """The sentence that says how many series changed."""
    counts, alpha = Counter[str](), None
    for row in briefs_of(result):
        if is_apart(row):
            counts["apart"] += 1
            continue
        counts["all"] += 1
        for key in filter(row.get, ("flagged", "error", "tolerated")):
            counts[key] += 1
        counts["warned"] += bool(row["warnings"]) and not row.get("error")
        alpha = row["options"]["alpha"]
    text = f"{counts['flagged']:,} of {counts['all']:,} series changed"
    text += f", at a false discovery rate of {alpha:g}." if alpha else "."
    for key, what in (
        ("tolerated", "changed within the tolerance"),
        ("error", "gave no result"),
        ("apart", "more rise by construction"),
        ("warned", "came with warnings"),
    ):
        text += f" {counts[key]:,} {what}." if counts[key] else ""
    return text


def scan_report(result: ScanResult) -> list[str]:
    """The lines of a scan's report."""
    flagged = (row for row in briefs_of(result) if row["flagged"])
    worst = heapq.nsmallest(_MOST_SHOWN + 1, flagged, key=severity)
    table = [("series", "adjusted p", "z", "finding")] if worst else []
    table += [
        (title_of(r), p_text(r["q_value"]), f"{r['z']:.1f}", finding_in(r))
        for r in worst[:_MOST_SHOWN]
    ]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = [
        f"  {n:<{widths[0]}}  {q:>{widths[1]}}  {z:>{widths[2]}}  {found}"
        for n, q, z, found in table
    ]
    lines += (
        ["  and more: -o FILE.csv or --report FILE.html has them all"]
        if len(worst) > _MOST_SHOWN
        else []
    )
    if apart := list(dict.fromkeys(row["series"] for row in briefs_of(result) if is_apart(row))):
        more = f" and {len(apart) - _MOST_APART:,} more" if len(apart) > _MOST_APART else ""
        lines += [""] * bool(lines) + [
            f"  Counters and timestamps, not flagged: {', '.join(apart[:_MOST_APART])}{more}"
        ]
    return [summary(result), *common_findings(result), *([""] if lines else []), *lines]


def common_findings(result: ScanResult) -> list[str]:
    """What the channels did together, and which are unlike the rest. That flags none of them."""
    common = result.common_rate
    findings = [common.finding] if common and common.finding else []
    if odd := [f"{title_of(row)} has {how}" for row, how in outliers_among(briefs_of(result))]:
        more = f"; and {len(odd) - _MOST_ODD:,} more" if len(odd) > _MOST_ODD else ""
        findings.append(f"Unlike their peers: {'; '.join(odd[:_MOST_ODD])}{more}.")
    return findings


def common_warnings(result: ScanResult) -> list[str]:
    """One example of each kind of warning, with its count."""
    return once_each(
        (kind_of(warning.replace(row["series"], "")), f"{title_of(row)}: {warning}")
        for row in briefs_of(result)
        if not is_apart(row)
        for warning in row["warnings"] or ()
    )
