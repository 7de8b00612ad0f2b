"""streamq scan"""

import argparse
from itertools import islice
from typing import TYPE_CHECKING

import streamq
from streamq.cli import arguments
from streamq.cli.console import emit, printable, say
from streamq.cli.exit_codes import ALARM
from streamq.pipeline.options import ScanArguments

if TYPE_CHECKING:
    from streamq.scan_result import ScanResult

SUMMARY = "test many series, and flag those that changed"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_options(parser, ScanArguments)
    arguments.add_reporting_options(parser)


def execute(args: argparse.Namespace) -> int:
    return show(streamq.scan(**arguments.keywords_of(args, ScanArguments)), args)


def show(result: "ScanResult", args: argparse.Namespace) -> int:
    """Print the result, and return the exit code."""
    from streamq.render.scan_text import scan_report
    from streamq.scan_result import briefs_of
    from streamq.wording.scan_sentences import common_warnings

    is_told = not (args.quiet and args.json)
    warnings = [f"warning: {warning}" for warning in common_warnings(result)] if is_told else []
    if args.json:
        lines = result.json_lines()
        while some := list(islice(lines, 1000)):
            emit("\n".join(some))
    else:
        emit("\n".join(map(printable, scan_report(result) + warnings * args.quiet)))
    for warning in [] if args.quiet else warnings:
        say(warning)
    flagged = (
        (row for row in briefs_of(result) if row["flagged"])
        if args.fail_on_trend or args.fail_on_change
        else ()
    )
    is_alarm = any(
        args.fail_on_change or (row["trend"] != "none" and not row["tolerated"]) for row in flagged
    )
    return ALARM if is_alarm else 0
