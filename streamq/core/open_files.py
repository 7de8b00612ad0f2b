"""Files that stay open for one task, which may read many small pieces of each."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any

Opener = Callable[[str], Any]

_kept = ContextVar[tuple[dict[Opener, dict[str, Any]], ExitStack] | None]("kept", default=None)


@contextmanager
def files_kept_open() -> Iterator[None]:
    """Let `kept_open` keep files until the block ends."""
    with ExitStack() as stack:
        token = _kept.set((defaultdict(dict), stack))
        stack.callback(_kept.reset, token)
        yield


def kept_open(
    opener: Opener, path: str, has_room: Callable[[Any, int], bool]
) -> AbstractContextManager[Any]:
    """Open a file for a `with` block, or take the one that this task has open.

    `has_room` says whether a new file may stay, given it and the number kept of its kind.
    """
    by_opener, stack = _kept.get() or (defaultdict(dict), None)
    if path not in (files := by_opener[opener]):
        file: AbstractContextManager[Any] = opener(path)
        if stack is None or not has_room(file, len(files)):
            return file
        files[path] = stack.enter_context(file)
    return nullcontext(files[path])
