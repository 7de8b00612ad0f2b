"""The report: one HTML page that needs nothing else. Its script draws it from JSON, as text."""

import base64
import hashlib
import heapq
import html
import json
import re
import shlex
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from importlib import resources
from itertools import islice
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from streamq.core import extras
from streamq.output import figure, overview
from streamq.output.grids import grid_of
from streamq.output.scan_text import (
    common_findings,
    finding_in,
    is_apart,
    shortened,
    summary,
    title_of,
)
from streamq.output.shift import WHOLE_RECORD, Shift
from streamq.output.text import report
from streamq.result import TrendResult
from streamq.runtime.files import atomic
from streamq.scan_result import ScanResult, severity
from streamq.sources.indexing import split_index
from streamq.version import __version__

_MOST_ROWS = 15_000  # they make a page of a few megabytes, which a browser sorts at once
_MOST_MAPS = 6  # more would push the table off the first screens


def write(
    path: Path,
    result: TrendResult | ScanResult,
    worst: TrendResult | None,
    command: str,
    shift: Shift | None,
) -> None:
    """Write the report. `worst` is the result whose full figure and details are shown."""
    rows: Sequence[dict[str, Any]]
    sketched: Iterable[tuple[dict[str, Any], Any]]
    if isinstance(result, ScanResult):
        rows, sketched, subject = result, result._with_sketches(), "The worst: "
        headline, remarks = summary(result), " ".join(common_findings(result))
    else:
        rows, subject, remarks = [result.to_dict()], "", ""
        sketched, headline = (
            [(rows[0], None)],
            " ".join(filter(None, [result.finding, result.verdict])),
        )
    shown = heapq.nsmallest(_MOST_ROWS, (_slim(*each) for each in sketched), key=lambda row: row[0])
    data = {"rows": [row[1] for row in shown], "total": len(rows)}
    if isinstance(result, ScanResult):
        data |= {"maps": list(islice(_maps(result), _MOST_MAPS)), "overview": _overview(result)}
    charts, script, style, template = (
        resources.files(__package__).joinpath(f"page.{end}").read_text("utf-8")
        for end in ("charts.js", "js", "css", "html")
    )
    texts = {
        "title": shift.headline() if shift else headline,
        "headline": f"{WHOLE_RECORD} {headline}" if shift else headline,
        "remarks": remarks,
        "command": f"{command} --report={shlex.quote(str(path))}",
        "details": "\n".join([report(worst), *(f"warning: {w}" for w in worst.warnings)])
        if worst
        else "",
        "subject": subject + worst.series if worst else "",
        "version": __version__,
    }
    text = Template(template).substitute(
        {key: html.escape(value) for key, value in texts.items()},
        shift=_shift(shift, rows) if shift else "",
        figure=_figure(worst),
        data=re.sub(
            "[<>&]", lambda char: f"\\u{ord(char[0]):04x}", json.dumps(data, separators=(",", ":"))
        ),
        script=charts + script,
        script_hash=base64.b64encode(hashlib.sha256((charts + script).encode()).digest()).decode(),
        style=style,
    )
    with atomic(path) as partial:
        partial.write_text(text, "utf-8", "backslashreplace")


def _slim(row: dict[str, Any], sketch: Any) -> tuple[Any, list[Any]]:
    """A row's key for sorting the worst first, and its cells, in the order that page.js names."""
    ranks = [rank - 0.5 for rank in row["mean_ranks"] or ()]
    # The small plot spans at least four times the noise, so that a quiet series looks flat.
    reach = max([*map(abs, ranks), 4 * (len(ranks) / 12 / (row["n_used"] or 1)) ** 0.5, 1e-9])
    numbers = (row.get("q_value", row["p_change"]), row["z"], row["level_change"])
    notes = "" if row.get("error") or is_apart(row) else "; ".join(row["warnings"])
    places = [round(place, 4) for place in overview.places_of_changes(row)]
    return severity(row), [
        _title(row),
        int(bool(row.get("flagged", row["changed"]))),
        *map(_short_number, numbers),
        row["n_used"],
        shortened(finding_in(row), 300),
        "".join(chr(ord("m") + round(12 * rank / reach)) for rank in ranks),
        shortened(notes, 140),
        sketch and [*sketch, row["units"] or "", overview.time_range(row), places],
    ]


def _title(row: dict[str, Any]) -> str:
    return title_of(row)[-200:]


def _short_number(number: float | None) -> float | None:
    return None if number is None else float(f"{number:.4g}")


def _overview(scan: ScanResult) -> dict[str, Any] | None:
    rows, z, times, marks = overview.overview_of(scan)
    cells = [[None if np.isnan(each) else each for each in line] for line in z.round(1).tolist()]
    names = [[_title(row), row["flagged"]] for row in rows]
    found = {"series": names, "z": cells, "reach": overview.REACH, "times": times, "marks": marks}
    return found if len(rows) > 1 else None


def _maps(scan: ScanResult) -> Iterator[dict[str, Any]]:
    """Yield a map of the change over the record, for each array that has two indices."""
    arrays, units = defaultdict(list), dict[str, str]()
    for row in scan:
        base, index = split_index(row["series"])
        if len(index) - index.count(None) == 2 and row["group"] is None:
            change = row["net_change"] if row["total_change"] is None else row["total_change"]
            arrays[base].append(
                (
                    row["series"],
                    row["coordinates"],
                    _short_number(change),
                    row["flagged"],
                    _title(row),
                )
            )
            units[base] = units.get(base) or row["units"]
    for base, cells in arrays.items():
        grid = grid_of([cell[:2] for cell in cells])
        # Longitude runs across, whichever index it is.
        order = slice(
            None, None, -1 if next(iter(grid.axes)).lower().startswith(("lon", "x")) else 1
        )
        placed = [
            [*index[order], *cell[2:]]
            for index, cell in zip(grid.indices.tolist(), cells, strict=True)
        ]
        yield {
            "name": base,
            "units": units[base] or "",
            "axes": list(grid.axes.items())[order],
            "cells": placed,
        }


def _shift(shift: Shift, rows: Sequence[dict[str, Any]]) -> str:
    state = shift.state(rows)
    facts = "".join(
        f"<dt>{title}</dt><dd>{html.escape(text)}</dd>" for title, text in shift.lines(rows)
    )
    alerts = "".join(
        '<div class="{0}"><b>{0}</b> <b>{1}</b> {2}</div>'.format(*map(html.escape, line))
        for line in shift.alert_lines()
    )
    lead = f'<p>{html.escape(shift.headline())}</p><div id="alerts">{alerts}</div>'
    content = f"<strong>{state}</strong><div>{lead}<dl>{facts}</dl></div>"
    return f'<header id="shift" class="{state.lower()}">{content}</header>'


def _figure(result: TrendResult | None) -> str:
    if result is None or result.picture is None:
        return ""
    if extras.optional("matplotlib") is None:
        return (
            f"<p>The figure needs matplotlib. {html.escape(extras.install_hint('matplotlib'))}</p>"
        )
    encoded = base64.b64encode(figure.rendered(figure.figure_of(result, result.picture))).decode()
    return f'<img alt="The series against time" src="data:image/png;base64,{encoded}">'
