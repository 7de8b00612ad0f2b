"""A monitor's alerts in words."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import repeat
from os.path import basename
from typing import Any

from streamq.entries import Alert
from streamq.results.timeline import per_of
from streamq.sources.series import Series
from streamq.wording.numbers import spelled
from streamq.wording.phrases import Wording, quantity_name
from streamq.wording.scan_sentences import title_of
from streamq.wording.units import duration

IS_OVER = ", but that is over"
"""Ends the finding of an alert that began and ended before a call could deliver it."""

_MOST_LINES = 30  # which fit on a screen
_MANY = 4  # alerts, from which they more likely have one cause than each its own
_MOMENTS = {"excursion": "excursions", "stuck": "stuck values", "gap": "gaps", "rows": "no rows"}
_LABELS = {
    **dict.fromkeys(("level", "drift"), "median{units}"),
    **dict.fromkeys(("total", "empty"), "rows per {time}"),
    "spread": "spread{units}",
    "missing": "share of the values that are missing",
    "share": "rows, for a run of the usual length",
    "rise": "furthest rise in the run{units}",
    "fall": "furthest fall in the run{units}",
    "jump": "sharpest jump in the run{units}",
    "stuck": "most equal values in a row",
    "gap": "longest gap ({time})",
}


def row_count_finding(rows: float, expected: float, *, are_usable: bool) -> str:
    """What is wrong with a count, such as "no rows, where about 400 were expected"."""
    noun = "usable rows" if are_usable else "rows"
    text = f"{rows:,.0f} {noun.removesuffix('s') if rows == 1 else noun}" if rows else f"no {noun}"
    return f"{text}, where about {spelled(expected)} were expected" if expected >= 0 else text


def rate_finding(rate: float, expected: float, times: Series | None) -> str:
    """What is wrong with the whole detector's rate."""
    words = Wording.of(
        "rate", per_of(times)[0], None if times and times.per else max(rate, expected)
    )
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


def chart_label(measure: str, units: str, time_unit: str) -> str:
    """What a control chart's values are."""
    return _LABELS[measure].format(units=f" ({units})" if units else "", time=time_unit)


def of_a_line(text: str) -> str:
    """A finding or a chart's label, where the charts follow a line and not the values."""
    text = re.sub(
        r"^100% of the values are missing.*|^no usable rows.*", "no line stands out", text
    )
    text = re.sub(r"^(the )?median\b", "the line's position", text)
    return re.sub(r"^(the )?spread\b", "the line's width", text)


def has_settled(alert: Alert) -> bool:
    """Whether an alert is old news: it was delivered before, and has settled."""
    return alert.status == "ongoing" and bool(alert.get("settled"))


def alert_counts(alerts: Sequence[Alert]) -> str:
    """Count the alerts that have not settled, as in "1 new alert, 2 ongoing"."""
    counts = Counter(alert.status for alert in alerts if not has_settled(alert))
    new = f"{counts['new']:,} new alert{'s' * (counts['new'] > 1)}" if counts["new"] else ""
    others = (f"{counts[status]:,} {status}" for status in ("ongoing", "ended") if counts[status])
    return ", ".join([new or "No new alert", *others])


def alert_row(alert: Alert, newest: str | None = None) -> tuple[str, str, str]:
    """An alert's status, subject and finding. Its first run is named, unless it is the `newest`."""
    subject = "the whole detector" if alert.series is None else title_of(alert)
    is_over = alert.status == "ended" or alert.finding.endswith(IS_OVER)
    since = f"{'It began in' if is_over else 'Since'} {basename(alert.since)}"
    text = alert.finding if alert.since == newest else f"{alert.finding}. {since}"
    return "settled" if has_settled(alert) else alert.status, subject, text


def alert_rows(
    alerts: Sequence[Alert],
    newest: str | None = None,
    severities: Sequence[float] = (),
    of: int = 0,
) -> list[tuple[str, str, str]]:
    """The rows of the first alerts. Many that began together take one, which names the worst.

    `of` is the number of series that there are, if it is known.
    """
    together = defaultdict[Any, list[tuple[float, Alert]]](list)
    lines = list[tuple[str, str, str]]()
    for alert, severity in zip(alerts, severities or repeat(0.0), strict=False):
        key = alert.status, has_settled(alert), alert.quantity, alert.since, alert.series is None
        together[key].append((severity, alert))
    for members in together.values():
        if len(members) < _MANY:
            lines += (alert_row(alert, newest) for _, alert in members)
            continue
        worst = max(members, key=lambda each: each[0])[1]
        status, subject, text = alert_row(worst, newest)
        noun = "series" if worst.group is None else "channels"
        count = f"{len(members):,}{f' of {of:,}' * bool(of)} {noun}"
        lines.append((status, count, f"{_in_common(worst, members)} {subject}: {text}"))
    if (more := len(lines) - _MOST_LINES) > 0:
        lines[_MOST_LINES:] = [("and", f"{more:,} more", "--json lists them all")]
    return lines


def _in_common(worst: Alert, members: Sequence[tuple[float, Alert]]) -> str:
    """What some alerts of one quantity share, up to the name of the worst."""
    if worst.status == "ended" or worst.quantity in _MOMENTS:
        return f"{_MOMENTS.get(worst.quantity) or f'{worst.quantity} alerts'}, the worst in"
    ways = {"rose" if (e.value or 0) > (e.expected or 0) else "fell" for _, e in members}
    name = quantity_name("level" if worst.quantity == "drift" else worst.quantity)
    return f"the {name} {ways.pop() if len(ways) == 1 else 'changed'}, most in"
