"""Public files as they were found, against a separate computation."""

import json

import numpy as np
import pytest

from tests.helpers import AUGER, DATA, assert_near, needs_data, tiny_budget, write_h5

pytestmark = needs_data
CASES = json.loads((DATA / "expected.json").read_text()) if DATA.is_dir() else []
FORMATS = json.loads((DATA / "formats.json").read_text()) if DATA.is_dir() else []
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


@pytest.mark.parametrize("case", FORMATS, ids=lambda case: " ".join(case["args"]))
def test_another_format(command, case):
    words = DATA / case["args"][0], *case["args"][1:]
    for capacity in (1 << 20, max(case["n_used"] // 5, 16)):
        with tiny_budget(capacity):
            result = command.analyze(*words, "--checkpoint", "work")
        assert (result.z, result.n_used) == (pytest.approx(case["z"], abs=0.002), case["n_used"])


def test_an_offset_within_a_frame_is_no_time(command):
    words = DATA / "nexus_isis_muon_events.nxs", "-s", "/raw_data_1/detector_1_events/pulse_height"
    assert "--time event_time" in command.analyze(*words, "--time", "event_time_offset").warnings[0]


def test_an_even_axis_from_attributes(command):
    words = DATA / "gwosc_H1_GW150914_32s.hdf5", "-s", "/strain/Strain"
    assert command.analyze(*words, "--where", "time >= 1126259470").n_used == 8 * 4096


def test_a_long_list_folds_to_a_page(command):
    path = DATA / "ctapipe_dl1_protons.h5"
    assert len(command("ls", path).out.splitlines()) < 50
    assert len(json.loads(command("ls", path, "--json").out)) == 1564
    assert "tel_*/hillas_x  (19 series)" in command("ls", path, "/dl1/*/parameters/tel_*/*").out


def test_the_papers_table_from_hdf5(command):
    write_h5("auger.h5", energy=np.loadtxt(AUGER, usecols=4)[:49140])
    for length, printed in PAPER.items():
        assert round(1e4 * command.analyze("auger.h5", "--length", length).q_mean) == printed


def test_the_cosmic_rays_rise_only_at_low_energy(command):
    assert round(command.analyze(AUGER, "-s", 5).z, 1) == 19.3
    high = command.analyze(AUGER, "-s", 5, "--where", "col5 > 3")
    assert (round(high.z, 1), high.trend, high.n_used + high.n_rejected) == (0.8, "none", 49223)


@pytest.mark.parametrize(
    "file", sorted({case["file"] for case in CASES} | {case["args"][0] for case in FORMATS})
)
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
