"""Results as a Python prompt and a notebook show them, and as xarray holds them."""

import heapq
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import numpy as np

from streamq.core import extras
from streamq.entries import Alert
from streamq.output import figure, overview
from streamq.output.alerts import count_of, lines_of
from streamq.output.grids import grid_of
from streamq.output.scan_text import (
    common_findings,
    common_warnings,
    finding_in,
    shortened,
    summary,
    title_of,
)
from streamq.output.text import decision, p_text, report
from streamq.result import TrendResult
from streamq.scan_result import ScanResult, severity
from streamq.sources.indexing import split_index

_LONGEST_FINDING, _LONGEST_NAME = 350, 60  # characters, which keep a repr under 600
_MOST_ROWS = 20  # in a notebook's table


def result_text(result: TrendResult) -> str:
    """A result's repr."""
    return (
        f"TrendResult(series={shortened(repr(result.series), _LONGEST_NAME)}, "
        f"finding={shortened(repr(result.finding or result.verdict), _LONGEST_FINDING)}, "
        f"changed={result.changed}, trend={result.trend!r}, z={result.z:.3g}, "
        f"n_used={result.n_used}, warnings={len(result.warnings)})"
    )


def scan_text(scan: ScanResult) -> str:
    """A scan's repr."""
    worst = "".join(f" The worst is {title_of(row)}: {finding_in(row)}" for row in _worst(scan, 1))
    return f"<ScanResult: {summary(scan)}{shortened(worst, _LONGEST_FINDING)}>"


def result_html(result: TrendResult) -> str:
    """A result as a notebook shows it."""
    finding, *rest = map(escape, (result.finding or "", decision(result), result.verdict))
    lead = f"<p><strong>{finding}</strong><br>{'<br>'.join(rest)}</p>"
    table = report(result).partition("\n\n")[2]
    return f"{_alerts(result.alerts)}{lead}<pre>{escape(table)}</pre>{_list(result.warnings)}"


def scan_html(scan: ScanResult) -> str:
    """A scan as a notebook shows it."""
    cells = [
        (title_of(row), p_text(row["q_value"]), finding_in(row)) for row in _worst(scan, _MOST_ROWS)
    ]
    lines = [_table_row("th", ("series", "adjusted p", "finding"))] + [
        _table_row("td", each) for each in cells
    ]
    lead = escape(" ".join([summary(scan), *common_findings(scan)]))
    table = f"<table>{''.join(lines)}</table>" if cells else ""
    lead = f"{_alerts(scan.alerts)}<p><strong>{lead}</strong></p>"
    return f"{lead}{table}{_list(common_warnings(scan))}"


def result_figure(result: TrendResult) -> Any:
    """A result's figure. Without a picture, only its mean ranks are known."""
    if result.picture:
        return figure.figure_of(result, result.picture)
    drawn, times = figure.new_figure(8, 3.5), overview.time_range(result.to_dict())
    ranks = result.mean_ranks or [0.5]
    edges = times.start + (times.end - times.start) * np.array(
        result.mean_rank_edges or np.linspace(0, 1, len(ranks) + 1)
    )
    middles, axes = (edges[1:] + edges[:-1]) / 2, drawn.subplots()
    axes.plot((middles * 1e6).astype("datetime64[us]") if times.is_date else middles, ranks, ".-")
    axes.axhline(0.5, color="0.5", linewidth=0.8)
    axes.set(xlabel=figure.literal(times.label), ylabel="mean rank, from 0 to 1")
    title = figure.literal(shortened(result.finding or result.verdict, 100))
    axes.set_title(f"{title}\nFor the values themselves, analyze with picture=True.", fontsize=9)
    return drawn


def scan_figure(scan: ScanResult) -> Any:
    """A scan's overview."""
    return overview.figure_of(scan)


def scan_dataset(scan: ScanResult) -> Any:
    """A scan with a dimension for its series, for each axis of their arrays, and for its groups."""
    xarray, rows = extras.required("xarray", "to_xarray"), scan.results
    parts = [split_index(row["series"]) for row in rows]
    is_grid = len({len(index) for _, index in parts}) == 1 and bool(parts[0][1])
    labels = {"series": [base for base, _ in parts] if is_grid else [row["series"] for row in rows]}
    if any(row["group"] is not None for row in rows):
        labels["group"] = [row["group"] for row in rows]
    axes: dict[str, list[Any]] = {name: list(dict.fromkeys(each)) for name, each in labels.items()}
    numbers = {name: {label: n for n, label in enumerate(each)} for name, each in axes.items()}
    places = [
        np.array([numbers[name][label] for label in each], int) for name, each in labels.items()
    ]
    others = {}
    if is_grid:
        grid = grid_of([(row["series"], row.get("coordinates")) for row in rows])
        axes, others, places = axes | grid.axes, grid.others, places + list(grid.indices.T)
    shape, variables = [len(each) for each in axes.values()], {}
    for key in rows[0] if rows else ():
        kinds = {type(row[key]) for row in rows} - {type(None)}
        if key in (*axes, *others, "group") or not kinds <= {bool, int, float, str}:
            continue
        blank, dtype = (
            ("", object) if str in kinds else (False, bool) if kinds == {bool} else (np.nan, float)
        )
        values = np.full(shape, blank, dtype)
        values[*places] = [blank if row[key] is None else row[key] for row in rows]
        variables[key] = list(axes), values
    dataset = xarray.Dataset(variables, axes | others)
    return dataset.squeeze("series") if shape[0] == 1 and len(shape) > 1 else dataset


def _alerts(alerts: Sequence[Alert] | None) -> str:
    if alerts is None:
        return ""
    lines = "".join(_table_row("td", line) for line in lines_of(alerts))
    return f"<p><strong>{count_of(alerts)}.</strong></p><table>{lines}</table>"


def _worst(scan: ScanResult, count: int) -> list[Any]:
    return heapq.nsmallest(count, (row for row in scan if row["flagged"]), key=severity)


def _table_row(tag: str, cells: Iterable[str]) -> str:
    return (
        "<tr>"
        + "".join(f'<{tag} style="text-align: left">{escape(cell)}</{tag}>' for cell in cells)
        + "</tr>"
    )


def _list(warnings: Sequence[str]) -> str:
    return "".join(f"<p><small>Warning: {escape(text)}</small></p>" for text in warnings)
