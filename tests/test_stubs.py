"""What an editor and a type checker see of the package."""

import inspect
from pathlib import Path
from typing import get_type_hints

import jedi
import numpy as np
import pytest

import streamq
from scripts.write_stubs import stubs
from tests.helpers import ROOT, noisy
from tests.monitoring.nights import night


def in_an_editor(code):
    return jedi.Script(f"import streamq\n{code}", project=jedi.Project(ROOT))


def completions(code):
    return {each.name for each in in_an_editor(code).complete()}


@pytest.mark.parametrize(("path", "text"), stubs().items(), ids=lambda each: Path(each).name[:20])
def test_the_stubs_are_current(path, text):
    assert path.read_text("utf-8") == text, "run python scripts/write_stubs.py"


@pytest.mark.parametrize("name", ["analyze", "scan", "monitor"])
def test_an_editor_shows_the_keywords_and_their_defaults(name):
    (shown,) = in_an_editor(f"streamq.{name}(").get_signatures()
    real = inspect.signature(getattr(streamq, name)).parameters
    assert [each.name for each in shown.params] == list(real)
    assert "alpha: float=0.05" in shown.to_string()
    assert "The significance level" in shown.docstring()
    assert "tolerance=" in completions(f"streamq.{name}('a', 'b', tol")


def test_an_editor_completes_the_keys_of_results():
    assert {"row_low", "quantity"} <= completions("streamq.analyze(x).changes[0].")
    assert {"q_value", "finding"} <= completions("for row in streamq.scan(x):\n    row.")
    assert {"flagged", "p_sequential", "alerts"} <= completions("streamq.monitor(x).")


def test_each_entry_has_the_keys_that_its_class_declares():
    x = noisy(4000, 0) + 9 * (np.arange(4000) > 2000)
    result = streamq.analyze(x, time=np.arange(4000.0), every=2000)
    for number in range(1, 9):
        night(number, level=9 * (number == 8))
    watched = streamq.monitor("s", "run*.h5", "x", every="file")
    lined = streamq.monitor("p", "run1.h5", "x", every="file", peak=(-9, 9))
    adjusted = streamq.analyze("run1.h5", "x", adjust="t")
    entries = lined.table[0], watched.alerts[0], adjusted.adjustments[0]
    for entry in result.changes[0], result.steps[0], result.time_axis, *entries:
        assert entry.keys() == get_type_hints(type(entry)).keys()
    (row,) = streamq.scan({"x": x})
    declared = stubs()[ROOT / "streamq" / "entries" / "scan_row.pyi"]
    assert [key for key in row if f"\n    {key}: " not in declared] == []
    assert "q_value" in dir(row)
