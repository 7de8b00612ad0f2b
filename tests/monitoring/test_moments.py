"""Alerts for what happens within a run: excursions, stuck values and gaps."""

import numpy as np
import pandas as pd
import pytest

from streamq import monitor
from tests.helpers import write_h5

LEARNED = 12


def spike(x, t, at=300):
    return x + 30 * (abs(np.arange(x.size) - at - 9.5) < 10), t


FAULTS = {
    "excursion": (spike, 300, 319),
    "stuck": (lambda x, t: (np.where((t % 1000 >= 200) & (t % 1000 < 260), 7.5, x), t), 200, 259),
    "gap": (lambda x, t: (np.delete(x, np.s_[101:180]), np.delete(t, np.s_[101:180])), 100, 180),
}


def run(number, fault=None, rows=600):
    """A run of one value a second, on a cycle that is larger than its noise."""
    t = 1000.0 * number + np.arange(rows)
    x = np.random.default_rng(number).normal(7 + 2 * np.sin(t % 1000 / 95), 0.2)
    x, t = fault(x, t) if fault else (x, t)
    return write_h5(f"run{number:02}.h5", x=x, t=t)


def runs(numbers, fault=None, bad=None):
    """Write some runs. The `bad` ones have the fault, which by default are all."""
    return [run(n, fault if bad is None or n in bad else None) for n in numbers]


def moments(result):
    return [(a.quantity, a.status) for a in result.alerts if a.start is not None]


@pytest.mark.parametrize("quantity", FAULTS)
def test_a_fault_has_its_start_and_its_end_and_is_over_with_the_next_run(quantity):
    fault, start, end = FAULTS[quantity]
    assert monitor("s", runs(range(LEARNED)), "x", time="t").alerts == []
    (alert,) = (a for a in monitor("s", run(LEARNED, fault)).alerts if a.quantity == quantity)
    times = 1000 * LEARNED + np.array([start, end])
    assert (alert.status, alert.settled) == ("new", False)
    assert (alert.start, alert.end) == pytest.approx(times, abs=4)
    assert (quantity, "ended") in moments(monitor("s", run(LEARNED + 1)))


@pytest.mark.parametrize("quantity", FAULTS)
@pytest.mark.calibration
def test_a_sensor_that_always_does_it_stays_quiet(quantity):
    assert monitor("s", runs(range(25), FAULTS[quantity][0]), "x", time="t").alerts == []


@pytest.mark.parametrize("quantity", FAULTS)
@pytest.mark.parametrize("early", [0, 3])
@pytest.mark.calibration
def test_a_fault_among_the_first_runs_is_no_licence(quantity, early):
    paths = runs(range(10), FAULTS[quantity][0], bad=(early, 9))
    assert (quantity, "new") in moments(monitor("s", paths, "x", time="t"))


def test_an_accepted_fault_may_come_again_but_not_a_far_worse_one():
    monitor("s", runs(range(LEARNED + 1), spike, bad=[LEARNED]), "x", time="t")
    assert [a.quantity for a in monitor("s", accept=True).accepted] == ["excursion"]
    assert monitor("s", [run(13), run(14, spike)]).alerts == []
    worse = run(15, lambda x, t: (x + 20 * (spike(x, t)[0] - x), t))
    assert moments(monitor("s", worse)) == [("excursion", "new")]


def test_a_small_jump_shows_under_a_large_cycle():
    paths = runs(range(LEARNED + 1), lambda x, t: (x - 1.6 * (t % 1000 >= 290), t), [LEARNED])
    (alert,) = (a for a in monitor("s", paths, "x", time="t").alerts if a.quantity == "excursion")
    assert min(abs(each - 1000 * LEARNED - 290) for each in (alert.start, alert.end)) <= 1


def test_without_times_the_places_are_rows_of_the_run():
    paths = runs(range(LEARNED + 1), FAULTS["stuck"][0], [LEARNED])
    (alert,) = (a for a in monitor("s", paths, "x").alerts if a.quantity == "stuck")
    assert (alert.start, alert.end, alert.value) == (200, 259, 7.5)
    assert alert.finding == "stuck at 7.5, from row 200 until row 259"


def test_a_channel_that_stops_early_has_a_gap_with_its_dates():
    for day in range(10, 20):
        rng, times = (
            np.random.default_rng(day),
            pd.date_range(f"2026-04-{day}", periods=600, freq="min"),
        )
        rows = pd.DataFrame({"time": times, "x": rng.normal(size=600), "c": np.arange(600) % 2})
        rows[(rows.c == 0) | (rows.index < 540) | (day < 19)].to_csv(f"{day}.csv", index=False)
    (alert,) = monitor("s", "*.csv", "x", by="c", time="time").alerts
    assert (alert.group, alert.value) == (1, 59 * 60)
    assert alert.start == pd.Timestamp("2026-04-19 08:59").timestamp()
    assert alert.finding == "no rows for 59 minutes, from 2026-04-19 08:59 until 09:58"


def test_runs_of_very_different_lengths_raise_nothing():
    sizes = [20_000] * 8 + [25, 700, 8, 90_000, 130, 120]
    for number, size in enumerate(sizes):
        rng = np.random.default_rng(number)
        times = 10**6 * number + rng.exponential(size=size).cumsum()
        write_h5(
            f"run{number:02}.h5",
            x=rng.normal(size=size),
            n=rng.poisson(0.7, size),
            t=times,
            on=rng.random(size) < 3 / size,
        )
    assert moments(monitor("s", "run*.h5", ["x", "n", "on"], time="t")) == []


def test_a_set_point_is_not_stuck_in_a_longer_run():
    for number, size in enumerate([50] * 8 + [5000]):
        write_h5(f"run{number}.h5", x=np.full(size, 1500), t=10**4 * number + np.arange(size))
    assert monitor("s", "run*.h5", "x", time="t").alerts == []
