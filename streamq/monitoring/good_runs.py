"""--good-runs: the list of the runs in which no series has an alert that is not accepted."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path

from streamq.monitoring.alerts.statuses import RunStatuses
from streamq.monitoring.intake.identity import is_in_place
from streamq.monitoring.intake.runs import RunList
from streamq.runtime.files import atomic

log = logging.getLogger("streamq")


def good_runs(runs: RunList, order: Sequence[int], statuses: RunStatuses) -> list[str]:
    """The paths of the good runs, in that order. Each that cannot be listed adds a warning."""
    has_alert, paths, warnings = statuses.runs_with_alerts(), list[str](), runs.warnings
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
        statuses.unjudged_runs(),
    )
    return paths


def write_list(path: Path, runs: Sequence[str]) -> None:
    """Write paths one a line, as @FILE reads them."""
    with atomic(path) as partial:
        partial.write_bytes(b"".join(os.fsencode(run) + b"\n" for run in runs))
