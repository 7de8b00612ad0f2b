"""streamq monitor"""

import argparse
from threading import Event

from streamq.cli import analyze, arguments, scan

SUMMARY = "add new files to a stored summary, and test the whole record"

_NOT_SERVED = ("start", "stop", "diff", "trials", "length", "layout", "ties", "within", "method")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s SUMMARY [FILE ...] [options]"  # argparse's fails on hidden options
    parser.add_argument("summary", metavar="SUMMARY", help="the file that the first call makes")
    arguments.add_series_options(parser, many=True, files="*")
    arguments.add_test_options(parser)
    add = arguments.add_output_options(parser, "also write the result to a file").add_argument
    add("--plot", metavar="FILE", help="draw the figure, as .png, .pdf or .svg")
    arguments.add_cluster_options(parser)
    arguments.add_text_options(parser)
    # An option that is left out takes the summary's value.
    parser.set_defaults(**dict.fromkeys(("missing", "slope", "alpha", "noise", "skip_lines")))
    parser.set_defaults(method=None)  # its usual default would be refused
    for action in parser._actions:  # these are still parsed, to be refused with a reason
        action.help = argparse.SUPPRESS if action.dest in _NOT_SERVED else action.help


def execute(args: argparse.Namespace, stop: Event) -> int:
    from streamq.monitors import run_monitor
    from streamq.result import TrendResult

    result = run_monitor(
        args.summary,
        args.files,
        vars(args),
        arguments.resources_of(args, stop),
        plot=args.plot,
        report=args.report,
        output=args.output,
    )
    return (
        analyze.show(result, args) if isinstance(result, TrendResult) else scan.show(result, args)
    )
