"""The front door for a record that grows: add new files to a stored summary, and test the whole."""

import os
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from streamq.core.warnings import kind_of, once_each
from streamq.errors import InputError
from streamq.monitoring import storage
from streamq.monitoring.acceptance import accepted
from streamq.monitoring.adding import Adder
from streamq.monitoring.new_files import NewFiles
from streamq.monitoring.packing import packed
from streamq.monitoring.reporting import Reporter
from streamq.monitoring.results import results_of
from streamq.monitoring.runs import RunList, find_new_runs, is_excluded
from streamq.monitoring.settings import Settings
from streamq.output import figure
from streamq.output.shift import Shift
from streamq.output.units import duration
from streamq.pipeline.delivery import command_of, write_outputs
from streamq.pipeline.keywords import with_keywords_of
from streamq.pipeline.options import MonitorArguments, seconds_in
from streamq.pipeline.run import check_before_reading, open_run
from streamq.runtime.files import check_outputs, remove_partials, write_failure
from streamq.runtime.locks import Lock
from streamq.sources.inputs import paths_in

_SERIES_BYTES = 64 << 20  # the largest histograms, and their copies while they are added to


@with_keywords_of(MonitorArguments)
def monitor(arguments: MonitorArguments) -> Any:
    """Add the files that a summary has not seen, and test the whole record.

    It takes O(new rows) time. The first call makes the summary, and in later ones an option that
    is left out takes the first call's value. The keywords are the options of ``streamq monitor``.

    Returns
    -------
    TrendResult or ScanResult
        The first for one series, and the second for several or with `by`. The verdicts allow for
        repeated looks.

    Raises
    ------
    InputError
        If an option or an input is bad, or another job is using the summary. Also if a run was
        set aside or the data is stale: the other runs are then added, and the error carries the
        `result`.
    ResourceError
        If disk or memory runs out, or the scheduler is lost.

    Examples
    --------
    >>> import numpy as np, streamq
    >>> rng = np.random.default_rng(0)
    >>> np.save("run1.npy", rng.normal(0, size=500))
    >>> streamq.monitor("gain.summary", "run*.npy").changed
    False
    >>> np.save("run2.npy", rng.normal(2, size=500))
    >>> streamq.monitor("gain.summary", "run*.npy").changed
    True
    """
    path = Path(arguments.summary)
    with _locked(path):
        with storage.opened(path) as stored:
            settings = Settings.of(arguments, stored.settings if stored else None, str(path))
            files = NewFiles(str(path), settings, stored.is_single if stored else None)
            is_outdated = (
                stored is not None and not settings.lasting.items() <= stored.settings.items()
            )
            known, checksum = (stored.runs, stored.checksum) if stored else ([], None)
        paths, notes = _paths_in(arguments.source, path, settings.exclude, may_be_none=bool(known))
        check_before_reading(arguments, [*paths, str(path)])
        if os.path.realpath(path) in map(os.path.realpath, arguments.paths):
            raise InputError(f"{path} is the summary. Name another file for the output")
        runs = find_new_runs(paths, known, files.files_of, str(path))
        inputs = files.inputs(list(runs.new))
        check_outputs([path] if inputs else [], {file for each in inputs for file in each.stamps})
        reserved = max(_SERIES_BYTES, figure.MEMORY if arguments.is_drawn else 0)
        description = [checksum, settings.as_dict(), arguments.accept]
        with open_run(arguments, inputs, description, reserved=reserved) as workspace:
            adder = Adder(path, settings, files, runs, paths)
            if not (added := adder.add_all(workspace)) and is_outdated:
                adder.rewrite([], workspace)
            if runs.set_aside and not runs.known:  # more likely a wrong option than a bad run
                raise InputError(next(iter(runs.set_aside.values())))
            if arguments.accept:
                _accept(path, settings)
            notes += runs.warnings + files.warnings
            notes = once_each((kind_of(note), note) for note in notes)
            is_pictured = arguments.picture or arguments.is_drawn
            result, shown = results_of(path, settings, notes, runs, is_pictured, workspace)
    stated = {
        key: settings.as_dict()[key] for key in ("alpha", "noise", "tolerance", "slope", "rate")
    }
    faults = _faults(runs, arguments)
    newest = max((run.modified / 1e9 for run in runs.known), default=None)
    shift = Shift([os.path.abspath(each) for each in added], runs.set_aside, faults, newest)
    write_outputs(arguments, result, shown, command_of("monitor", [str(path)], stated), shift=shift)
    if faults:
        error = InputError(". ".join(faults))
        error.result = result
        raise error
    return result


def _accept(path: Path, settings: Settings) -> None:
    """Take the present state of every series as normal."""
    with storage.opened(path) as stored:
        if stored is None:
            return
        options = replace(settings.options, slope=False)
        reporter = Reporter.of(stored, [run.path for run in stored.runs], options)
        series = ((key, packed(accepted(stored.summary(key), reporter))) for key in stored.keys)
        kept = settings.to_store(stored.settings, stored.is_single)
        storage.write(path, kept, stored.runs, series, stored.rejected)


def _faults(runs: RunList, arguments: MonitorArguments) -> list[str]:
    """The reasons why this call must not pass for one that found all to be well."""
    faults = []
    if reasons := list(runs.set_aside.values()):
        more = f" So were {len(reasons) - 1:,} more: see set_aside." if reasons[1:] else ""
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


def _paths_in(
    source: Any, summary: Path, exclude: list[str], *, may_be_none: bool
) -> tuple[list[str], list[str]]:
    """The files to consider, and a warning for each glob that matches none."""
    items = source if isinstance(source, list | tuple) else [source]
    if not all(isinstance(item, str | os.PathLike) for item in items):
        raise InputError("a summary takes only files, which it can know again. Save the values")
    own, paths, notes = os.path.realpath(summary), list[str](), list[str]()
    for item in items:
        try:
            paths += paths_in(item) or []
        except InputError as error:
            if not may_be_none:
                raise
            notes.append(str(error))  # the old runs may all be gone
    paths = [
        path
        for path in dict.fromkeys(paths)
        if os.path.realpath(path) not in (own, f"{own}.lock") and not is_excluded(path, exclude)
    ]
    if not (paths or may_be_none):
        raise InputError(f"there is no summary {summary} yet. Name the files to make it from")
    return paths, notes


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
