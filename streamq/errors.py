"""The failures that are not bugs. Each message names the cause and the remedy."""

import operator
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

WORKER_KILLED = (
    "a worker process was killed, perhaps for want of memory. "
    "Lower --memory, or give the job more, and run again"
)


class StreamqError(Exception):
    """Base of the errors that streamq raises on purpose.

    Examples
    --------
    >>> import streamq
    >>> issubclass(streamq.InputError, streamq.StreamqError)
    True
    """


class InputError(StreamqError, ValueError):
    """Bad usage or bad input. The command exits with code 2.

    Attributes
    ----------
    result : TrendResult, ScanResult or None
        From `monitor`, if it set files aside or found no recent run: the result on the rest.

    Examples
    --------
    >>> import streamq
    >>> try:
    ...     streamq.analyze([1, 2, 3], alpha=2)
    ... except streamq.InputError as error:
    ...     print(error)
    alpha must be above 0 and below 1, not 2
    """

    result: Any = None


class NoResult(InputError):
    """The series is sound, but too short or the like to be tested. A scan notes it, and goes on."""


class UnknownSeries(InputError):
    """The file has no series of that `name`. One of its `choices` may be the `nearest`."""

    name = ""
    choices: Sequence[str] = ()
    nearest: str | None = None


class Unwritable(InputError):
    """An output cannot be written where it was asked for."""


class BeingWritten(InputError):
    """Another program has the file open for writing. A monitor leaves it for its next call."""


class NotCovered(InputError):
    """A side table does not reach some `paths` yet. A monitor leaves them for a later call."""

    paths: Sequence[str] = ()


class ResourceError(StreamqError):
    """Out of disk or memory, or a lost scheduler. The command exits with code 4.

    The same call may succeed later, or with more resources.

    Examples
    --------
    >>> import streamq
    >>> issubclass(streamq.ResourceError, ValueError)
    False
    """


class Stopped(BaseException):
    """Unwinds a run that was asked to stop."""


def whole_number(name: str, value: Any, minimum: int | None = None) -> int:
    """The value as an int, or an error that names the argument and the rule."""
    try:
        number = operator.index(value)
    except TypeError:
        raise InputError(f"{name} must be a whole number, not {value!r}") from None
    if minimum is not None and number < minimum:
        raise InputError(f"{name} must be at least {minimum}, not {number}")
    return number


def require_choice(name: str, value: Any, choices: Sequence[str]) -> None:
    """Raise InputError unless the value is one of the choices."""
    if value not in choices:
        raise InputError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}")


def damaged(path: str, error: BaseException) -> InputError:
    """The error for a file that a format's library could not make sense of."""
    cause = " ".join(str(error).split())[:200] or type(error).__name__
    return InputError(f"{path} is truncated or damaged ({cause}). Copy it again from its source")


@contextmanager
def reading_errors_of(path: str) -> Iterator[None]:
    """Turn what a format's library raises, which may be almost anything, into an InputError."""
    try:
        yield
    except StreamqError:
        raise
    except MemoryError:
        raise
    except PermissionError as error:
        raise unreadable(path, error) from None
    except (NotImplementedError, ImportError) as error:
        raise unsupported(path, " ".join(str(error).split())[:200]) from None
    except Exception as error:
        raise damaged(path, error) from None


def unsupported(
    subject: str, thing: str, remedy: str = "Write it again without that"
) -> InputError:
    """The error for a sound file that holds something which cannot be read."""
    return InputError(f"{subject} holds something that is not supported: {thing}. {remedy}")


def unreadable(path: str, error: OSError) -> InputError:
    """The error for a file that the system would not open or read."""
    cause = os.strerror(error.errno) if error.errno else str(error)
    return InputError(f"cannot read {path}: {cause}. Check the path and its permissions")
