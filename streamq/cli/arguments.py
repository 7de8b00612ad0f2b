"""Command-line flags, made from the declarations of the options."""

import argparse
import inspect
from collections.abc import Collection
from dataclasses import Field, fields
from decimal import Decimal, InvalidOperation
from typing import Any

from streamq.cli.console import is_terminal
from streamq.core.declarations import Declaration, choices_of, declarations_of
from streamq.pipeline.options import SharedOptions

_CHOOSE_DATA = {"series", "by", "every", *(each.name for each in fields(SharedOptions))}


class _LastOne(argparse.Action):
    """Keeps the last value of a flag, as is usual, and warns of any other that it replaces."""

    def __call__(self, parser: Any, args: Any, value: Any, flag: str | None = None) -> None:
        given = vars(args).setdefault("given_once", {})
        if self.dest in given and given[self.dest] != value:
            vars(args).setdefault("warnings", []).append(
                f"{self.option_strings[-1]} takes one value, so {given[self.dest]!r} was dropped "
                f"for {value!r}. Give it once"
            )
        given[self.dest] = value
        setattr(args, self.dest, value)


def count(text: str) -> int:
    """Parse a whole number, which may be written as 1e6."""
    try:
        number = Decimal(text)
        if abs(number) < 10**30 and number == int(number):
            return int(number)
    except (InvalidOperation, ArithmeticError):
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")


def add_options(parser: argparse.ArgumentParser, kind: Any, without: Collection[str] = ()) -> None:
    """Add a flag for each option of a dataclass, in a group for each class that declares some."""
    declared = {each.name: (each, declaration) for each, declaration in declarations_of(kind)}
    for owner in dict.fromkeys([kind, *reversed(kind.__mro__)]):
        title = (owner.__doc__ or "").removesuffix(".").lower()
        group = parser.add_argument_group(title)  # argparse does not show an empty one
        for name in inspect.get_annotations(owner):
            if name in declared and name not in without:
                _add_flag(group, *declared[name])


def add_reporting_options(parser: argparse.ArgumentParser) -> Any:
    """Add the group of flags that only the command has: how it prints, and its exit code."""
    group = parser.add_argument_group("printing and the exit code")
    add = group.add_argument
    add("--json", action="store_true", help="print JSON in place of text")
    add("-q", "--quiet", action="store_true", help="print only errors on stderr")
    add("--fail-on-trend", action="store_true", help="exit with code 3 if there is a trend")
    add("--fail-on-change", action="store_true", help="exit with code 3 if anything changed")
    return group


def keywords_of(args: argparse.Namespace, kind: Any) -> dict[str, Any]:
    """The parsed flags, as the keywords of the function that takes that dataclass."""
    given = {each.name for each, _ in declarations_of(kind)} & vars(args).keys()
    has_bar = is_terminal() and not args.quiet
    return {name: getattr(args, name) for name in given} | {"progress": has_bar}


def _add_flag(group: Any, declared: Field[Any], declaration: Declaration) -> None:
    if declaration.flag is None:
        return
    settings = {"help": declaration.help.replace("%", "%%"), **declaration.flag}
    if "nargs" in settings:
        group.add_argument(declared.name, **settings)
        return
    if choices := choices_of(declared):
        settings["choices"] = choices
    elif declared.type is bool:
        settings["action"] = "store_true"
    elif declared.type in (int, int | None, float):
        settings["type"] = float if declared.type is float else count
    if "action" not in settings and declared.name in _CHOOSE_DATA:
        settings["action"] = _LastOne
    settings["default"] = settings.pop("flag_default", declared.default)
    short = [settings.pop("short")] if "short" in settings else []
    group.add_argument(*short, f"--{declared.name.replace('_', '-')}", **settings)
