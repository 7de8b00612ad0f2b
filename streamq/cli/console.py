"""Results go to stdout. Progress, warnings and errors go to stderr, one line each."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Event

from streamq.runtime.files import write_failure

# A sparkline's heights, from the lowest, and what stands for them where the encoding lacks any.
_BLOCKS, _PLAIN_BLOCKS = "▁▂▃▄▅▆▇█", "_.:-=+*#"

reader_left = Event()
"""Set once something could not be printed, because no one reads stdout any more."""


def emit(text: str) -> None:
    """Print a result on stdout. A reader that has gone away is no error."""
    encoding = getattr(sys.stdout, "encoding", None) or "ascii"
    if _BLOCKS.encode(encoding, "ignore").decode(encoding) != _BLOCKS:
        text = text.translate(str.maketrans(_BLOCKS, _PLAIN_BLOCKS))
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except OSError as error:
        reader_left.set()
        # Python flushes again as it exits, and would print a traceback.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            raise write_failure(Path("standard output"), error) from None


def say(message: str) -> None:
    """Print one line on stderr."""
    with suppress(OSError):
        print(f"streamq: {printable(message)}", file=sys.stderr, flush=True)


def printable(text: str) -> str:
    """Escape control characters, so that no name from a file steers the terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def is_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


class _PrintableFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return printable(super().format(record))


@contextmanager
def show_log(quiet: bool) -> Iterator[None]:
    """Show the library's log on stderr during the block."""
    log, handler = logging.getLogger("streamq"), logging.StreamHandler()
    stamp = "" if is_terminal() else "%(asctime)s "
    handler.setFormatter(_PrintableFormatter(f"{stamp}streamq: %(message)s", "%Y-%m-%d %H:%M:%S"))
    handler.setLevel(logging.ERROR if quiet else logging.INFO)
    # Dask logs tracebacks for a lost scheduler, which we report in one line.
    dask_log = logging.getLogger("distributed.client")
    level, was_disabled, dask_log.disabled = log.level, dask_log.disabled, True
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        dask_log.disabled = was_disabled
