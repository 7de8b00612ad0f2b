"""The report: one HTML page that needs nothing else. Its script draws it from JSON, as text."""

import base64
import hashlib
import heapq
import html
import json
import math
import os
import re
import shlex
from collections.abc import Iterable, Sequence
from importlib import resources
from itertools import islice
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from streamq.core import extras
from streamq.core.arrays import Array
from streamq.inference.rank_profiles import mean_rank_sigma
from streamq.render import figure, overview, series_figure
from streamq.render.maps import MOST_MAPS, GridMap, maps_of
from streamq.render.text import result_report
from streamq.render.time_axis import date_ticks
from streamq.result import TrendResult
from streamq.results.alert_chart import AlertChart
from streamq.results.timeline import TimeRange
from streamq.runtime.files import atomic
from streamq.scan_result import ScanResult, briefs_of, severity
from streamq.version import __version__
from streamq.wording.alerts import alert_row
from streamq.wording.night_report import WHOLE_RECORD, NightReport
from streamq.wording.numbers import rounded
from streamq.wording.phrases import shortened
from streamq.wording.scan_sentences import (
    common_findings,
    finding_in,
    is_unflagged_counter,
    may_be_chance,
    own_warnings,
    scan_summary,
    title_of,
)
from streamq.wording.slopes import slope_in

_LONGEST_TITLE = 200  # characters, from its end
_MOST_ROWS = 15_000  # they make a page of a few megabytes, which a browser sorts at once


def write(
    path: Path,
    result: TrendResult | ScanResult,
    worst: TrendResult | None,
    command: str,
    night: NightReport | None,
) -> None:
    """Write the report. `worst` is the result whose full figure and details are shown."""
    rows: Sequence[dict[str, Any]]
    if isinstance(result, ScanResult):
        rows, subject = result, "The worst: "
        headline, remarks = scan_summary(result), " ".join(common_findings(result))
        maps = list(map(_map, islice(maps_of(result), MOST_MAPS)))
        data = _table(result._with_sketches(), len(result)) | {
            "maps": maps,
            "overview": _overview(result, night),
        }
        if worst and worst.changed and not any(row["flagged"] for row in briefs_of(result)):
            worst = None  # its own verdict would announce what the scan puts down to chance
    else:
        rows, subject, remarks = [vars(result)], "", ""
        headline = " ".join(filter(None, [result.finding, result.verdict]))
        data = _table([(rows[0], None)], 1)
    data["alerts"] = list(map(_control_chart, night.charts)) if night else []
    details = (
        [result_report(worst), *(f"warning: {each}" for each in worst.warnings)] if worst else []
    )
    texts = {
        "title": night.headline() if night else headline,
        "headline": f"{WHOLE_RECORD} {headline}" if night else headline,
        "remarks": remarks,
        "command": f"{command} --report={shlex.quote(str(path))}",
        "details": "\n".join(details),
        "subject": subject + worst.series if worst else "",
        "version": __version__,
    }
    page = _filled_in(
        texts, data, night=_night_header(night, rows) if night else "", figure=_figure(worst)
    )
    with atomic(path) as partial:
        partial.write_text(page, "utf-8", "backslashreplace")


def _filled_in(texts: dict[str, str], data: dict[str, Any], **markup: str) -> str:
    """The page's template with its texts, which are escaped, its script's data, and its markup."""
    charts, script, style, template = (
        resources.files(__package__).joinpath(f"page.{end}").read_text("utf-8")
        for end in ("charts.js", "js", "css", "html")
    )
    compact = json.dumps(data, separators=(",", ":"))
    return Template(template).substitute(
        {key: html.escape(value) for key, value in texts.items()} | markup,
        data=re.sub("[<>&]", lambda char: f"\\u{ord(char[0]):04x}", compact),
        script=charts + script,
        script_hash=base64.b64encode(hashlib.sha256((charts + script).encode()).digest()).decode(),
        style=style,
    )


def _table(sketched: Iterable[tuple[dict[str, Any], Any]], total: int) -> dict[str, Any]:
    """The script's data for the table: the worst of the rows, each given with its sketch."""
    shown = heapq.nsmallest(
        _MOST_ROWS, (_table_line(*each) for each in sketched), key=lambda row: row[0]
    )
    axes = {times: number for number, times in enumerate(dict.fromkeys(row[2] for row in shown))}
    return {
        "rows": [[*cells, axes[times]] for _, cells, times in shown],
        "times": [times and _axis(times) for times in axes],  # the cells of a grid share one
        "total": total,
    }


