"""The front door for many series: every column, channel or grid cell in one run."""

import inspect
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from streamq.analysis import analyze
from streamq.arrays import Array
from streamq.errors import InputError, NoResult
from streamq.options import Options
from streamq.output import figure, page
from streamq.result import SCHEMA_VERSION, TrendResult
from streamq.runtime.files import check_outputs
from streamq.runtime.resources import PathLike, Resources
from streamq.runtime.workspace import Workspace
from streamq.scan_result import ScanResult, severity
from streamq.scanning.choice import series_sets
from streamq.scanning.rows import Rows
from streamq.scanning.running import SeriesSet, no_result
from streamq.selection.inputs import Inputs
from streamq.sources.inputs import paths_in, sources_in
from streamq.sources.series import Source
from streamq.theory.discoveries import q_values
from streamq.version import __version__

_RESULT_BYTES = 40 << 20  # the packed rows, and the null distributions of short series


def scan(
    source: Any,
    series: str | int | Sequence[str | int] | None = None,
    *,
    by: str | int | None = None,
    report: PathLike | None = None,
    **options: Any,
) -> ScanResult:
    """Test many series, each as `analyze` would, and flag those that changed.

    `series` is names or patterns. With none, every numeric series is taken, and each column of an
    array. `by` gives a result for each value of that column. `report` writes a page. The other
    keywords are those of `analyze`, but for `picture` and `plot`.
    """
    for name in set(options) - (set(inspect.signature(analyze).parameters) - {"picture", "plot"}):
        raise TypeError(f"scan() got an unexpected keyword argument {name!r}")
    time = options.get("time")
    times = None if time is None or isinstance(time, str | int) else time
    given = Options.pick(options | {"time": time if times is None else "time"})
    wanted = [] if series is None else [series] if isinstance(series, str | int) else series
    names, column = list(map(str, wanted)), None if by is None else str(by)
    return run_scan(
        source, names, column, given, Resources.pick(options), times=times, report=report
    )


def run_scan(
    source: Any,
    wanted: list[str],
    by: str | None,
    options: Options,
    resources: Resources,
    *,
    times: Any = None,
    report: PathLike | None = None,
    output: PathLike | None = None,
) -> ScanResult:
    outputs = [Path(path) for path in (report, output) if path is not None]
    check_outputs(outputs, paths_in(source) or [])
    sources = list(sources_in(source, "", times, options.text))
    sets, refused = _find_sets(sources, wanted, by, options)
    check_outputs(outputs, {path for inputs in sets for path in inputs.stamps})

    def identity() -> str:
        described = [__version__, options.as_dict(), wanted, by, report is not None]
        return json.dumps(described + [inputs.fingerprint() for inputs in sets])

    files = sorted({path for inputs in sets for path in inputs.shared_files})
    reserved = (
        _RESULT_BYTES
        + max(inputs.library for inputs in sets)
        + figure.MEMORY * (report is not None)
    )
    with resources.open(
        files, identity, reserved, max(inputs.reader for inputs in sets)
    ) as workspace:
        outcomes = [
            workspace.once(
                partial(_outcome, inputs, options, by, report is not None, workspace), _Outcome
            )
            for inputs in sets
        ]
        for inputs in sets:
            inputs.check_unchanged()
        rows = Rows.joined(
            [*(each.rows for each in outcomes), Rows.of(((0, 0), row) for row in refused)]
        )
        result = _with_discoveries(rows, options, sets[0].labels)
        if output is not None:
            result.save(output)
        if report is not None:
            pictured = [
                json.loads(each.pictured.tobytes()) for each in outcomes if each.pictured.size
            ]
            worst = min(pictured, key=severity, default=None)
            command = page.command_of(
                "scan", sets[0].labels, options.as_dict() | {"series": wanted, "by": by}
            )
            page.write(
                Path(report), result, worst and TrendResult.from_json(json.dumps(worst)), command
            )
    return result


@dataclass
class _Outcome:
    rows: Rows
    pictured: Array
    """The JSON of the worst result with its picture, if one is wanted."""


def _find_sets(
    sources: Sequence[Source], wanted: list[str], by: str | None, options: Options
) -> tuple[list[Inputs], list[dict[str, Any]]]:
    """The sets that can be read, and a row for each series that was not asked for and cannot."""
    request, sets, refused = options.request(), list[Inputs](), list[tuple[str, InputError]]()
    unwanted = [name for name in (options.time, by, options.within) if name is not None]
    waiting = series_sets(sources[0], wanted, options.time, unwanted)
    while waiting:
        first, *rest = names = waiting.pop(0)
        try:
            inputs = Inputs(
                sources,
                replace(request, series=first, more=tuple(rest if by is None else [by, *rest])),
            )
            inputs.check_lengths()
        except InputError as error:
            if first in wanted and not rest:
                raise
            is_one_array = len({name.partition("[")[0] for name in names}) == 1
            if is_one_array:
                refused += [(first.partition("[")[0] if rest else first, error)]
            else:
                arrays = dict.fromkeys(name.partition("[")[0] for name in names)
                waiting[:0] = [
                    [name for name in names if name.partition("[")[0] == array] for array in arrays
                ]
            continue
        found = [each.name for each in inputs.found[0].series]
        labels = found[1 : 1 + (options.time is not None)]
        labels += (
            [found[1 + len(labels) + len(request.where.names if request.where else [])]]
            if by
            else []
        )
        if not wanted and (kept := [name for name in names if name not in labels]) != names:
            waiting[:0] = [kept] * bool(kept)  # the time or the group was named in another way
        else:
            sets.append(inputs)
    if not sets:
        raise (
            refused[0][1]
            if refused
            else InputError(f"{sources[0].label} holds no other series to scan")
        )
    return sets, [no_result(name, error) for name, error in refused]


def _outcome(
    inputs: Inputs, options: Options, by: str | None, is_pictured: bool, workspace: Workspace
) -> _Outcome:
    nothing = np.empty(0, np.uint8)
    try:
        series_set = SeriesSet(inputs, options, by is not None, workspace)
    except NoResult as error:
        names = [inputs.request.series or "", *inputs.request.more[1:]]
        return _Outcome(Rows.of(((0, 0), no_result(name, error)) for name in names), nothing)
    rows = series_set.results()
    if not is_pictured or np.isnan(rows.p_values).all():
        return _Outcome(rows, nothing)
    worst = min((severity(row), index) for index, row in enumerate(rows) if not row["error"])[1]
    result = series_set.pictured(*rows.places[worst].tolist())
    group = next(row["group"] for index, row in enumerate(rows) if index == worst)
    result = result if by is None else replace(result, series=f"{result.series}, {by} = {group}")
    return _Outcome(rows, np.frombuffer(result.to_json().encode(), np.uint8))


def _with_discoveries(rows: Rows, options: Options, labels: list[str]) -> ScanResult:
    rates = q_values(rows.p_values)
    flags = ((rates < options.alpha) & rows.has_changed).tolist()
    shared, settings = (
        {"schema_version": SCHEMA_VERSION, "version": __version__, "inputs": labels},
        options.as_dict(),
    )

    def each() -> Iterator[dict[str, Any]]:
        for row, rate, flagged in zip(rows, rates.tolist(), flags, strict=True):
            rate = None if row["p_change"] is None else rate
            own = settings | {"series": row["series"]}
            yield shared | row | {"options": own, "q_value": rate, "flagged": flagged}

    return ScanResult(each, rates.size)
