"""`scan`, the entry point for many series: every column, channel or grid cell in one run."""

import json
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from streamq.core.arrays import Array
from streamq.core.structs import struct
from streamq.errors import NoResult
from streamq.pipeline.delivery import command_of, set_table, write_outputs
from streamq.pipeline.job import request_of
from streamq.pipeline.keywords import with_keywords_of
from streamq.pipeline.options import Options, ScanArguments, names_in
from streamq.pipeline.rates import ReferenceRate
from streamq.pipeline.run import check_before_reading, open_run, usage_warnings
from streamq.pipeline.tabulating import Tabulator, set_live_times
from streamq.render import figure
from streamq.result import TrendResult
from streamq.runtime.workspace import Workspace
from streamq.scan_result import ScanResult, severity
from streamq.scanning.choice import open_sets, series_sets
from streamq.scanning.packed_rows import PackedRows
from streamq.scanning.reference_rate import sampled_channels
from streamq.scanning.running import no_result, result_with_picture, results
from streamq.scanning.sets import SeriesSet
from streamq.selection.inputs import Inputs
from streamq.sources.opening import paths_in, sources_in

_RESULT_BYTES = 40 << 20  # the packed rows, and the null distributions of short series


@with_keywords_of(ScanArguments)
def scan(arguments: ScanArguments) -> ScanResult:
    """Test many series, each as `analyze` would, and flag those that changed.

    With no `series`, it takes every numeric one, and each column of an array. The keywords are the
    options of ``streamq scan``.

    Returns
    -------
    ScanResult
        A row for each series and group. One that cannot be tested has the reason in ``error``.

    Raises
    ------
    InputError
        If an option or an input is bad.
    ResourceError
        If disk or memory runs out, or the scheduler is lost.

    Examples
    --------
    >>> import numpy as np, streamq
    >>> channels = np.random.default_rng(0).normal(size=(500, 8))
    >>> channels[300:, 5] += 2
    >>> [row.series for row in streamq.scan(channels).flagged]
    ['values[5]']
    """
    options, wanted = arguments.options(), names_in(arguments.series)
    if options.trials == 1:  # the rows record the default as the command does
        options = replace(options, trials=None)
    by = None if arguments.by is None else str(arguments.by)
    request = replace(request_of(options, usage_warnings(arguments, ".csv")), by=by)
    arguments.check_every()
    check_before_reading(arguments, paths_in(arguments.source) or [])
    sources = list(sources_in(arguments.source, "", arguments.time_array, options))
    names = series_sets(sources, wanted, request)
    sets, refused = open_sets(sources, names, wanted, request)
    stated = options.as_dict() | {"series": wanted, "by": by}
    has_page = arguments.report is not None
    reserved = _RESULT_BYTES + (figure.MEMORY if arguments.is_drawn else 0)
    with open_run(arguments, sets, [stated, has_page], reserved=reserved) as workspace:
        outcomes, tabulator = [], Tabulator.of(arguments, len(sources))
        for inputs in sets:
            compute = partial(_outcome, inputs, options, by, has_page, tabulator, workspace)
            outcomes.append(workspace.once(compute, _Outcome))
            tabulator = tabulator and tabulator.after(outcomes[-1].rows.stretches)
        for inputs in sets:
            inputs.check_unchanged()
        failures = PackedRows.of(((0, 0), no_result(*each)) for each in refused)
        rows = PackedRows.joined([*(each.rows for each in outcomes), failures])
        rates = (each.common_rate.tobytes() for each in outcomes if each.common_rate.size)
        common = {"common_rate": json.loads(rate)} if (rate := next(rates, None)) else {}
        result = rows.to_result(options, sets[0].labels, common=common)
        if tabulator:
            set_table(result, rows.table(sets[0].labels))
        drawn = (json.loads(each.pictured.tobytes()) for each in outcomes if each.pictured.size)
        worst = min(drawn, key=severity, default=None)
        shown = worst and TrendResult.from_json(json.dumps(worst))
        command = command_of("scan", sets[0].labels, stated)
        write_outputs(arguments, result, shown, command, is_overview=True)
    sets[0].suggest_time()
    return result


@struct
class _Outcome:
    """The results of one set of series."""

    rows: PackedRows
    pictured: Array
    """The JSON of the worst result with its picture, if one is wanted."""
    common_rate: Array
    """The JSON of the median channel's rate, if it was tested."""


def _outcome(
    inputs: Inputs,
    options: Options,
    by: str | None,
    is_pictured: bool,
    tabulator: Tabulator | None,
    workspace: Workspace,
) -> _Outcome:
    nothing = np.empty(0, np.uint8)
    series_set = SeriesSet(inputs, options, workspace)
    if series_set.by and not series_set.groups:
        error = NoResult(f"{inputs.label}: no selected row has a value of {series_set.by.name}")
        names = [inputs.request.series or "", *inputs.request.more]
        return _Outcome(
            PackedRows.of(((0, 0), no_result(name, error)) for name in names), nothing, nothing
        )
    sampled, times = sampled_channels(series_set, workspace)
    alpha = options.alpha if options.rate else None
    reference = ReferenceRate.of(sampled, times, alpha) if times else None
    series_set.context = replace(
        series_set.context,
        exposure=reference.exposure if reference else None,
        is_sketched=is_pictured,
        tabulator=tabulator
        and tabulator.among(len(series_set.series) * len(series_set.groups), sampled),
    )
    del sampled  # tens of megabytes, which the tests can use
    rows, common = results(series_set, workspace), _as_bytes(reference and reference.common)
    if times and tabulator and tabulator.every == "file":
        set_live_times(rows.stretches, times.dead_times)
    if not is_pictured or all(row["error"] for row in rows.briefs()):
        return _Outcome(rows, nothing, common)
    briefs = enumerate(rows.briefs())
    worst = min((severity(row), index) for index, row in briefs if not row["error"])[1]
    series, number = rows.places[worst].tolist()
    result = result_with_picture(series_set, series, number, workspace)
    group = series_set.groups[number]
    result = result if by is None else replace(result, series=f"{result.series}, {by} = {group}")
    return _Outcome(rows, _as_bytes(result.to_dict()), common)


def _as_bytes(value: Any) -> Array:
    return np.frombuffer(json.dumps(value).encode() if value else b"", np.uint8)
