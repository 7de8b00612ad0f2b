"""A summary's series, shared out as tasks, of which only a few are in memory at once."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

from streamq.monitoring.summary.storage import Key, Unread

Item = TypeVar("Item")
Task = dict[Key, bytes | Unread]

_SERIES_A_TASK = 32  # under a tenth of a second of work, so that the workers finish together
_TASK_BYTES = 2 << 20  # from which a task takes no further series
_ROUND_BYTES = 12 << 20  # and a round no further task. Two rounds, and their results, may be held
_UNREAD_BYTES = 512  # that a series takes of those until a worker reads it
_FEWEST_TASKS = 3  # in a round, or it would not be shared out
# A worker has 96 bytes for each value of its capacity, and a series in use takes up to 16 times its
# packed size.
_BYTES_A_VALUE = 6


def tasks_of(series: Iterable[tuple[Key, bytes | Unread]]) -> Iterator[Task]:
    """Put the packed series into tasks, in their order."""
    task, size = Task(), 0
    for key, data in series:
        task[key], size = data, size + len(data)
        if len(task) == _SERIES_A_TASK or size >= _TASK_BYTES:
            yield task
            task, size = Task(), 0
    if task:
        yield task


def rounds_of(
    tasks: Iterable[tuple[Item, Task]], capacity: int
) -> Iterator[list[tuple[Item, Task]]]:
    """Put tasks, each with what else it needs, into rounds for workers of that capacity.

    A series that is too large for a worker gets a round of its own, and the memory kept for that.
    """
    some, size = list[tuple[Item, Task]](), 0
    for item, task in tasks:
        is_large = max(map(len, task.values())) > _BYTES_A_VALUE * capacity
        if is_large and some:
            yield some
            some, size = [], 0
        some.append((item, task))
        size += sum(len(e) if isinstance(e, bytes) else _UNREAD_BYTES for e in task.values())
        if is_large or (size >= _ROUND_BYTES and len(some) >= _FEWEST_TASKS):
            yield some
            some, size = [], 0
    if some:
        yield some
