"""The command's entry: set up the process, run one command, and turn its end into an exit code."""

import argparse
import atexit
import os
import signal
import sys
import traceback
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, partial
from threading import Event
from typing import NoReturn

from streamq.cli import analyze, demo, ls, monitor, q_transform, scan
from streamq.cli.console import printable, say, show_log
from streamq.cli.exit_codes import BAD_INPUT, BUG, NO_RESOURCES
from streamq.cli.startup import tune_process
from streamq.cli.supervisor import stop_signals, supervise
from streamq.errors import InputError, ResourceError
from streamq.version import __version__


class _ArgumentParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See: {self.prog} --help")


def run() -> NoReturn:
    signal.pthread_sigmask(signal.SIG_BLOCK, stop_signals())  # until there is a way to stop
    codes: list[int] = []
    atexit.register(_exit_at_once, codes)  # the first to be registered is the last to run
    codes.append(main(sys.argv[1:], owns_process=True))
    sys.exit(codes[0])


def _exit_at_once(codes: list[int]) -> None:
    """End a finished run at once. Python would go on to free every module, which takes 15 ms."""
    if codes:
        with suppress(OSError, AttributeError):  # a stream may be broken, or absent
            sys.stdout.flush()
            sys.stderr.flush()
        os._exit(codes[0])


def main(argv: Sequence[str], *, owns_process: bool = False) -> int:
    try:
        args = _parser().parse_args(argv)
    except InputError as error:
        return _fail(str(error), BAD_INPUT)
    if not owns_process:
        return _execute(args, Event())
    tune_process()
    return supervise(partial(_execute, args), getattr(args, "checkpoint", None))


def _execute(args: argparse.Namespace, stop: Event) -> int:
    try:
        from streamq.pipeline.run import as_command  # it loads NumPy, which is configured by now

        warnings = getattr(args, "warnings", ())
        with show_log(getattr(args, "quiet", False)), as_command(stop, warnings):
            return int(args.command(args))
    except InputError as error:
        return _fail(str(error), BAD_INPUT)
    except ResourceError as error:
        return _fail(str(error), NO_RESOURCES)
    except MemoryError:
        return _fail("out of memory. Lower --memory, or give the job more", NO_RESOURCES)
    except Exception:
        print(*map(printable, traceback.format_exc().splitlines()), sep="\n", file=sys.stderr)
        return _fail("this is a bug in streamq. Please report it, with the lines above", BUG)


@cache
def _parser() -> argparse.ArgumentParser:
    parser = _ArgumentParser(
        prog="streamq", description="Tell whether a huge, noisy series has a trend."
    )
    parser.add_argument("--version", action="version", version=f"streamq {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    modules = {
        "demo": demo,
        "ls": ls,
        "analyze": analyze,
        "scan": scan,
        "monitor": monitor,
        "transform": q_transform,
    }
    for name, module in modules.items():
        summary = module.SUMMARY
        # No abbreviations: a script that used one would break when an option is added.
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        module.add_arguments(command)
        command.set_defaults(command=module.execute)
    return parser


def _fail(message: str, code: int) -> int:
    say(message)
    return code
