"""Checks on a small calibration, which take minutes. Run them with: pytest scripts/calibrate"""

from tests.helpers import table_rows


def test_ranks_fit_a_decay_better_than_least_squares():
    _, ranks, squares = table_rows("fit_decay.py", "--series", 5)
    assert all(float(a) < float(b) for a, b in zip(ranks[1:], squares[1:], strict=True))


def test_a_small_calibration():
    """With 60 series a case, only the means over the cases are sharp."""
    rows = table_rows(
        "calibration.py", "--series", 60, "--points", 4000, "--only", "trend (", "coverage"
    )
    nulls, beyond, ramps, slopes = rows[1:16], rows[16:19], rows[20:26], rows[27:]
    verdicts = [float(row[2]) for row in nulls]
    assert max(verdicts) <= 15
    assert 2 <= sum(verdicts) / len(verdicts) <= 8
    assert all(float(row[3]) > 50 for row in nulls + beyond if "0.9" in row[0])
    assert all(25 < float(white) < float(verdict) + 12 for _, _, verdict, white, *_ in ramps)
    assert 91 <= sum(float(covered) for _, covered in slopes) / 7 <= 99


def test_gross_faults_raise_their_alerts():
    _, *rows = table_rows("calibration.py", "--series", 10, "--only", "Faults that raise")
    assert all(float(found) == 100 for row in rows if int(row[2]) >= 20 for found in row[-4:])
