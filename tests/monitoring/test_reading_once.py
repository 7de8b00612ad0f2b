"""A call reads no more than it must, and what it spares itself changes no result."""

import shutil
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamq import monitor
from streamq.monitoring.intake import runs
from streamq.monitoring.summary import storage
from streamq.monitoring.summary.histograms import Histograms, count_in_bins
from streamq.runtime import workspace
from streamq.sources.hdf5 import reading
from tests.helpers import noisy, tiny_budget, write_h5
from tests.monitoring.nights import night

ROWS, CHUNK = 1 << 19, 1 << 14
GZIP = {"compression": "gzip", "shuffle": True, "chunks": (CHUNK,)}


@pytest.fixture
def passes(monkeypatch):
    """How many times over each dataset has been inflated."""
    counted, inflate = Counter(), reading._InflatedColumn._inflate

    def counting(column, *arguments):
        counted[column._path] += CHUNK / ROWS
        return inflate(column, *arguments)

    monkeypatch.setattr(reading._InflatedColumn, "_inflate", counting)
    write_h5("run.h5", GZIP, x=noisy(ROWS, 0.02), t=np.arange(ROWS) * 0.5)
    return counted


def added(summary, **options):
    with tiny_budget(1 << 16):
        return monitor(summary, "run.h5", series="x", time="t", workers=1, **options)


def test_a_compressed_run_is_inflated_once(passes):
    added("s")
    assert passes["/x"] == pytest.approx(1, abs=0.2)
    assert passes["/t"] == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("lack", ["a full disk", "scratch in memory", "a checkpoint"])
def test_with_no_room_for_a_copy_it_is_read_again_to_the_same_result(passes, monkeypatch, lack):
    expected, usage = added("roomy"), shutil.disk_usage(".")
    passes.clear()
    if lack == "a full disk":
        monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=ROWS))
    monkeypatch.setattr(workspace, "is_in_ram", lambda _: lack == "scratch in memory")
    result = added("s", checkpoint="saved" if lack == "a checkpoint" else None)
    assert passes["/x"] > 2
    assert (result.z, result.median) == pytest.approx((expected.z, expected.median))


def test_a_call_checks_the_summary_once(monkeypatch):
    monitor("s", night(0), series="x", time="t")
    checked = []
    monkeypatch.setattr(storage, "_check_whole", lambda path, _: checked.append(path.name))
    assert monitor("s", night(1), accept=True).n_used == 1000
    assert checked == ["s"]


def test_a_run_that_changes_after_it_was_hashed_waits(monkeypatch):
    def hashed_and_then_changed(*arguments):
        found = hashed_ahead(*arguments)
        night(1, rows=600)
        return found

    hashed_ahead = runs.hashed_ahead
    with monkeypatch.context() as patch:
        patch.setattr(runs, "hashed_ahead", hashed_and_then_changed)
        result = monitor("s", [night(0), night(1)], series="x", time="t")
    assert result.n_used == 500
    assert "run1.h5 is still being written" in " ".join(result.warnings)
    assert monitor("s", "run*.h5").n_used == 1100


@given(st.integers(0, 999), st.sampled_from([(0, 1), (0.12, 1), (-0.12, 1), (3, 1), (0, 0.01)]))
@np.errstate(invalid="ignore")  # the open bins are infinitely wide
def test_bins_are_kept_only_while_they_suit_the_new_values(seed, law):
    rng, bins = np.random.default_rng(seed), 64
    old, new = rng.uniform(-1, 1, 5000), law[0] + law[1] * rng.uniform(-0.9, 0.9, 2000)
    edges = Histograms.empty(1).rebinned_for(old.size, old, old[:0], bins).edges
    before = Histograms(edges, count_in_bins(edges, np.sort(old))[None])
    after = before.rebinned_for(new.size, new, old, bins)
    loads = after.counts[0] + count_in_bins(after.edges, np.sort(new))
    assert np.array_equal(after.edges, edges) == (law == (0, 1))
    assert loads.max() < 4 * loads.sum() / bins
