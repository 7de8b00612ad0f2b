"""The command's entry: set up the process, run one command, and turn its end into an exit code."""

import argparse
import gc
import sys
import traceback
from collections.abc import Sequence
from threading import Event
from typing import NoReturn

from streamq.cli import analyze, demo, ls, transform
from streamq.cli.console import say, show_log
from streamq.cli.signals import Signals
from streamq.cli.startup import tune_process
from streamq.errors import InputError, ResourceError, Stopped
from streamq.version import __version__

BUG, BAD_INPUT, NO_RESOURCES = 1, 2, 4


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See: {self.prog} --help")


def run() -> NoReturn:
    signals = Signals()
    tune_process()
    try:
        code = main(sys.argv[1:], signals)
    except Stopped:
        signals.exit()
    signals.ignore()
    gc.freeze()  # spares a last collection, which takes as long as a small analysis
    sys.exit(code)


def main(argv: Sequence[str], signals: Signals | None = None) -> int:
    try:
        args = _parser().parse_args(argv)
        if signals:
            signals.watch(getattr(args, "checkpoint", None))
        with show_log(getattr(args, "quiet", False)):
            return int(args.command(args, signals.stop if signals else Event()))
    except InputError as error:
        return _fail(str(error), BAD_INPUT)
    except ResourceError as error:
        return _fail(str(error), NO_RESOURCES)
    except MemoryError:
        return _fail("out of memory. Lower --memory, or give the job more", NO_RESOURCES)
    except Exception:
        traceback.print_exc()
        return _fail("this is a bug in streamq. Please report it, with the lines above", BUG)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="streamq", description="Tell whether a huge, noisy series has a trend.")
    parser.add_argument("--version", action="version", version=f"streamq {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (demo, ls, analyze, transform):
        name, summary = module.__name__.rpartition(".")[2], module.SUMMARY
        # No abbreviations: a script that used one would break when an option is added.
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        module.add_arguments(command)
        command.set_defaults(command=module.execute)
    return parser


def _fail(message: str, code: int) -> int:
    say(message)
    return code
