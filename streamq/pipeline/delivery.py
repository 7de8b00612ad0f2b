"""Writing the files that a run was asked for: its result, its figure and its page."""

import shlex
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from streamq.core.declarations import declarations_of
from streamq.picture import Picture
from streamq.pipeline.options import Options, Outputs
from streamq.render import figure
from streamq.result import TrendResult
from streamq.results.stretch_table import StretchTable
from streamq.scan_result import ScanResult
from streamq.wording.night_report import NightReport


def set_table(result: TrendResult | ScanResult, table: StretchTable) -> None:
    """Give a result its table, which is no field, as it is not in the JSON."""
    vars(result)["_table"] = table


def keep_picture(result: TrendResult, picture: Callable[[], Picture | None]) -> None:
    """Let a result draw its level, though its JSON was not asked to hold a picture."""
    if not result.picture:
        vars(result)["_picture"] = picture()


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
        elif isinstance(value, dict):
            words += [f"--{flag}={name} = {formula}" for name, formula in value.items()]
        else:
            words += [
                f"--{flag}={each}" for each in (value if isinstance(value, list) else [value])
            ]
    return shlex.join(words)


def _as_argument(path: str) -> str:
    if path == "<stdin>":
        return "-"
    return f"./{path}" if path.startswith("-") else path
