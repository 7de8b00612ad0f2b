"""Real series that change: those that people have marked, and those read from their plots."""

import json
import re
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest

from streamq import analyze, scan
from tests.helpers import DATA, needs_data

CHANGES = DATA.with_name("changes")
pytestmark = pytest.mark.skipif(not CHANGES.is_dir(), reason="../shared/changes is absent")


def covering(marked, found, size):
    """Of van den Burg and Williams (2020), for one annotator."""
    ours = list(pairwise(sorted({0, *found, size})))
    total = 0
    for a, b in pairwise(sorted({0, *marked, size})):
        total += (b - a) * max((min(b, d) - max(a, c)) / (max(b, d) - min(a, c)) for c, d in ours)
    return total / size


def hits(marked, found):
    left = set(found)
    for row in sorted(marked):
        left -= (
            {min(near, key=lambda x: abs(x - row))}
            if (near := [x for x in left if abs(x - row) <= 5])
            else set()
        )
    return len(found) - len(left)


def test_the_marked_series():
    scores = []
    for name, annotators in json.loads((CHANGES / "annotations.json").read_text()).items():
        x = json.loads((CHANGES / f"{name}.json").read_text())["series"][0]["raw"]
        found = {0, *(c.row for c in analyze(x).changes if c.quantity == "level")}
        marks = [{0, *rows} for rows in annotators.values()]
        precision = hits(set().union(*marks), found) / len(found)
        recall = np.mean([hits(marked, found) / len(marked) for marked in marks])
        cover = np.mean([covering(marked, found, len(x)) for marked in marks])
        scores.append((cover, 2 * precision * recall / (precision + recall)))
    assert (np.mean(scores, axis=0) >= [0.669, 0.698]).all()


def server(name):
    return analyze(CHANGES / f"{name}.csv", "value", time="timestamp")


def largest_steps(result):
    steps = [c for c in result.changes if c.quantity == "level" and (c.size or 0) > 15]
    return [(c.row, c.before, c.after) for c in steps]


def test_a_dropout():
    result = server("ec2_cpu_utilization_825cc2")
    np.testing.assert_allclose(largest_steps(result), [(1768, 92, 25), (1897, 25, 90)], atol=3)
    assert re.match(r"Steps down by 6\d, from 9\d to 25, and back up to (89|9[01])", result.finding)


def test_two_steps_under_an_hourly_cycle():
    result = server("cpu_utilization_asg_misconfiguration")
    rows, before, after = np.transpose(largest_steps(result))
    np.testing.assert_allclose(rows, [17_000, 17_810], atol=25)
    np.testing.assert_allclose([before, after], [[31, 58], [58, 12]], atol=5)
    assert result.period == pytest.approx(3600, rel=0.01)


def test_a_low_level_with_bursts():
    result = server("ec2_cpu_utilization_fe7f93")
    assert (result.period, result.burst_share) == (None, pytest.approx(0.08, abs=0.03))
    assert re.match(r"Flares \d\d times", result.finding)


def test_a_warming_that_speeds_up():
    result = analyze(CHANGES / "gistemp.csv", "Jun", time="Year")
    assert (result.shape, result.net_change) == ("curved", pytest.approx(1, abs=0.15))
    assert 1960 < result.changes[-1].time < 1990
    assert result.finding.startswith("Rises by")


@needs_data
@pytest.mark.calibration
def test_the_cells_of_one_warming_are_described_alike():
    cells = scan(DATA / "netcdf4_grid_tg_mean.nc", "tg_mean", time="time")
    assert Counter(cell.shape for cell in cells).most_common(1)[0][1] > 0.95 * len(cells)
    assert all(cell.finding.startswith("Rises by") for cell in cells)
