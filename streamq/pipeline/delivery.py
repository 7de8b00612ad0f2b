"""Writing the files that a run was asked for. It is the one part of the pipeline that renders."""

import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from streamq.core.declarations import declarations_of
from streamq.pipeline.options import Arguments, Options, Outputs
from streamq.render import figure
from streamq.result import TrendResult
from streamq.results.stretch_table import StretchTable
from streamq.runtime.files import check_is_for_text, check_outputs
from streamq.scan_result import ScanResult
from streamq.sources.paths import lists_in, paths_in
from streamq.wording.night_report import NightReport


def memory_for_outputs(outputs: Outputs) -> int:
    """The bytes that drawing the figure takes, if one of the files holds it."""
    return figure.MEMORY if outputs.is_drawn else 0


def write_outputs(
    outputs: Outputs,
    result: TrendResult | ScanResult,
    shown: TrendResult | None,
    command: str,
    *,
    is_overview: bool = False,
    night: NightReport | None = None,
) -> None:
    """Write each file that was named. `shown` is the one series to draw, if there is any."""
    if outputs.output is not None:
        result.save(outputs.output)
    if outputs.table is not None and isinstance(result.table, StretchTable):
        result.table.save(Path(outputs.table))
    if outputs.plot is not None and is_overview and isinstance(result, ScanResult):
        figure.save(result.plot(), Path(outputs.plot))
    elif outputs.plot is not None and shown and shown.picture:
        figure.save(shown.plot(), Path(outputs.plot))
    if outputs.report is not None:
        from streamq.render import page  # few runs need it, and start-up counts

        page.write(Path(outputs.report), result, shown, command, night)


def command_of(name: str, inputs: Sequence[str], options: dict[str, Any]) -> str:
    """The command line that repeats a run. Options that have their defaults are left out."""
    defaults = {each.name: each.default for each, _ in declarations_of(Options)}
    words = ["streamq", name, *map(_as_argument, inputs)]
    for key, value in options.items():
        flag = key.replace("_", "-")
        if key == "picture" or value is None or value == defaults.get(key):
            continue
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        elif key == "peak":
            words.append("--peak={}:{}".format(*value))
        elif isinstance(value, dict):
            words += [f"--{flag}={name} = {formula}" for name, formula in value.items()]
        else:
            words += [
                f"--{flag}={'time' if each is None else each}"
                for each in (value if isinstance(value, list) else [value])
            ]
    return shlex.join(words)


def _as_argument(path: str) -> str:
    if path == "<stdin>":
        return "-"
    return f"./{path}" if path.startswith("-") else path


def check_before_reading(
    arguments: Arguments, paths: Sequence[str], *, writes_text: bool = True
) -> None:
    """Fail now if an output cannot be written, or would overwrite one of the inputs."""
    if arguments.plot is not None:
        figure.check_plot(Path(arguments.plot))
    for path in arguments.paths if writes_text else ():
        check_is_for_text(path)
    sides = (each for table in arguments.join or () for each in paths_in(table) or ())
    check_outputs(arguments.paths, [*paths, *sides, *lists_in(getattr(arguments, "source", None))])
