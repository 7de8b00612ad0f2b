"""The options that several commands share. Their names are those of `streamq.analyze`."""

import argparse
from decimal import Decimal, InvalidOperation


def count(text: str) -> int:
    """A whole number, which may be written as 1e6."""
    try:
        number = Decimal(text)
        if abs(number) < 10**30 and number == int(number):
            return int(number)
    except (InvalidOperation, ArithmeticError):
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")


def add_series_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="a file of any format; a quoted glob; - for stdin"
    )
    add = parser.add_argument_group("selection, applied in this order").add_argument
    add("-s", "--series", metavar="NAME", help="as `streamq ls` shows it, or a text column from 1")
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
