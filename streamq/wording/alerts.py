"""A monitor's alerts in words."""

import math
from collections import Counter
from collections.abc import Sequence
from os.path import basename

from streamq.entries import Alert
from streamq.wording.numbers import spelled
from streamq.wording.phrases import Wording
from streamq.wording.scan_sentences import title_of
from streamq.wording.units import duration

IS_OVER = ", but that is over"
"""Ends the finding of an alert that began and ended before a call could deliver it."""

_MOST_LINES = 30  # which fit on a screen


def row_count_finding(rows: float, expected: float, *, are_usable: bool) -> str:
    """What is wrong with a count, such as "no rows, where about 400 were expected"."""
    noun = "usable rows" if are_usable else "rows"
    text = f"{rows:,.0f} {noun.removesuffix('s') if rows == 1 else noun}" if rows else f"no {noun}"
    return f"{text}, where about {spelled(expected)} were expected" if expected >= 0 else text


def rate_finding(rate: float, expected: float, per: str) -> str:
    """What is wrong with the whole detector's rate."""
    words = Wording.of("rate", f"per {per}", max(rate, expected))
    return f"the rate is {words.size(rate)}, and was {words.value(expected, expected)}"


def measure_finding(
    quantity: str, value: float, expected: float, sigma: float, units: str | None, runs: int
) -> str:
    """What is wrong with a level, a share of missing values, or a size such as the spread."""
    words = Wording.of("level" if quantity == "drift" else quantity, units, 0)
    size = max(abs(value - expected), sigma if quantity == "level" else 0)
    now, before = (words.value(each, size) for each in (value, expected))
    if quantity == "missing":
        return f"{now} of the values are missing, against {before} before"
    if quantity == "drift":
        return f"the median of the last runs is {now}{words.units}, and at first was {before}"
    if quantity != "level":
        return f"the {quantity} is {now}{words.units}, and was {before}"
    scatter = f" ± {spelled(sigma)}" if 0 < sigma < math.inf else ""
    subject = f"the median of the last {runs} runs" if runs > 1 else "the median"
    return f"{subject} is {now}{words.units}, and was {before}{scatter}"


def moment_finding(quantity: str, value: float, usual: float, units: str | None) -> str:
    """What happened within a run, up to the words for when. A gap's `units` are of time."""
    if quantity == "gap":
        return f"no rows for {duration(value, units or '', 2)},"
    words = Wording.of("level", units)
    if quantity == "stuck":
        return f"stuck at {value:.7g}{words.units},"
    return f"{'rises' if value > usual else 'falls'} {words.move(usual, value)}, lasting"


def alert_counts(alerts: Sequence[Alert]) -> str:
    """Count the alerts by status, as in "1 new alert, 2 ongoing"."""
    counts = Counter(alert.status for alert in alerts)
    new = f"{counts['new']:,} new alert{'s' * (counts['new'] > 1)}" if counts["new"] else ""
    others = (f"{counts[status]:,} {status}" for status in ("ongoing", "ended") if counts[status])
    return ", ".join([new or "No new alert", *others])


def alert_rows(alerts: Sequence[Alert], newest: str | None = None) -> list[tuple[str, str, str]]:
    """The status, the subject and the finding of the first alerts.

    The run in which each began is named, unless it is the `newest`.
    """
    lines: list[tuple[str, str, str]] = []
    for alert in alerts[:_MOST_LINES]:
        subject = "the whole detector" if alert.series is None else title_of(alert)
        is_over = alert.status == "ended" or alert.finding.endswith(IS_OVER)
        since = f"{'It began in' if is_over else 'Since'} {basename(alert.since)}"
        text = alert.finding if alert.since == newest else f"{alert.finding}. {since}"
        lines.append((alert.status, subject, text))
    if (more := len(alerts) - _MOST_LINES) > 0:
        lines.append(("and", f"{more:,} more", "--json lists them all"))
    return lines
