"""streamq ls"""

import argparse
import json

from streamq.cli import arguments
from streamq.cli.console import emit, printable, say
from streamq.sources.text.text_format import TextFormat

SUMMARY = "list the series in a file"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="of any format; - for stdin")
    parser.add_argument("pattern", nargs="?", metavar="PATTERN", help="such as '*/energy'")
    parser.add_argument("--all", action="store_true", help="do not fold a long list")
    parser.add_argument("--json", action="store_true", help="print JSON in place of text")
    arguments.add_options(parser, TextFormat)


def execute(args: argparse.Namespace) -> int:
    from streamq.render.listing import filtered, listing
    from streamq.render.text import aligned
    from streamq.sources.opening import entries_in

    entries, warnings = entries_in(args.file, TextFormat.pick(vars(args)))
    for warning in warnings:
        say(f"warning: {warning}")
    entries = entries if args.pattern is None else filtered(entries, args.pattern)
    if args.json:
        emit(json.dumps([entry.listing() for entry in entries], indent=2))
    elif not entries:
        matching = "" if args.pattern is None else f" like {args.pattern!r}"
        emit(printable(f"{args.file} holds no numeric series{matching}"))
    else:
        lines, is_folded = listing(entries, folded=not args.all)
        emit("\n".join(aligned([list(map(printable, line)) for line in lines], right=[1])))
        if is_folded:
            emit(f"\n{len(entries):,} series. To see more, give a pattern or --all.")
    return 0
