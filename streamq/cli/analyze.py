"""streamq analyze"""

import argparse
from threading import Event

from streamq.cli import arguments
from streamq.cli.console import emit, is_terminal, printable, say
from streamq.cli.exit_codes import ALARM

SUMMARY = "test a series for a trend or any other change"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_series_options(parser)
    add = parser.add_argument_group("the test").add_argument
    add(
        "--method",
        choices=("pairs", "histogram"),
        default="pairs",
        help="exact ranks, or one faster pass with z within 0.01",
    )
    add("--slope", action="store_true", help="estimate the slope and its confidence interval")
    add("--alpha", type=float, default=0.05, metavar="A", help="significance level (default 0.05)")
    add(
        "--noise",
        choices=("short", "long"),
        default="short",
        help="the memory of the noise that the verdict allows for",
    )
    add("--tolerance", metavar="SIZE", help="raise no alarm for less, as in 0.5 or 0.1%%")
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print JSON in place of text")
    add("-o", "--output", metavar="FILE", help="also write the JSON to a file")
    add("--plot", metavar="FILE", help="draw the figure, as .png, .pdf or .svg")
    add("-q", "--quiet", action="store_true", help="print only errors on stderr")
    add("--fail-on-trend", action="store_true", help="exit with code 3 if there is a trend")
    add("--fail-on-change", action="store_true", help="exit with code 3 if anything changed")
    add = arguments.add_resource_options(parser).add_argument
    add("--checkpoint", metavar="DIR", help="keep the work here, so that the command can resume")
    add("--scheduler", metavar="ADDRESS", help="run on a Dask cluster, with a shared --scratch")
    arguments.add_text_options(parser)


def execute(args: argparse.Namespace, stop: Event) -> int:
    from streamq.analysis import run_analysis
    from streamq.options import Options
    from streamq.output.text import report
    from streamq.runtime.resources import Resources

    options = Options.pick(vars(args) | {"picture": args.plot is not None})
    bar = is_terminal() and not args.quiet
    where = args.scratch, args.checkpoint, args.scheduler
    resources = Resources(args.memory, args.workers, *where, bar, stop, may_fork=True)
    result = run_analysis(args.files, options, resources, plot=args.plot, output=args.output)
    warnings = [f"warning: {warning}" for warning in result.warnings]
    if args.json:
        emit(result.to_json())
    else:  # --quiet keeps stderr clear, but a reader of the text still needs the warnings
        lines = report(result).split("\n") + (warnings if args.quiet else [])
        emit("\n".join(map(printable, lines)))
    for warning in [] if args.quiet else warnings:
        say(warning)
    has_trend = result.trend != "none" and not result.tolerated
    return (
        ALARM
        if (args.fail_on_trend and has_trend) or (args.fail_on_change and result.changed)
        else 0
    )
