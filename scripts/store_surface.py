"""Print the public surface of the installed streamq, to keep in tests/stored at a release.

    python scripts/store_surface.py > tests/stored/surface-VERSION.json

tests/test_released_surface.py then holds every later release to it.
"""

import argparse
import dataclasses
import inspect
import json
import pkgutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import streamq
from streamq.cli import main

# The classes that results hold, which users reach without a name in `streamq.__all__`.
HELD = [
    "streamq.picture:Picture",
    "streamq.matrices:Pairs",
    "streamq.theory.paper_basis:PaperBasis",
    *(f"streamq.result:{name}" for name in ("Row", "Step", "Change")),
]


def public_objects() -> Iterator[tuple[str, Any]]:
    """Yield the import path of each public function, class and method, with the object."""
    named = (getattr(streamq, name) for name in streamq.__all__ if name != "__version__")
    for path in [*(f"{each.__module__}:{each.__name__}" for each in named), *HELD]:
        yield path, (found := pkgutil.resolve_name(path))
        for name in vars(found) if inspect.isclass(found) else ():
            if not name.startswith("_") and callable(method := getattr(found, name)):
                yield f"{path}.{name}", method


def parameters_of(function: Any) -> list[Any]:
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def fields_of(kind: Any) -> list[str]:
    if dataclasses.is_dataclass(kind):
        return [each.name for each in dataclasses.fields(kind)]
    return list(getattr(kind, "_fields", []))


def commands() -> dict[str, Any]:
    """Each command's flags, with the number of values, the default and the choices of each."""
    (parsers,) = (a for a in main._parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        name: {
            flag: [action.nargs, action.default, action.choices and list(action.choices)]
            for flag, action in parser._option_string_actions.items()
            if action.dest != "help"
        }
        for name, parser in parsers.choices.items()
    }


def json_keys() -> dict[str, list[str]]:
    """The keys of each part of the JSON, from a series that steps."""
    x = np.random.default_rng(0).normal(size=500) + 50 * (np.arange(500) > 250)
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "x.npy"), x)
        result = json.loads(streamq.analyze(x, time=np.arange(500), picture=True).to_json())
        row = json.loads(streamq.scan(path).to_json())["results"][0]
    parts = {key: result[key] for key in ("options", "picture", "time_axis")}
    parts |= {"step": result["steps"][0], "change": result["changes"][0], "scan row": row}
    return {name: list(part) for name, part in ({"result": result} | parts).items()}


def surface() -> dict[str, Any]:
    found = dict(public_objects())
    return {
        "functions": {k: parameters_of(v) for k, v in found.items() if not inspect.isclass(v)},
        "classes": {k: fields_of(v) for k, v in found.items() if inspect.isclass(v)},
        "commands": commands(),
        "keys": json_keys(),
    }


if __name__ == "__main__":
    sections = []
    for section, entries in surface().items():  # a line for each entry, so that diffs can be read
        lines = (f"    {json.dumps(name)}: {json.dumps(each)}" for name, each in entries.items())
        sections.append(f'  "{section}": {{\n' + ",\n".join(lines) + "\n  }")
    print("{\n" + ",\n".join([*sections, f'  "names": {json.dumps(streamq.__all__)}']) + "\n}")
