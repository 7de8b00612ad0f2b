"""streamq demo"""

import argparse
import shlex
from threading import Event

from streamq.cli import analyze
from streamq.cli.console import emit

SUMMARY = "write a small simulated event file, and analyze it"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--plot", metavar="FILE", help="draw the figure, as .png, .pdf or .svg")


def execute(args: argparse.Namespace, stop: Event) -> int:
    from streamq import simulation

    path = str(simulation.write_events())
    words = [path, "--series", "/events/energy", "--time", "time", "--slope"]
    words += ["--plot", args.plot] if args.plot else []
    emit(f"Wrote {path}: {simulation.DESCRIPTION}\n\n$ streamq analyze {shlex.join(words)}\n")
    parser = argparse.ArgumentParser()
    analyze.add_arguments(parser)
    return analyze.execute(parser.parse_args(words), stop)
