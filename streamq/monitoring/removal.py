"""--remove: a summary is made again as its calls would have made it, had they never seen a run."""

import os
import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamq.errors import InputError, Unwritable
from streamq.monitoring.acceptance import accept_records
from streamq.monitoring.alerts.charts import AlertState
from streamq.monitoring.alerts.judging import Judge, alert_state_in, store_alert_state
from streamq.monitoring.intake.adding import Adder
from streamq.monitoring.intake.identity import is_in_place
from streamq.monitoring.intake.runs import RunList, is_excluded
from streamq.monitoring.summary import storage
from streamq.monitoring.summary.packing import packed, unpacked
from streamq.monitoring.summary.run_times import record_order
from streamq.monitoring.summary.series_summary import CHARTED_RUNS, AddedFiles
from streamq.monitoring.summary.storage import Run, SummaryFile
from streamq.monitoring.summary.update import Packed, Update
from streamq.runtime.files import atomic
from streamq.runtime.workspace import Workspace
from streamq.sources.naming import is_pattern


def runs_named(names: Sequence[str], runs: RunList, summary: str) -> list[Run]:
    """The held runs that some paths, endings or globs name. One that is out is passed over."""
    chosen = set[Run]()
    for name in names:
        globs = [name, f"{name}.gz"]
        exact = [run for run in (*runs.known, *runs.removed) if run.path == os.path.abspath(name)]
        fits = exact or [
            run for run in (*runs.known, *runs.removed) if is_excluded(run.path, globs)
        ]
        if not fits:
            raise InputError(
                f"{summary} holds no run {name}, so nothing was removed. Name it as the table "
                "does. To keep a file from being added, use --exclude"
            )
        if len(paths := sorted({run.path for run in fits})) > 1 and not is_pattern(name):
            raise InputError(f"{name} fits {paths[0]} and {paths[1]}. Name one in full")
        chosen.update(fits)
    return [run for run in runs.known if run in chosen]