def _table_line(row: dict[str, Any], sketch: Any) -> tuple[Any, list[Any], TimeRange | None]:
    """A row's key for sorting the worst first, its cells as page.js names them, and its times."""
    ranks = [rank - 0.5 for rank in row["mean_ranks"] or ()]
    # The small plot spans at least four times the noise, so that a quiet series looks flat.
    reach = max([*map(abs, ranks), 4 * mean_rank_sigma(len(ranks), row["n_used"] or 1), 1e-9])
    change, slope = None if may_be_chance(row) else row["level_change"], slope_in(row)
    z = row["z"] and round(row["z"], 2)  # rounded twice, it could differ from the text's
    numbers = (
        row.get("q_value", row["p_change"]),
        z,
        change and float(rounded(change)),
        row["slope"],
    )
    notes = "" if row.get("error") or is_unflagged_counter(row) else "; ".join(own_warnings(row))
    is_flagged = row.get("flagged", row["changed"])
    places = [round(place, 4) for place in overview.places_of_changes(row) if is_flagged]
    cells = [
        _title(row),
        int(bool(is_flagged)),
        *map(_short_number, numbers),
        row["n_used"],
        shortened(finding_in(row), 300),
        "".join(chr(ord("m") + round(12 * rank / reach)) for rank in ranks),
        shortened(notes, 200),
        slope and [slope.text, slope.interval],
        sketch and [*sketch, row["units"] or "", places],
    ]
    return severity(row), cells, TimeRange.of(row) if sketch else None


def _title(row: dict[str, Any]) -> str:
    return title_of(row)[-_LONGEST_TITLE:]


def _short_number(number: float | None) -> float | None:
    return None if number is None else float(f"{number:.4g}")


def _axis(times: TimeRange) -> dict[str, Any]:
    """A time axis for the script, which finds the ticks itself unless they are dates."""
    if not times.calendar:
        return {"label": times.label, "ends": times[:2]}
    (label, ticks), span = date_ticks(times), times.end - times.start or 1
    return {"label": label, "ticks": [[round((at - times.start) / span, 3), s] for at, s in ticks]}


def _pixels(values: Array, spelling: str) -> list[list[float | None]]:
    return [
        [float(f"{each:{spelling}}") if math.isfinite(each) else None for each in line]
        for line in values.tolist()
    ]


def _overview(scan: ScanResult, night: NightReport | None) -> dict[str, Any] | None:
    found = overview.overview_of(scan, night.absences if night else None)
    if len(found.rows) < 2:
        return None
    labelled = zip(found.rows, found.labels, strict=True)
    return {
        "series": [[_title(row), label, row["flagged"]] for row, label in labelled],
        "name": found.common_name,
        "z": _pixels(found.z, ".1f"),
        "scale": [*overview.SCALE, overview.SCALE_LABEL],
        "times": _axis(found.times),
        "marks": found.marks,
        "caption": found.caption,
    }


def _map(found: GridMap) -> dict[str, Any]:
    return {
        "name": found.name,
        "axes": [found.up, found.across],
        "values": _pixels(found.values, ".5g"),
        "flagged": np.argwhere(found.flagged).tolist(),
        "titles": [[each and each[-_LONGEST_TITLE:] for each in line] for line in found.titles],
        "scale": [*found.scale, found.label],
    }


def _control_chart(chart: AlertChart) -> dict[str, Any]:
    values, low, high = _pixels(np.vstack([chart.values, chart.limits]), ".9g")
    return {
        "title": [shortened(each, _LONGEST_TITLE) for each in alert_row(chart.alert)],
        "label": chart.label,
        "runs": [os.path.basename(run)[-_LONGEST_TITLE:] for run in chart.runs],
        "lines": [values, low, high],
        "statuses": chart.statuses,
        "absent": np.flatnonzero(chart.is_absent).tolist(),
    }


def _night_header(night: NightReport, rows: Sequence[dict[str, Any]]) -> str:
    """The markup that opens a monitor's page: its state, its alerts and its facts."""
    state = night.state(rows)
    facts = "".join(
        f"<dt>{title}</dt><dd>{html.escape(text)}</dd>" for title, text in night.facts(rows)
    )
    alerts = "".join(
        '<div class="{0}"><b>{0}</b> <b>{1}</b> {2}</div>'.format(*map(html.escape, line))
        for line in night.alert_lines()
    )
    lead = f'<p>{html.escape(night.headline())}</p><div id="alerts">{alerts}</div>'
    content = f"<strong>{state}</strong><div>{lead}<dl>{facts}</dl></div>"
    return f'<header id="night" class="{state.lower()}">{content}</header>'


def _figure(result: TrendResult | None) -> str:
    if result is None or result.picture is None:
        return ""
    if extras.optional("matplotlib") is None:
        return (
            f"<p>The figure needs matplotlib. {html.escape(extras.install_hint('matplotlib'))}</p>"
        )
    encoded = base64.b64encode(figure.figure_bytes(series_figure.figure_of(result))).decode()
    return f'<img alt="The series against time" src="data:image/png;base64,{encoded}">'
