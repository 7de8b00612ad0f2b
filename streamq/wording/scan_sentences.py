"""The sentences on a scan: its summary, what its series share, and what it says of each."""

from collections import Counter
from collections.abc import Iterator
from itertools import filterfalse, takewhile
from typing import Any

from streamq.core.warnings import first_of_each_kind, warning_kind
from streamq.inference.peers import Outlier, outliers_among
from streamq.inference.trend.verdict import CORRELATED_NOISE
from streamq.scan_result import ScanResult, briefs_of
from streamq.wording.numbers import p_text, spelled
from streamq.wording.slopes import slope_in

_MOST_ODD = 6  # channels that are unlike their peers, which fit in a few lines of a terminal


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


def finding_in(row: dict[str, Any]) -> str:
    """What a scan says of a row. Only one that is flagged tells of a change."""
    if is_unflagged_counter(row):
        return "Rises by construction, as a counter or a timestamp does."
    if may_be_chance(row):
        p = p_text(row.get("p_change_sequential") or row["p_change"])
        return f"Not flagged: among so many series, its p-value of {p} may be chance."
    if row.get("tolerated") and not row.get("flagged", True):
        return f"Not flagged: any change is within the tolerance of {row['options']['tolerance']}."
    return str(row.get("error") or row["finding"] or row["verdict"])


def may_be_chance(row: dict[str, Any]) -> bool:
    """Whether a row changed by its own p-value, but not once all the series are allowed for."""
    return bool(row["changed"]) and not row.get("flagged", True)


def is_unflagged_counter(row: dict[str, Any]) -> bool:
    """Whether a row is of a counter or a timestamp, whose rise is no finding."""
    return bool(row.get("counter")) and not row.get("flagged", True)


def scan_summary(result: ScanResult) -> str:
    """The sentence that says how many series changed."""
    counts, alpha = Counter[str](), None
    for row in briefs_of(result):
        if is_unflagged_counter(row):
            counts["counter"] += 1
            continue
        counts["all"] += 1
        for key in filter(row.get, ("flagged", "error", "tolerated")):
            counts[key] += 1
        counts["warned"] += not row.get("error") and bool(own_warnings(row))
        alpha = row["options"]["alpha"]
    text = f"{counts['flagged']:,} of {counts['all']:,} series changed"
    text += f", at a false discovery rate of {alpha:g}." if alpha else "."
    for key, what in (
        ("tolerated", "changed within the tolerance"),
        ("error", "gave no result"),
        ("counter", "more rise by construction"),
        ("warned", "came with warnings"),
    ):
        text += f" {counts[key]:,} {what}." if counts[key] else ""
    return text


def _range_of_slopes(result: ScanResult) -> list[str]:
    """The sentence on the lowest, the median and the highest slope, if all are in one unit."""

    def with_slopes() -> Iterator[dict[str, Any]]:
        rows = takewhile(lambda row: row["options"]["slope"], briefs_of(result))
        return (row for row in rows if row["slope"] is not None and not is_unflagged_counter(row))

    slopes, units = [], set()
    for row in with_slopes():  # only the numbers are kept, as there may be 250,000 rows
        slopes.append(row["slope"])
        units.add(row["slope_units"])
    if len(units) != 1 or len(slopes) < 3:
        return []
    slopes.sort()
    wanted = slopes[0], slopes[len(slopes) // 2], slopes[-1]
    shown = ((row["slope"], slope_in(row)) for row in with_slopes() if row["slope"] in wanted)
    texts = {value: slope.text for value, slope in shown if slope}
    low, middle, high = (texts[each] for each in wanted)
    return [f"The slopes run from {low} to {high}, and the middle one is {middle}."]


def common_findings(result: ScanResult) -> list[str]:
    """What the channels did together, and which are unlike the rest. That flags none of them."""
    common = result.common_rate
    findings = [common.finding] if common and common.finding else []
    if odd := list(map(_how_it_differs, outliers_among(briefs_of(result)))):
        more = f"; and {len(odd) - _MOST_ODD:,} more" if len(odd) > _MOST_ODD else ""
        findings.append(f"Unlike their peers: {'; '.join(odd[:_MOST_ODD])}{more}.")
    return findings + _range_of_slopes(result)


def _how_it_differs(outlier: Outlier) -> str:
    (row, medians, counts), parts = outlier, []
    if medians:
        own, usual = (spelled(each, medians[0] - medians[1]) for each in medians)
        parts.append(f"a median of {own} {row['units'] or ''}".rstrip() + f" against {usual}")
    if counts:
        parts.append(f"{counts[0]:,.0f} values against {counts[1]:,.0f}")
    return f"{title_of(row)} has {', and '.join(parts)}"


def own_warnings(row: dict[str, Any]) -> list[str]:
    """A row's warnings, but for that on correlated noise, which most channels share."""
    return [each for each in row["warnings"] or () if not each.startswith(CORRELATED_NOISE)]


def is_on_the_verdict(warning: str) -> bool:
    """Whether a warning only qualifies the verdict, and so means nothing without it."""
    return CORRELATED_NOISE in warning or "which the verdict ignores" in warning


def common_warnings(result: ScanResult) -> list[str]:
    """One example of each kind of warning, with its count."""
    correlated = 0

    def each_with_its_kind() -> Iterator[tuple[str, str]]:
        nonlocal correlated
        for row in filterfalse(is_unflagged_counter, briefs_of(result)):
            correlated += len(row["warnings"] or ()) - len(own := own_warnings(row))
            for text in own:
                yield warning_kind(text.replace(row["series"], "")), f"{title_of(row)}: {text}"

    found = first_of_each_kind(each_with_its_kind())
    noise = f"in {correlated:,} series {CORRELATED_NOISE}, so z overstates the evidence"
    return found + [f"{noise}. The p-values allow for that"] * bool(correlated)
