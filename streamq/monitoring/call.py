"""One call of a monitor, from its lock to the delivery of its alerts."""

import logging
import os
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from streamq.core.warnings import first_of_each_kind, warning_kind
from streamq.entries import Alert, SetAside
from streamq.errors import InputError, StreamqError
from streamq.inference.control.windows import FEWEST_RUNS
from streamq.monitoring.acceptance import accept_records, accepted_by
from streamq.monitoring.alerts.judging import Judge, alert_state_in, store_alert_state
from streamq.monitoring.bookkeeping import Bookkeeping
from streamq.monitoring.good_runs import good_runs, write_list
from streamq.monitoring.intake.runs import RunList
from streamq.monitoring.reporting import Reporter
from streamq.monitoring.settings import MonitorSettings
from streamq.monitoring.summary import storage
from streamq.monitoring.summary.axes import Axis
from streamq.monitoring.summary.run_times import RunTimes
from streamq.monitoring.summary.series_summary import SeriesSummary
from streamq.monitoring.summary.storage import SummaryFile
from streamq.pipeline.delivery import (
    command_of,
    memory_for_outputs,
    write_outputs,
)
from streamq.pipeline.options import MonitorArguments, seconds_in
from streamq.pipeline.run import open_run, usage_warnings
from streamq.pipeline.tabulating import Tabulator
from streamq.result import TrendResult
from streamq.results.keys import Keys
from streamq.runtime.files import check_outputs, remove_partials, write_failure
from streamq.runtime.locks import Lock
from streamq.runtime.workspace import Workspace
from streamq.scan_result import ScanResult
from streamq.wording.night_report import NightReport
from streamq.wording.units import duration

log = logging.getLogger("streamq")

_STATED = ("alpha", "noise", "tolerance", "slope", "per", "rate")  # a call may vary these
_ALERT_BYTES = 9 << 10  # of the control charts of one series
_SERIES_BYTES = 64 << 20  # the largest histograms, and their copies while they are added to


@dataclass
class Call:
    """The outcome of one call of a monitor."""

    result: TrendResult | ScanResult
    night: NightReport
    fault: InputError | None
    """The error to raise after the result is delivered, if a run was set aside or data is stale."""
    is_delivered: bool = False
    """Whether someone has been given its alerts, which are then no longer new."""


@contextmanager
def open_call(arguments: MonitorArguments) -> Iterator[Call]:
    """Add the new runs, judge them and write the outputs. The caller's block delivers the alerts.

    They are stored as delivered only after that block, so a job that is killed loses none.
    """
    path = Path(arguments.summary)
    with _locked(path):
        call, judge = _run_call(path, arguments)
        yield call
        if judge and call.is_delivered and judge.mark_delivered():
            try:
                store_alert_state(path, judge.alert_state)
            except StreamqError as error:
                if call.night.accepted:
                    raise
                log.warning("warning: the next call will repeat any new alerts: %s", error)


def _run_call(path: Path, arguments: MonitorArguments) -> tuple[Call, Judge | None]:
    """Remove and add runs, judge them, test the whole record, and write the outputs."""
    books = Bookkeeping(path, arguments)
    settings, files, runs, notes = books.settings, books.files, books.runs, books.notes
    notes += usage_warnings(arguments, None if files.is_single else ".csv")
    inputs = books.inputs()
    check_outputs([path] if inputs else [], {file for each in inputs for file in each.stamps})
    reserved = max(_SERIES_BYTES, memory_for_outputs(arguments))
    held = _ALERT_BYTES * books.series_count
    with open_run(arguments, inputs, books.description, reserved=reserved, held=held) as workspace:
        added, good = books.update(workspace), list[str]()
        judge, accepted = _judge_and_accept(path, arguments, settings)
        common = {
            "alerts": judge.alerts() if judge else [],
            "accepted": accepted,
            "set_aside": [SetAside(path=file, reason=why) for file, why in runs.set_aside.items()],
        }
        with storage.opened(path) as stored:
            if stored and judge and arguments.good_runs is not None:
                good = good_runs(runs, stored, judge, settings.options)
            notes += runs.warnings + files.warnings
            notes = first_of_each_kind((warning_kind(note), note) for note in notes)
            reporter = _reporter(arguments, settings, runs, stored, judge)
            result, shown = _results(stored, settings, reporter, notes, common, workspace)
            drawn = _drawn(stored, judge, reporter) if arguments.report else {}
    night = NightReport(
        [os.path.abspath(each) for each in added],
        runs.set_aside,
        _faults(runs, arguments),
        max((run.modified / 1e9 for run in runs.known), default=None),
        result.alerts or [],
        accepted,
        judge.alert_state.runs_to_learn if judge else FEWEST_RUNS,
        judge.severities() if judge else [],
        len(judge.alert_state.keys) if judge else 0,
        removed=[run.path for run in books.leaving],
        **drawn,
    )
    stated = {key: settings.as_dict()[key] for key in _STATED}
    write_outputs(arguments, result, shown, command_of("monitor", [str(path)], stated), night=night)
    if arguments.good_runs is not None:
        write_list(Path(arguments.good_runs), good)
    if fault := InputError(". ".join(night.faults)) if night.faults else None:
        fault.result = result
    return Call(result, night, fault), judge


