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


def show(result: "ScanResult", args: argparse.Namespace, *, is_told: bool = True) -> int:
    """Print the result, and return the exit code. Unless it `is_told`, its text is left out."""
    from streamq.render.scan_text import scan_report
    from streamq.scan_result import briefs_of
    from streamq.wording.scan_sentences import common_warnings, is_on_the_verdict

    found = [] if args.quiet and args.json else common_warnings(result)
    warnings = [f"warning: {each}" for each in found if is_told or not is_on_the_verdict(each)]
    if args.json:
        lines = result.json_lines()
        while some := list(islice(lines, 1000)):
            emit("\n".join(some))
    elif text := (scan_report(result) if is_told else []) + warnings * args.quiet:
        emit("\n".join(map(printable, text)))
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
