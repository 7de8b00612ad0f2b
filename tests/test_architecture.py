"""Imports point one way, as docs/architecture.md draws them."""

import ast
from graphlib import TopologicalSorter

import pytest

from tests.helpers import ROOT

PACKAGE = ROOT / "streamq"
BASE = {"version", "errors", "core", "entries"}
MAY_IMPORT = dict.fromkeys(BASE | {"theory", "runtime", "picture"}, BASE)
MAY_IMPORT["sources"] = BASE | {"runtime"}
MAY_IMPORT["engine"] = BASE | {"runtime", "theory"}
MAY_IMPORT["selection"] = MAY_IMPORT["engine"] | {"sources", "engine"}
MAY_IMPORT["inference"] = MAY_IMPORT["selection"] | {"selection", "picture"}
MAY_IMPORT["result"] = BASE | {"runtime", "theory", "inference", "picture"}
MAY_IMPORT["scan_result"] = BASE | {"runtime", "result"}
MAY_IMPORT["output"] = MAY_IMPORT["result"] | {"result", "scan_result", "sources"}
# Each of these layers may import everything before it.
for layer in (
    ["pipeline"],
    ["scanning"],
    ["monitoring"],
    ["analysis", "scans", "monitors", "matrices", "fitting", "transformation"],
    ["cli", "__init__", "__main__"],
):
    MAY_IMPORT |= dict.fromkeys(layer, frozenset([*MAY_IMPORT, *layer]))
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): path
    for path in PACKAGE.rglob("*.py")
}


def imports(module):
    """The package's modules that this one imports, at its top or in a function."""
    names = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "a relative import would escape this test"
            names |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
    own = {name.removeprefix("streamq.") for name in names if name.startswith("streamq.")}
    found = {name for name in own | {f"{name}.__init__" for name in own} if name in MODULES}
    # The one exception: a result's methods for notebooks call the modules that show it.
    showing = {"output.notebook", "output.dataset", "output.__init__"}
    return found - {module} - (showing if module.endswith("result") else set())


def part_of(module):
    return module.partition(".")[0]


@pytest.mark.parametrize("part", sorted(set(map(part_of, MODULES))))
def test_a_part_imports_only_what_lies_before_it(part):
    for module in (module for module in MODULES if part_of(module) == part):
        assert set(map(part_of, imports(module))) <= MAY_IMPORT[part] | {part}, module


def test_no_modules_import_each_other():
    order = list(TopologicalSorter({module: imports(module) for module in MODULES}).static_order())
    assert order.index("engine.methods") < order.index("analysis")


def test_only_front_doors_and_released_names_lie_loose():
    assert len(list(PACKAGE.glob("*.py"))) <= 13
