"""Results as a Python prompt and a notebook show them."""

from collections.abc import Iterable, Sequence
from html import escape

from streamq.entries import Alert
from streamq.render.scan_text import listed_rows, table_of
from streamq.render.text import p_value_sentence, result_report
from streamq.result import TrendResult
from streamq.scan_result import ScanResult
from streamq.wording.alerts import alert_counts, alert_rows
from streamq.wording.numbers import z_text
from streamq.wording.phrases import shortened
from streamq.wording.scan_sentences import (
    common_findings,
    common_warnings,
    finding_in,
    scan_summary,
    title_of,
)

_LONGEST_FINDING, _LONGEST_NAME = 350, 60  # characters, which keep a repr under 600
_MOST_ROWS = 20  # in a notebook's table


def result_text(result: TrendResult) -> str:
    """A result's repr."""
    return (
        f"TrendResult(series={shortened(repr(result.series), _LONGEST_NAME)}, "
        f"finding={shortened(repr(result.finding or result.verdict), _LONGEST_FINDING)}, "
        f"changed={result.changed}, trend={result.trend!r}, z={z_text(result.z)}, "
        f"n_used={result.n_used}, warnings={len(result.warnings)})"
    )


def scan_text(scan: ScanResult) -> str:
    """A scan's repr."""
    rows = listed_rows(scan, 1)
    worst = "".join(f" The worst is {title_of(row)}: {finding_in(row)}" for row in rows)
    return f"<ScanResult: {scan_summary(scan)}{shortened(worst, _LONGEST_FINDING)}>"


def result_html(result: TrendResult) -> str:
    """A result as a notebook shows it."""
    finding, *rest = map(escape, (result.finding or "", p_value_sentence(result), result.verdict))
    lead = f"<p><strong>{finding}</strong><br>{'<br>'.join(rest)}</p>"
    table = result_report(result).partition("\n\n")[2]
    return f"{_alerts(result.alerts)}{lead}<pre>{escape(table)}</pre>{_list(result.warnings)}"


def scan_html(scan: ScanResult) -> str:
    """A scan as a notebook shows it."""
    lines = [
        _table_row("td" if number else "th", cells)
        for number, cells in enumerate(table_of(listed_rows(scan, _MOST_ROWS)))
    ]
    lead = escape(" ".join([scan_summary(scan), *common_findings(scan)]))
    table = f"<table>{''.join(lines)}</table>" if lines else ""
    lead = f"{_alerts(scan.alerts)}<p><strong>{lead}</strong></p>"
    return f"{lead}{table}{_list(common_warnings(scan))}"


def _alerts(alerts: Sequence[Alert] | None) -> str:
    if alerts is None:
        return ""
    lines = "".join(_table_row("td", line) for line in alert_rows(alerts))
    return f"<p><strong>{alert_counts(alerts)}.</strong></p><table>{lines}</table>"


def _table_row(tag: str, cells: Iterable[str]) -> str:
    return (
        "<tr>"
        + "".join(f'<{tag} style="text-align: left">{escape(cell)}</{tag}>' for cell in cells)
        + "</tr>"
    )


def _list(warnings: Sequence[str]) -> str:
    return "".join(f"<p><small>Warning: {escape(text)}</small></p>" for text in warnings)
