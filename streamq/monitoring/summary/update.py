"""From a stored summary and some new files to the summary that holds them too."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, islice, product
from typing import Any

import numpy as np

from streamq.core.arrays import Array
from streamq.core.structs import struct
from streamq.monitoring.summary.axes import Axis
from streamq.monitoring.summary.packing import packed, unpacked
from streamq.monitoring.summary.rounds import Task, rounds_of, tasks_of
from streamq.monitoring.summary.series_summary import AddedFiles, SeriesSummary
from streamq.monitoring.summary.storage import Key, SummaryFile, Unread
from streamq.monitoring.summary.strips import Resolution, resolution_for
from streamq.monitoring.summary.subtracting import without_rows
from streamq.runtime.workspace import InMemory, Workspace
from streamq.scanning.sets import Batch, ScanContext, SeriesSet, selections_in
from streamq.selection.rows import Selection
from streamq.sources.text.cells import read_number

Packed = Iterator[tuple[Key, bytes]]
Change = Callable[[SeriesSummary, Selection, AddedFiles, Resolution, Workspace], SeriesSummary]
_Part = tuple[Batch, int]  # a batch, and how many of its series come before those of a task


class Update:
    """The series of a summary, with the rows of some sets of series added."""

    def __init__(
        self,
        stored: SummaryFile | None,
        sets: Sequence[SeriesSet],
        arrival: AddedFiles,
        runs: dict[str, int],
        *,
        subtracts: bool = False,
    ) -> None:
        """`runs` has each file's number. If it `subtracts`, their rows are taken out instead."""
        self._change: Change = without_rows if subtracts else SeriesSummary.including
        self._stored, self._sets, self._arrival, self._runs = stored, sets, arrival, runs
        self._old = stored.keys if stored else {}
        self.spellings: dict[str, str] = stored.settings.get("spellings", {}) if stored else {}
        """How text spelled each group that is a number."""
        self._groups = self._known_groups()
        self._new = {
            self._key(series.name, group)
            for each in sets
            for series in each.series
            for group in each.groups
        }
        self._size = resolution_for(len(self._new | self._old.keys()))
        self._rejected = Counter(stored.rejected if stored else {})
        for each in sets:
            for series, (group, rows) in product(each.series, each.rejected_groups()):
                self._rejected[self._key(series.name, group)] += -rows if subtracts else rows

    @property
    def still_rejected(self) -> dict[Key, int]:
        """The count of rows in each group that has no summary, as none has passed the cut yet."""
        held = self._new | self._old.keys()
        return {key: rows for key, rows in self._rejected.items() if rows and key not in held}

    def series(self, workspace: Workspace) -> Packed:
        """Yield every series, old or new."""
        for each in self._sets:
            labels = each.context.labels
            arrival = replace(
                self._arrival,
                labels=labels,
                runs=[self._runs[label] for label in labels],
                peak=each.context.options.peak_limits,
            )
            add = partial(_add_rows, self._change, each.context, arrival, self._size)
            small, large = each.batches(workspace.capacity)
            task = partial(_add_rows_in_memory, add, workspace.capacity)
            every = chain.from_iterable(self._tasks(batch, workspace) for batch in small)
            for tasks in rounds_of(every, workspace.capacity):
                added = workspace.map("adding", task, tasks, _Summaries, holds_gil=True)
                for (_, old), new in zip(tasks, added, strict=True):
                    yield from zip(old, new, strict=True)
            for one in (batch.of_series(n) for batch in large for n in range(len(batch.series))):
                for part, old in self._tasks(one, workspace):
                    yield from zip(old, add(part, old, workspace), strict=True)
        for key in (key for key in self._old if key not in self._new):
            yield key, packed(self._summary(key).within(self._size))

    def _tasks(self, batch: Batch, workspace: Workspace) -> Iterator[tuple[_Part, Task]]:
        """The summaries so far of the batch's series, group by group, a task's worth at a time."""
        keys = (self._key(series.name, group) for group in batch.groups for series in batch.series)
        skipped = 0
        for task in tasks_of((key, self._stored_bytes(key, workspace)) for key in keys):
            yield (batch, skipped), task
            skipped += len(task)

    def _stored_bytes(self, key: Key, workspace: Workspace) -> bytes | Unread:
        """A series' packed summary so far, with the rows that the cut has newly rejected."""
        if self._stored and key in self._old and not self._rejected[key]:
            return self._stored.for_a_task(key, is_local=workspace.is_local)
        return packed(self._summary(key))

    def _summary(self, key: Key) -> SeriesSummary:
        summary = (
            self._stored.summary(key)
            if self._stored and key in self._old
            else SeriesSummary(Axis(key[0]))
        )
        return replace(summary, rejected=summary.rejected + self._rejected[key])

    def _key(self, name: str, group: Any) -> Key:
        """A series' key. A single series is the same one under any name that the files give it."""
        known = self._old if self._stored and self._stored.is_single else ()
        return next(iter(known), (name, self._groups.get(group, group)))

    def _known_groups(self) -> dict[Any, Any]:
        """The name that each new group has in the summary, which goes by its spelling.

        One night's labels may all be numbers, while another's are text for the sake of one.
        """
        old, names = {group for _, group in self._old}, dict[Any, Any]()
        for each in self._sets:
            spelled = {n: text.decode() for text, n in (each.by.spellings if each.by else ())}
            for group, label in ((group, spelled.get(group, group)) for group in each.groups):
                number = read_number(group, ".") if isinstance(group, str) else group
                is_numbered = isinstance(label, str) and (number in old or label != group)
                if number is not None and is_numbered and label not in old:
                    number = int(number) if number % 1 == 0 else number
                    is_same = self.spellings.setdefault(repr(number), label) == label
                    label = number if is_same else label
                names[group] = label
        return names


@struct
class _Summaries:
    """Packed summaries, end to end."""

    data: Array
    ends: Array

    def __iter__(self) -> Iterator[bytes]:
        return (part.tobytes() for part in np.split(self.data, self.ends[:-1]))


def _add_rows(
    change: Change,
    context: ScanContext,
    arrival: AddedFiles,
    size: Resolution,
    part: _Part,
    old: Task,
    workspace: Workspace,
) -> list[bytes]:
    """Add a batch's rows to some packed summaries, and pack them again."""
    batch, skipped = part
    selections = islice(selections_in(context, batch, workspace), skipped, skipped + len(old))
    found = zip(selections, map(bytes, old.values()), strict=True)
    return [
        packed(change(unpacked(data), select(), arrival, size, workspace)) for select, data in found
    ]


def _add_rows_in_memory(
    add: Callable[..., list[bytes]], capacity: int, task: tuple[_Part, Task]
) -> _Summaries:
    parts = add(*task, InMemory(capacity))
    return _Summaries(
        np.frombuffer(b"".join(parts), np.uint8), np.cumsum([len(part) for part in parts])
    )
