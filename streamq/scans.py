"""`scan`, the entry point for many series: every column, channel or grid cell in one run."""

import json
from dataclasses import replace
from functools import partial

from streamq.errors import InputError
from streamq.pipeline.delivery import (
    check_before_reading,
    command_of,
    memory_for_outputs,
    write_outputs,
)
from streamq.pipeline.job import request_of
from streamq.pipeline.keywords import with_keywords_of
from streamq.pipeline.options import Options, ScanArguments, names_in
from streamq.pipeline.run import open_run, usage_warnings
from streamq.pipeline.tabulating import Tabulator
from streamq.result import TrendResult
from streamq.runtime.workspace import Workspace
from streamq.scan_result import ScanResult, severity
from streamq.scanning.choice import open_sets, series_sets
from streamq.scanning.packed_rows import PackedRows
from streamq.scanning.running import ScannedSet, scan_set
from streamq.selection.inputs import Inputs
from streamq.sources.opening import sources_in
from streamq.sources.paths import paths_in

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
    request = replace(request_of(options, arguments.join, usage_warnings(arguments, ".csv")), by=by)
    arguments.check_every()
    check_before_reading(arguments, paths_in(arguments.source) or [])
    sources = list(sources_in(arguments.source, "", arguments.time_array, options))
    homes = (pair for source in sources for pair in request.homes_in(source).items())
    request = replace(request, grouped=frozenset(name for name, folders in homes if folders[1:]))
    names = series_sets(sources, wanted, request)
    sets, refused = open_sets(sources, names, wanted, request)
    stated = options.as_dict() | {"series": wanted, "by": by}
    has_page = arguments.report is not None
    reserved = _RESULT_BYTES + memory_for_outputs(arguments)
    with open_run(arguments, sets, [stated, has_page], reserved=reserved) as workspace:
        result, worst = _scan_sets(sets, refused, options, arguments, workspace)
        command = command_of("scan", sets[0].labels, stated)
        write_outputs(arguments, result, worst, command, is_overview=True)
    sets[0].suggest_time()
    return result


def _scan_sets(
    sets: list[Inputs],
    refused: list[tuple[str, InputError]],
    options: Options,
    arguments: ScanArguments,
    workspace: Workspace,
) -> tuple[ScanResult, TrendResult | None]:
    """Scan each set in turn. For a page, also return the worst series with its picture."""
    labels, has_page = sets[0].labels, arguments.report is not None
    scanned, tabulator = list[ScannedSet](), Tabulator.of(arguments, len(sets[0].paths))
    for inputs in sets:
        compute = partial(scan_set, inputs, options, tabulator, workspace, has_page=has_page)
        scanned.append(workspace.once(compute, ScannedSet))
        tabulator = tabulator and tabulator.with_remaining_budget(scanned[-1].rows.stretches)
    for inputs in sets:
        inputs.check_unchanged()
    rows = PackedRows.joined([*(each.rows for each in scanned), PackedRows.of_errors(refused)])
    extras = [each.extras for each in scanned]
    rate = next(filter(None, (each.get("common_rate") for each in extras)), None)
    common = {"common_rate": rate} if rate else {}
    result = rows.to_result(options, labels, common=common, is_tabulated=arguments.is_tabulated)
    worst = min(filter(None, (each.get("worst") for each in extras)), key=severity, default=None)
    return result, TrendResult.from_json(json.dumps(worst)) if worst else None