def _results(
    stored: SummaryFile | None,
    settings: MonitorSettings,
    reporter: Reporter,
    notes: list[str],
    common: Keys,
    workspace: Workspace,
) -> tuple[TrendResult | ScanResult, TrendResult | None]:
    """The result of the whole summary, and the one series among it to draw."""
    if stored.is_single if stored else settings.by is None and len(settings.series) < 2:
        name = next(iter(settings.series), None)
        summary = (
            stored.summary(next(iter(stored.keys)))
            if stored and stored.keys
            else SeriesSummary(Axis(name or "series"))
        )
        reporter = reporter.with_options(series=name, slope=True, picture=reporter.is_sketched)
        result = reporter.single_result(summary, notes, common)
        return result, result
    reporter = reporter.with_reference_rate_of(stored) if stored else reporter
    scan = reporter.scan_result(stored, notes, common, workspace)
    if not (stored and reporter.is_sketched):
        return scan, None
    return scan, reporter.worst_with_picture(stored, scan, settings.by)


def _judge_and_accept(
    path: Path, arguments: MonitorArguments, settings: MonitorSettings
) -> tuple[Judge | None, list[Alert] | None]:
    """Judge the new runs, and accept what the call asks to. Also returns the accepted alerts."""
    with storage.opened(path) as stored:
        if stored is None:
            return None, None
        judge = Judge(stored, settings.options, alert_state_in(stored))
        if not (accepted := accepted_by(arguments, stored.keys)):
            return judge, None
        accept_records(path, stored, settings.options, accepted)
        return judge, judge.accept(accepted)


def _reporter(
    arguments: MonitorArguments,
    settings: MonitorSettings,
    runs: RunList,
    stored: SummaryFile | None,
    judge: Judge | None,
) -> Reporter:
    labels, tabulated = [run.path for run in runs.known] or [str(arguments.summary)], None
    if tabulator := Tabulator.of(arguments, len(labels)):
        tabulated = RunTimes.of(
            stored, judge.alert_state.first_run if judge else 0, per=settings.options.per
        )
        tabulator.shared_among(len(stored.keys) if stored else 1).check_room(tabulated.numbers.size)
    is_sketched = arguments.picture or arguments.is_drawn
    statuses = judge.statuses() if judge and tabulated else None
    return Reporter(labels, settings.options, None, is_sketched, tabulated, statuses)


def _drawn(stored: SummaryFile | None, judge: Judge | None, reporter: Reporter) -> dict[str, Any]:
    """What only the page shows of a night: the alerts' charts, and the runs that lack a series."""
    if not (stored and judge):
        return {}
    times = reporter.tabulated or RunTimes.of(
        stored, judge.alert_state.first_run, per=reporter.options.per
    )
    return {"charts": judge.charts(stored, times), "absences": times.absences()}


def _faults(runs: RunList, arguments: MonitorArguments) -> list[str]:
    """The problems that fail this call even with no alert: runs set aside, and stale data."""
    faults = []
    if reasons := list(runs.set_aside.values()):
        more = f" So were {len(reasons) - 1:,} more, which --json lists." if reasons[1:] else ""
        faults.append(f"a run was set aside: {reasons[0]}.{more} To silence a file, use --exclude")
    if arguments.stale_after is not None:
        newest = max(runs.known, key=lambda run: run.modified, default=None)
        if newest is None:
            faults.append("no run has been added yet. Check that data is being taken")
        elif (age := time.time() - newest.modified / 1e9) > seconds_in("", arguments.stale_after):
            faults.append(
                f"the data is stale: the newest run, {newest.path}, was last modified "
                f"{duration(age, 's')} ago. Check that data is being taken, and the pattern"
            )
    return faults


@contextmanager
def _locked(summary: Path) -> Iterator[None]:
    """Keep other jobs away from the summary during the block."""
    target = Path(os.path.realpath(summary))
    if not os.access(target.parent, os.W_OK):  # it can only be read
        yield
        return
    complaint = f"another job is using {summary}. Wait for it to end, and run again"
    try:
        lock = Lock(target.with_name(f"{target.name}.lock"), complaint)
    except OSError as error:
        raise write_failure(summary, error) from None
    with closing(lock):
        remove_partials(target)
        yield
