"""Public files as they were found, against a separate computation."""

import json

import numpy as np
import pytest

from tests.helpers import AUGER, DATA, assert_near, needs_data, tiny_budget, write_h5

pytestmark = needs_data
CASES = json.loads((DATA / "expected.json").read_text()) if DATA.is_dir() else []
PAPER = {49140: 609, 24570: 609, 9828: 610, 4095: 609, 468: 612, 91: 622, 12: 727}


@pytest.mark.parametrize("case", CASES, ids=lambda case: " ".join([case["file"], *case["args"]]))
def test_an_expected_result(command, case):
    words = DATA / case["file"], *case["args"]
    expected = case["q_mean"], case["sigma"], case["n_used"]
    assert_near(command.analyze(*words), expected)
    with tiny_budget(max(case["n_used"] // 5, 16)):
        assert_near(command.analyze(*words), expected)
    binned = command.analyze(*words, "--method", "histogram")
    assert binned.z == pytest.approx(case["q_mean"] / case["sigma"], abs=0.01, rel=1e-5)


def test_the_papers_table_from_hdf5(command):
    write_h5("auger.h5", energy=np.loadtxt(AUGER, usecols=4)[:49140])
    for length, printed in PAPER.items():
        assert round(1e4 * command.analyze("auger.h5", "--length", length).q_mean) == printed


def test_the_cosmic_rays_rise_only_at_low_energy(command):
    assert round(command.analyze(AUGER, "-s", 5).z, 1) == 19.3
    high = command.analyze(AUGER, "-s", 5, "--where", "col5 > 3")
    assert (round(high.z, 1), high.trend, high.n_used + high.n_rejected) == (0.8, "none", 49223)


@pytest.mark.parametrize("file", sorted({case["file"] for case in CASES}))
def test_what_ls_lists_can_be_analyzed(command, file):
    entries = json.loads(command("ls", DATA / file, "--json").out)
    assert entries
    for entry in entries[:: len(entries) // 6 + 1]:
        printed = command("analyze", DATA / file, "-s", entry["name"], "--json", code=(0, 2))
        if printed.out:
            result = json.loads(printed.out)
            assert result["n_used"] + result["n_missing"] == entry["length"]
        else:
            assert "at least two" in printed.err