class Removal:
    """Takes some runs out of a summary, whole or not at all.

    Histograms that have merged cannot be parted exactly, so the other runs are read again. If one
    of those is gone, the leaving runs are read, and their rows subtracted.
    """

    def __init__(self, adder: Adder, leaving: list[Run]) -> None:
        self._adder, self.leaving = adder, leaving
        self._is_kept = np.array([run not in leaving for run in adder.runs.known], bool)
        self._kept = [run for run in adder.runs.known if run not in leaving]
        self._lack = self._first_unreadable(self._kept)
        """Why it cannot be rebuilt, if so."""
        if self._lack and (also := self._first_unreadable(leaving)):
            raise self._refusal(also)
        self.paths = [run.path for run in (leaving if self._lack else self._kept)]
        """The files that it reads."""

    def carry_out(self, workspace: Workspace) -> None:
        """Replace the summary with one that never held the runs."""
        adder, runs = self._adder, self._adder.runs
        runs.removed += self.leaving
        with atomic(adder.path) as draft, storage.opened(adder.path) as stored:
            assert stored
            old = alert_state_in(stored).including(list(stored.keys))
            try:
                if self._lack:
                    shutil.copyfile(adder.path, draft)
                    self._subtract(draft, workspace)
                    state = self._with_history_of(old, self._replay(old, draft, None, workspace))
                else:
                    state = self._replay(old, draft, self._rebuilder(stored, draft), workspace)
            except Unwritable:
                raise
            except InputError as error:
                raise self._refusal(str(error)) from None
            store_alert_state(draft, _with_unseen_alerts_new(state, old))
            shutil.copymode(adder.path, draft)
        runs.known = self._kept
        if self._lack:
            runs.warnings.append(
                f"{self._lack}, so the rows were subtracted, to the summary's accuracy. With all "
                "the runs at hand, a removal is exact"
            )
        if old.calls and old.calls[0][1] is None:
            runs.warnings.append("an earlier release did not record any --accept. Accept again")

    def _first_unreadable(self, runs: Sequence[Run]) -> str | None:
        """Examine the runs' files, and say why the first that cannot be read again cannot."""
        if lost := next((run for run in runs if not is_in_place(run)), None):
            return f"{lost.path} {'has changed' if os.path.exists(lost.path) else 'is gone'}"
        try:
            for run in runs:
                self._adder.files.files_of(run.path)
        except InputError as error:
            return str(error).partition(". ")[0]
        return None

    def _refusal(self, cause: str) -> InputError:
        causes = f"{self._lack}, and it cannot be subtracted: {cause}" if self._lack else cause
        return InputError(
            f"{self.leaving[0].path} was not removed, and {self._adder.path} is unchanged. It "
            f"cannot be rebuilt: {causes}. Restore the other runs, or name where they now are"
        )

    def _rebuilder(self, stored: SummaryFile, draft: Path) -> Adder:
        """Begin an empty draft, and return what adds the kept runs to it, each in its old place."""
        adder = self._adder
        places = record_order(stored).argsort()[self._is_kept]
        place_of = {run.path: place for run, place in zip(self._kept, places, strict=True)}
        rebuilder = Adder(
            draft,
            replace(adder.settings, runs_without_rows=0),
            adder.files,
            RunList([], adder.runs.removed),
            lambda path, known: np.flatnonzero(places[: len(known)] > place_of[path]).tolist(),
            refuses_overlaps=False,
        )
        storage.write(draft, rebuilder.settings_to_store(stored), [], [], {}, AlertState())
        return rebuilder

    def _subtract(self, draft: Path, workspace: Workspace) -> None:
        """Take each leaving run's rows out of the draft, from the last to the first."""
        adder, known = self._adder, list(self._adder.runs.known)
        for number in np.flatnonzero(~self._is_kept)[::-1].tolist():
            path = known.pop(number).path
            with storage.opened(draft) as stored:
                assert stored
                sets, run = adder.sets_in([path], workspace), AddedFiles(str(adder.path), [])
                update = Update(stored, sets, run, {path: number}, subtracts=True)
                series = _without_run(update.series(workspace), number)
                settings = adder.settings_to_store(stored)
                storage.write(
                    draft,
                    settings,
                    known,
                    series,
                    update.still_rejected,
                    AlertState(),
                )

    def _replay(
        self, old: AlertState, draft: Path, rebuilder: Adder | None, workspace: Workspace
    ) -> AlertState:
        """Repeat the calls: add each one's runs if there is a `rebuilder`, judge, and accept."""
        numbers = np.append(0, self._is_kept.cumsum())  # how many runs are kept before each
        order = numbers[old.order[self._is_kept[old.order]]]
        first = 0 if rebuilder else int(numbers[old.first_run])
        state = AlertState(first_run=first, judged=first)
        for count, accepted, tolerance in old.calls:
            options = replace(self._adder.settings.options, tolerance=tolerance)
            if rebuilder:
                self._add_up_to(numbers[count], rebuilder, workspace)
            with storage.opened(draft) as stored:
                assert stored
                judge = Judge(stored, options, state, order[state.judged : numbers[count]])
                if accepted and rebuilder:
                    accept_records(draft, stored, options, accepted)
            judge.accept(accepted or False)
            judge.mark_delivered()
            state = judge.alert_state
        if rebuilder:  # a call that was killed may have left some unjudged
            self._add_up_to(len(self._kept), rebuilder, workspace)
        return state

    def _add_up_to(self, count: int, rebuilder: Adder, workspace: Workspace) -> None:
        runs = rebuilder.runs
        runs.new = {run.path: run for run in self._kept[len(runs.known) : count]}
        rebuilder.add_all(workspace)
        if runs.known != self._kept[:count]:
            raise InputError(next(iter(runs.set_aside.values()), "a run changed meanwhile"))

    def _with_history_of(self, old: AlertState, new: AlertState) -> AlertState:
        """A replayed state with the old one's earlier alerts, whose runs it could not fully judge.

        A summary keeps the worst moments of its last runs only, and half of those go to learning.
        """
        turns = np.append(0, self._is_kept[old.order].cumsum())
        start = int(np.argmin(np.append(self._is_kept[old.order], False)))
        start = max(start, old.order.size - CHARTED_RUNS // 2) if turns[-1] > CHARTED_RUNS else 0
        is_open = set(map(new.subject_of, new.alerts))
        for alert in old.alerts:
            began = alert["statuses"][0][0] if alert["statuses"] else 0
            if began < start and not alert["ending"] and old.subject_of(alert) not in is_open:
                raise InputError("an open alert is older than the runs that can be judged again")
        columns = {None: None} | {old.keys.index(key): n for n, key in enumerate(new.keys)}
        earlier = (
            [
                columns[column],
                [[int(turns[min(turn, turns.size - 1)]), *rest] for turn, *rest in statuses],
            ]
            for column, statuses in old.past
            if statuses[0][0] < start and column in columns
        )
        later = (each for each in new.past if each[1][0][0] >= turns[start])
        return replace(new, past=(*earlier, *later))


def _without_run(series: Packed, number: int) -> Packed:
    """Yield the series that still have rows, with the runs after that one numbered anew."""
    for key, data in series:
        if (summary := unpacked(data)).rows:
            runs = replace(
                summary.runs, numbers=summary.runs.numbers - (summary.runs.numbers > number)
            )
            rows, insides = summary.run_rows.without(number), summary.insides.without(number)
            yield key, packed(replace(summary, runs=runs, run_rows=rows, insides=insides))


def _with_unseen_alerts_new(state: AlertState, old: AlertState) -> AlertState:
    """The state, where an alert that is open only since the removal has yet to be delivered."""
    seen = set(map(old.subject_of, old.alerts))
    alerts = (
        each if state.subject_of(each) in seen else each | {"status": "new"}
        for each in state.alerts
        if not each["ending"]
    )
    return replace(state, alerts=tuple(alerts))
