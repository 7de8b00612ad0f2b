import re
import sys
from pathlib import Path

import pytest

from tests.helpers import AUGER, ROOT, needs_data, run


def table_rows(script, *words):
    """The cells of the tables that one of the scripts prints."""
    done = run(ROOT / "scripts" / script, *words, command=[sys.executable])
    assert done.returncode == 0, done.stderr
    lines = (line for line in done.stdout.splitlines() if line.startswith("| "))
    return [line.strip("| ").split(" | ") for line in lines]


@needs_data
def test_the_papers_tables_and_figures():
    for n, *cells in table_rows("reproduce_paper.py", AUGER, "--longest", 500)[-7:]:
        exact, approximate, delta, z, _ = (re.findall(r"[^ ()]+", cell) for cell in cells)
        assert approximate[0] == approximate[1]
        assert float(z[0]) == pytest.approx(float(z[1]), rel=0.02)
        if int(n) <= 500:
            assert exact[0] == exact[1]
            assert float(delta[0]) == pytest.approx(-float(delta[1]), abs=1e-13)
    assert len(list(Path().glob("*.png"))) == 3


@pytest.mark.calibration
def test_ranks_fit_a_decay_better_than_least_squares():
    _, ranks, squares = table_rows("fit_decay.py", "--series", 5)
    assert all(float(a) < float(b) for a, b in zip(ranks[1:], squares[1:], strict=True))


@pytest.mark.calibration
def test_a_small_calibration():
    """With 60 series a case, only the means over the cases are sharp."""
    rows = table_rows(
        "calibration.py", "--series", 60, "--points", 4000, "--only", "trend (", "slope's interval"
    )
    nulls, beyond, ramps, slopes = rows[1:16], rows[16:19], rows[20:26], rows[27:]
    verdicts = [float(row[2]) for row in nulls]
    assert max(verdicts) <= 15
    assert 2 <= sum(verdicts) / len(verdicts) <= 8
    assert all(float(row[3]) > 50 for row in nulls + beyond if "0.9" in row[0])
    assert all(25 < float(white) < float(verdict) + 12 for _, _, verdict, white, *_ in ramps)
    assert 91 <= sum(float(covered) for _, covered in slopes) / 7 <= 99


@pytest.mark.calibration
def test_the_limit_on_a_drift_covers_it():
    _, *rows = table_rows(
        "calibration.py", "--series", 15, "--points", 500, "--only", "drift's limit"
    )
    assert sum(float(covered) for row in rows for covered in row[1:]) / 21 >= 93


@pytest.mark.calibration
def test_gross_faults_raise_their_alerts():
    _, *rows = table_rows("calibration.py", "--series", 10, "--only", "Faults that raise")
    assert all(float(found) == 100 for row in rows if int(row[2]) >= 20 for found in row[6:10])
