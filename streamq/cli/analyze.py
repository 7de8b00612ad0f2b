"""streamq analyze"""

import argparse
from typing import TYPE_CHECKING

import streamq
from streamq.cli import arguments
from streamq.cli.console import emit, printable, say
from streamq.cli.exit_codes import ALARM
from streamq.pipeline.options import AnalyzeArguments

if TYPE_CHECKING:
    from streamq.result import TrendResult

SUMMARY = "test a series for a trend or any other change"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_options(parser, AnalyzeArguments)
    arguments.add_reporting_options(parser)


def execute(args: argparse.Namespace) -> int:
    return show(streamq.analyze(**arguments.keywords_of(args, AnalyzeArguments)), args)


def show(result: "TrendResult", args: argparse.Namespace, *, is_told: bool = True) -> int:
    """Print the result, and return the exit code. Unless it `is_told`, its text is left out."""
    from streamq.render.text import result_report
    from streamq.wording.scan_sentences import is_on_the_verdict

    warnings = [f"warning: {e}" for e in result.warnings if is_told or not is_on_the_verdict(e)]
    if args.json:
        emit(result.to_json())
    # --quiet keeps stderr clear, but a reader of the text still needs the warnings.
    elif lines := (result_report(result).split("\n") if is_told else []) + warnings * args.quiet:
        emit("\n".join(map(printable, lines)))
    for warning in [] if args.quiet else warnings:
        say(warning)
    has_trend = result.trend != "none" and not result.tolerated
    return (
        ALARM
        if (args.fail_on_trend and has_trend) or (args.fail_on_change and result.changed)
        else 0
    )
