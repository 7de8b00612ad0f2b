"""What a release wrote must open in every later one. Never rewrite the files in stored/."""

import dataclasses
import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

from streamq import InputError, TrendResult, analyze, monitor
from tests import reference
from tests.helpers import noisy

STORED = Path(__file__).with_name("stored")


def test_a_result_of_schema_1_opens_whole():
    path = STORED / "result-1.json"
    loaded = TrendResult.load(path).to_dict()
    stored = json.loads(path.read_text())
    assert loaded["picture"].items() >= stored.pop("picture").items()
    assert loaded | stored == loaded


def test_a_released_result_opens_after_a_key_is_added():
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Later(TrendResult):
        added: float | None = None

    loaded = Later.load(STORED / "result-1.json")
    assert (loaded.added, loaded.z) == (None, TrendResult.load(STORED / "result-1.json").z)


def test_a_transform_of_format_1_inverts(command):
    command("transform", STORED / "transform-1.h5", "--inverse", "-o", "back.h5")
    P = reference.population(reference.fold([3, 1, 4, 1, 5, 9, 2, 6], 2))
    with h5py.File("back.h5") as file:
        np.testing.assert_allclose(file["P"], P, atol=1e-12)


def test_a_summary_of_format_1_reports_and_grows():
    shutil.copy(STORED / "summary-1.h5", "summary")
    long, short = monitor("summary")
    assert (long.group, long.n_used, long.n_missing, short.n_used) == (0, 2790, 60, 150)
    # These are from `scan` on the rows themselves.
    assert (long.z, short.z) == pytest.approx((29.454, 6.7638), abs=0.01)
    assert (long.slope, short.slope) == pytest.approx((4.856e-7, 4.558e-7), rel=0.002)
    assert (long.units, short.steps[0].date) == ("keV", "2026-02-11 19:30:00")
    Path("run.csv").write_text("time,energy [keV],channel\n2026-04-01,2,0\n2026-04-01,2,1\n")
    assert [row.n_used for row in monitor("summary", "run.csv")] == [2791, 151]


def test_a_result_is_frozen_and_survives_a_round_trip():
    result = analyze(noisy(500), slope=True, picture=True)
    result.save("result.json")
    assert TrendResult.load("result.json") == result
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.z = 0


@pytest.mark.parametrize(
    ("text", "cause"),
    [('{"schema_version": 2}', "Upgrade"), ('{"schema_version": 1}', "whole"), ("[", "whole")],
)
def test_what_is_no_result_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        TrendResult.from_json(text)


def test_a_summary_of_format_2_reports_and_grows():
    shutil.copy(STORED / "summary-2.h5", "summary")
    long, short = monitor("summary")
    assert (long.n_used, long.n_missing, short.n_used, short.changed) == (2791, 60, 151, False)
    assert (long.z, short.accepted_row > 0) == (pytest.approx(29.45, abs=0.1), True)
    Path("run.csv").write_text("time,energy [keV],channel\n2026-04-03,2,0\n2026-04-03,2,1\n")
    assert [row.n_used for row in monitor("summary", "run.csv")] == [2792, 152]


def test_a_summary_of_format_3_has_its_alerts_and_its_table():
    shutil.copy(STORED / "summary-3.h5", "summary")
    result = monitor("summary", every="file")
    assert [(a.group, a.quantity, a.status, a.since) for a in result.alerts] == [
        (1, "level", "ongoing", "/data/run11.csv")
    ]
    last = result.table[-1]
    assert (len(result.table), last.group, last.rows, last.start) == (
        16,
        1,
        100,
        "2026-04-09T00:01:00",
    )
    assert last.median == result.alerts[0].value == pytest.approx(20, abs=0.3)
    assert [line.status for line in result.table[8:]] == ["unjudged"] * 7 + ["new"]


def test_a_summary_of_format_4_has_its_statuses_and_its_moments():
    shutil.copy(STORED / "summary-4.h5", "summary")
    result = monitor("summary", every="file")
    stuck, level = sorted(result.alerts, key=lambda alert: alert.group)
    assert (stuck.quantity, stuck.value, stuck.end - stuck.start) == ("stuck", 0.5, 58 * 60)
    assert (level.quantity, level.status, level.settled) == ("level", "ongoing", True)
    statuses = "".join(line.status[0] for line in result.table)
    assert statuses == "uuuuugggggggn" + "uuuuuggnoooss"


def test_a_summary_of_format_5_knows_its_removed_run_and_its_good_ones():
    shutil.copy(STORED / "summary-5.h5", "summary")
    x = np.random.default_rng(1).normal(10, size=60)
    rows = (f"{1 + row / 60:.4f},{value:.3f}\n" for row, value in enumerate(x))
    Path("removed.csv").write_text("t,x\n" + "".join(rows))
    result = monitor("summary", "removed.csv", good_runs="good")
    assert (result.n_used, result.alerts) == (480, [])
    assert [line[-5] for line in Path("good").read_text().split()] == list("02345678")


def test_a_summary_of_format_6_has_its_line():
    shutil.copy(STORED / "summary-6.h5", "summary")
    result = monitor("summary", every="file", picture=True)
    assert [round(row.peak) for row in result.table] == [662, 662, 666]
    assert (result.options["peak"], result.table[0].rows) == ([640, 690], 300)
    values, _, fit = result.picture.late_line
    assert round(values[fit.argmax()]) == 666


def test_a_run_leaves_a_summary_of_format_4_whose_own_runs_are_gone():
    shutil.copy(STORED / "summary-4.h5", "summary")
    before = monitor("summary", every="file")
    rows = (f"2026-06-01 00:{row:02},{row % 7},0\n" for row in range(50))
    Path("run.csv").write_text("time,energy [keV],channel\n" + "".join(rows))
    assert monitor("summary", "run.csv")[0].n_used == before[0].n_used + 50
    after = monitor("summary", remove="run.csv", every="file")
    assert [row.z for row in after] == pytest.approx([row.z for row in before], abs=0.05)
    assert [line.status for line in after.table] == [line.status for line in before.table]


def test_the_runs_of_format_3_are_judged_again_for_the_good_ones():
    shutil.copy(STORED / "summary-3.h5", "summary")
    monitor("summary", accept=True)  # the file then has no trace of its alert, as if it had ended
    result = monitor("summary", good_runs="good")
    assert set(result[0].inputs) - set(Path("good").read_text().split()) == {"/data/run11.csv"}
    assert "judged again" in str(result[0].warnings)
