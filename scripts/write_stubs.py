"""Write the stubs from which editors learn the keywords of the API and the keys of a scan's row.

Each option and each key is declared once, in a dataclass, where an editor such as Jedi cannot
follow it. Run this after changing one. tests/test_stubs.py fails until you have.
"""

import inspect
import re
import textwrap
from dataclasses import fields
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

import streamq
from streamq.entries import Group, Row
from streamq.results.keys import SHARED, keys_with

PACKAGE = Path(__file__).parents[1] / "streamq"
HEADER = "# Made by scripts/write_stubs.py. Change the declarations, and run that again.\n"

_KNOWN_IN_EVERY_ROW = (*keys_with(SHARED, streamq.TrendResult), "series", "warnings")
_OWN_KEYS = {"group": Group, "error": str | None, "q_value": float | None, "flagged": bool}


class Stub:
    """Spells types as source code, and gathers the imports that they need."""

    def __init__(self) -> None:
        self._imports = set[str]()

    def spelled(self, kind: Any) -> str:
        origin, parts = get_origin(kind), get_args(kind)
        if origin in (Union, UnionType):
            return " | ".join(map(self.spelled, parts))
        if origin:
            inside = ", ".join(map(repr if origin is Literal else self.spelled, parts))
            return f"{self.spelled(origin)}[{inside}]"
        if kind is NoneType:
            return "None"
        if kind.__module__ != "builtins":
            self._imports.add(f"from {kind.__module__} import {kind.__name__}")
        return kind.__name__

    def export(self, thing: Any) -> None:
        self._imports.add(f"from {thing.__module__} import {thing.__name__}")

    def text(self, parts: list[str]) -> str:
        return "\n".join([HEADER, *sorted(self._imports), "", *parts])


def package_stub() -> str:
    """Every public name, with `analyze`, `scan` and `monitor` written out."""
    stub, functions = Stub(), []
    for name in sorted(set(streamq.__all__) - {"__version__"}):
        if hasattr(thing := getattr(streamq, name), "__wrapped__"):
            functions.append(_function(thing, stub))
        else:
            stub.export(thing)
    names = "".join(f"    {name!r},\n" for name in streamq.__all__)
    return stub.text([f"__all__ = [\n{names}]\n__version__: str\n", *functions])


def row_stub() -> str:
    """`ScanRow`, with the type of each key."""
    stub = Stub()
    keys = {
        each.name: each.type if each.name in _KNOWN_IN_EVERY_ROW else each.type | None
        for each in fields(streamq.TrendResult)
    }
    lines = [f"    {name}: {stub.spelled(kind)}\n" for name, kind in (keys | _OWN_KEYS).items()]
    head = f"class ScanRow({stub.spelled(Row)}):\n{_docstring(streamq.ScanRow)}\n"
    return stub.text([head + "".join(lines)])


def _function(function: Any, stub: Stub) -> str:
    signature, lines = inspect.signature(function), []
    for each in signature.parameters.values():
        if each.kind is each.KEYWORD_ONLY and "*" not in lines:
            lines.append("*")
        default = "" if each.default is each.empty else f" = {each.default!r}"
        lines.append(f"{each.name}: {stub.spelled(each.annotation)}{default}")
    parameters = "".join(f"    {line},\n" for line in lines)
    returned = stub.spelled(signature.return_annotation)
    return f"def {function.__name__}(\n{parameters}) -> {returned}:\n{_docstring(function)}"


def _docstring(thing: Any) -> str:
    # Python's releases spell a type in different ways, and the signature has it anyway.
    text = re.sub(r"^(\w+) : .*", r"\1", inspect.getdoc(thing), flags=re.MULTILINE)
    return textwrap.indent(f'r"""{text}\n"""\n', "    ")


def stubs() -> dict[Path, str]:
    """The path and the text of each stub."""
    return {
        PACKAGE / "__init__.pyi": package_stub(),
        PACKAGE / "entries" / "scan_row.pyi": row_stub(),
    }


if __name__ == "__main__":
    for path, text in stubs().items():
        path.write_text(text, "utf-8")
