"""The options that several commands share. Their names are those of `streamq.analyze`."""

import argparse
from decimal import Decimal, InvalidOperation
from threading import Event
from typing import TYPE_CHECKING

from streamq.cli.console import is_terminal

if TYPE_CHECKING:
    from streamq.runtime.resources import Resources


def count(text: str) -> int:
    """A whole number, which may be written as 1e6."""
    try:
        number = Decimal(text)
        if abs(number) < 10**30 and number == int(number):
            return int(number)
    except (InvalidOperation, ArithmeticError):
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")


def add_series_options(
    parser: argparse.ArgumentParser, *, many: bool = False, files: str = "+"
) -> None:
    meaning = "a file of any format; a quoted glob" + "; - for stdin" * (files == "+")
    parser.add_argument("files", nargs=files, metavar="FILE", help=meaning)
    add = parser.add_argument_group("selection, applied in this order").add_argument
    if many:
        add("-s", "--series", action="append", metavar="NAME", help="or a pattern; may repeat")
        add("--by", metavar="COLUMN", help="give a result for each value of this column")
    else:
        add("-s", "--series", metavar="NAME", help="as `streamq ls` shows it, or a column from 1")
    add(
        "--na", action="append", metavar="VALUE", help="a number or word that marks a missing value"
    )
    add("--start", type=count, metavar="ROW", help="the first row, from 0")
    add("--stop", type=count, metavar="ROW", help="the row after the last")
    add("--where", metavar="EXPR", help="keep rows, as in 'energy > 3 and zenith < 60'")
    add("--time", metavar="NAME", help="order rows by this column of numbers or dates")
    add("--diff", action="store_true", help="use successive differences")

    group = parser.add_argument_group("trials and ranks (the first choice is the default)")
    add = group.add_mutually_exclusive_group().add_argument
    add("--trials", type=count, metavar="N", help="fold the series into N trials (default 1)")
    add("--length", type=count, metavar="N", help="fold it into trials of N values")
    for name, choices, meaning in (
        ("--layout", ("interleaved", "contiguous"), "trial i is x[i::trials], or the i-th stretch"),
        ("--ties", ("average", "ordinal"), "equal values share their ranks, or go by position"),
        ("--missing", ("omit", "raise"), "leave NaN out, or stop at it"),
    ):
        group.add_argument(name, choices=choices, default=choices[0], help=meaning)


def add_text_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("text files (found from the file unless given)").add_argument
    add("--delimiter", metavar="CHAR", help="tab, space, or a mark such as ;")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--date-order", choices=("day-first", "month-first"), help="for dates like 01/02/2020")
    add("--encoding", metavar="NAME", help="such as cp1250")
    add("--header", action=argparse.BooleanOptionalAction, help="whether the first row is names")
    add("--skip-lines", type=count, default=0, metavar="N", help="ignore the first N lines")


def add_resource_options(parser: argparse.ArgumentParser) -> "argparse._ArgumentGroup":
    group = parser.add_argument_group("resources")
    add = group.add_argument
    add("--memory", metavar="SIZE", help="such as 512MiB (default: half the job's, at most 2GiB)")
    add("--workers", type=count, metavar="N", help="(default: one for each of the job's cores)")
    add("--scratch", metavar="DIR", help="for temporary files (default: the job's folder)")
    return group


def add_test_options(parser: argparse.ArgumentParser) -> None:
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
    add(
        "--within",
        metavar="GROUP",
        help="rank inside each month, hour, weekday or value of a column",
    )


def add_output_options(parser: argparse.ArgumentParser, output: str) -> "argparse._ArgumentGroup":
    group = parser.add_argument_group("output")
    add = group.add_argument
    add("--json", action="store_true", help="print JSON in place of text")
    add("-o", "--output", metavar="FILE", help=output)
    add("--report", metavar="FILE.html", help="write a page to read")
    add("-q", "--quiet", action="store_true", help="print only errors on stderr")
    add("--fail-on-trend", action="store_true", help="exit with code 3 if there is a trend")
    add("--fail-on-change", action="store_true", help="exit with code 3 if anything changed")
    return group


def add_cluster_options(parser: argparse.ArgumentParser) -> None:
    add = add_resource_options(parser).add_argument
    add("--checkpoint", metavar="DIR", help="keep the work here, so that the command can resume")
    add("--scheduler", metavar="ADDRESS", help="run on a Dask cluster, with a shared --scratch")


def resources_of(args: argparse.Namespace, stop: Event) -> "Resources":
    from streamq.runtime.resources import Resources

    where, bar = (args.scratch, args.checkpoint, args.scheduler), is_terminal() and not args.quiet
    return Resources(args.memory, args.workers, *where, bar, stop, may_fork=True)
