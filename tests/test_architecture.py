"""The package has the shape that docs/architecture.md draws."""

import ast
from collections import Counter
from functools import cache
from graphlib import TopologicalSorter

import pytest

from tests.helpers import ROOT

PACKAGE = ROOT / "streamq"
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): path
    for path in PACKAGE.rglob("*.py")
}
ORDER = (
    "core < theory, runtime < sources, engine < selection < inference < results < wording "
    "< pipeline < scanning < monitoring < front doors < cli"
)
LEVELS = {part: at for at, parts in enumerate(ORDER.split(" < ")) for part in parts.split(", ")}
LEVELS["render"] = LEVELS["pipeline"]  # beside it, so that neither may import the other
# The modules of released names keep their import paths, and so lie loose.
LOOSE = {
    "core": "version errors",
    "results": "entries picture result scan_result",
    "front doors": "analysis scans monitors matrices fitting transformation",
    "cli": "__init__ __main__",
}
PART_OF = {name: part for part, names in LOOSE.items() for name in names.split()}


@cache
def nodes_of(module):
    return list(ast.walk(ast.parse(MODULES[module].read_text())))


def imports(module):
    """The package's modules that this one imports, at its top or in a function."""
    names = set()
    for node in nodes_of(module):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "a relative import would escape this test"
            names |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
    own = {name.removeprefix("streamq.") for name in names if name.startswith("streamq.")}
    found = {name for name in own | {f"{name}.__init__" for name in own} if name in MODULES}
    # A result's own `plot` and `repr` import what shows it only when they are called.
    showing = {
        f"render.{name}" for name in ("__init__", "notebook", "series_figure", "scan_figure")
    }
    return found - {module} - (showing if module in ("result", "scan_result") else set())


def part_of(module):
    top = module.partition(".")[0]
    return PART_OF.get(top, top)


def may_import(module, other):
    own, part = part_of(module), part_of(other)
    if part == "render":
        return own in ("render", "front doors", "cli") or module == "pipeline.delivery"
    return part == own or LEVELS[part] < LEVELS[own]


@pytest.mark.parametrize("part", LEVELS)
def test_a_part_imports_only_what_lies_before_it(part):
    modules = [module for module in MODULES if part_of(module) == part]
    assert modules
    assert [(a, b) for a in modules for b in imports(a) if not may_import(a, b)] == []


def test_every_module_is_in_a_part_and_the_docs_give_their_order():
    assert set(map(part_of, MODULES)) == LEVELS.keys()
    assert ORDER in (ROOT / "docs" / "architecture.md").read_text()


def test_no_modules_import_each_other():
    order = list(TopologicalSorter({module: imports(module) for module in MODULES}).static_order())
    assert order.index("engine.methods") < order.index("analysis")


def test_the_stored_summary_knows_nothing_of_the_intake_or_the_alerts():
    used = {
        each for module in MODULES if "monitoring.summary" in module for each in imports(module)
    }
    assert [each for each in used if each.startswith("monitoring") and "summary" not in each] == []


def test_a_folder_shows_its_parts_at_a_glance():
    files = Counter(path.parent for path in MODULES.values())
    assert files[PACKAGE] <= 13
    assert max(files.values()) <= 20


def test_a_name_means_one_thing():
    """Each format has its `source`, and each set of kernels its two forms."""
    files = Counter(path.stem for path in MODULES.values())
    roles = {"__init__", "source", "compiled", "numpy_fallback"}
    nodes = (node for module in MODULES for node in nodes_of(module))
    classes = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert {name for name, count in (files + classes).items() if count > 1} == roles


def test_every_function_between_inference_and_the_user_fits_on_a_screen():
    modules = (each for each in MODULES if LEVELS[part_of(each)] > LEVELS["inference"])
    lengths = {
        f"{module}.{node.name}": node.end_lineno - node.lineno + 1 - docstring_lines(node)
        for module in modules
        for node in nodes_of(module)
        if isinstance(node, ast.FunctionDef)
    }
    assert {name: lines for name, lines in lengths.items() if lines > 44} == {}


def docstring_lines(function):
    first = function.body[0]
    return first.end_lineno - first.lineno + 1 if ast.get_docstring(function) else 0
