"""--good-runs: the list of the runs in which no series has an alert that is not accepted."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path

from streamq.monitoring.alerts.charts import AlertState
from streamq.monitoring.alerts.judging import Judge
from streamq.monitoring.intake.identity import is_in_place
from streamq.monitoring.intake.runs import RunList
from streamq.monitoring.summary.run_times import record_order
from streamq.monitoring.summary.storage import SummaryFile
from streamq.pipeline.options import Options
from streamq.runtime.files import atomic

log = logging.getLogger("streamq")


def good_runs(runs: RunList, stored: SummaryFile, judge: Judge, options: Options) -> list[str]:
    """The paths of the good runs, in time order. Each that cannot be listed adds a warning."""
    order, state, statuses = record_order(stored), judge.alert_state, judge.statuses()
    has_alert, paths, warnings = statuses.runs_with_alerts(), list[str](), runs.warnings
    unjudged, first = statuses.unjudged_runs(), state.first_run
    count, accepted, _ = state.calls[0] if state.calls else (0, False, None)
    if accepted is None and first < count <= unjudged:  # format 3 forgot its ended alerts
        numbers, fresh = (
            order[(order >= first) & (order < count)],
            AlertState(first_run=first, judged=first),
        )
        earlier = Judge(stored, options, fresh, numbers).statuses()
        has_alert[:count] |= earlier.runs_with_alerts()
        unjudged += earlier.unjudged_runs() - count
        warnings.append(
            f"an earlier release judged {count - first:,} runs, and kept no record of what was "
            "accepted. They were judged again for the list, as if nothing had been"
        )
    for run in (runs.known[number] for number in order if not has_alert[number]):
        if os.path.exists(run.path) and not is_in_place(run):
            warnings.append(f"{run.path} is no longer the run that was judged, and is not listed")
        elif len(os.fsencode(run.path).splitlines()) > 1:
            warnings.append(f"{run.path!r} has a line break, and is not listed. Rename it")
        else:
            paths.append(run.path)
    log.info(
        "%d of the %d runs are good. %d came too early to be judged",
        len(paths),
        len(runs.known),
        unjudged,
    )
    return paths


def write_list(path: Path, runs: Sequence[str]) -> None:
    """Write paths one a line, as @FILE reads them."""
    with atomic(path) as partial:
        partial.write_bytes(b"".join(os.fsencode(run) + b"\n" for run in runs))
