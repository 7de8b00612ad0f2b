"""streamq transform"""

import argparse
import inspect
import json
from pathlib import Path

from streamq.cli import arguments
from streamq.cli.console import emit, printable, say
from streamq.errors import InputError
from streamq.pipeline.options import AnalyzeArguments, InferenceOptions, Options, Outputs

SUMMARY = "write P and Q in full, for short trials"


_NOT_USED = {*inspect.get_annotations(InferenceOptions), *inspect.get_annotations(Outputs)}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_options(parser, AnalyzeArguments, {*_NOT_USED, "checkpoint", "scheduler"})
    add = parser.add_argument_group("output").add_argument
    add("-o", "--output", required=True, metavar="OUT.h5", help="the HDF5 file to write")
    add("--inverse", action="store_true", help="rebuild P from the Q in such a file")
    add("-q", "--quiet", action="store_true", help="print only errors")


def execute(args: argparse.Namespace) -> int:
    from streamq.sources.paths import paths_in
    from streamq.transformation import write_inverse, write_transform

    given, output = (
        AnalyzeArguments(**arguments.keywords_of(args, AnalyzeArguments)),
        Path(args.output),
    )
    paths = paths_in(args.source) or []
    if not args.inverse:
        written = write_transform(given, output)
    elif len(paths) > 1 or given.options(args.series) != Options(trials=None):
        raise InputError("--inverse takes one file, and its parameters from there. Drop the others")
    else:
        written = write_inverse(paths[0], given, output)
    if not args.quiet:
        size = f"length {written['length']}, trials {written['trials']}"
        emit(f"Wrote P and Q to {printable(args.output)}: {size}, <Q> = {written['q_mean']:.6g}")
        for warning in [] if args.inverse else json.loads(written["warnings"]):
            say(f"warning: {warning}")
    return 0
