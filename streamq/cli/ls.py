"""streamq ls"""

import argparse
import json
from threading import Event

from streamq.cli import arguments
from streamq.cli.console import emit, printable

SUMMARY = "list the series in a file"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="HDF5, text or .npy; - for stdin")
    parser.add_argument("--json", action="store_true", help="print JSON in place of text")
    parser.add_argument("--na", action="append", metavar="WORD", help="marks a missing value")
    arguments.add_text_options(parser)


def execute(args: argparse.Namespace, _: Event) -> int:
    from streamq.options import Options
    from streamq.sources.inputs import open_file

    entries = open_file(args.file, Options.pick(vars(args)).text).entries()
    if args.json:
        emit(json.dumps([entry.listing() for entry in entries], indent=2))
    elif not entries:
        emit(f"{printable(args.file)} holds no numeric series")
    else:
        rows = [list(entries[0].listing())]
        rows += [
            [printable(e.name), str(e.length), e.type, printable(e.units or "")] for e in entries
        ]
        name, length, kind, _width = (max(map(len, column)) for column in zip(*rows, strict=True))
        emit(
            "\n".join(
                f"{n:<{name}}  {c:>{length}}  {t:<{kind}}  {u}".rstrip() for n, c, t, u in rows
            )
        )
    return 0
