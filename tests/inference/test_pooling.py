"""--within: each season or site is a trial."""

import numpy as np
import pandas as pd
import pytest

from streamq import InputError, analyze
from tests import reference
from tests.helpers import assert_near, noisy, tiny_budget

HOURS = pd.date_range("2000-01-01", periods=900, freq="37h")


@pytest.mark.parametrize("capacity", [32, 5000])
@pytest.mark.parametrize("season", ["month", "hour", "weekday"])
def test_against_the_definition(season, capacity):
    frame = pd.DataFrame({"t": HOURS, "x": noisy(900).round(1)}).sample(700, random_state=0)
    frame.loc[frame.index[:30], "x"] = np.nan
    with tiny_budget(capacity):
        result = analyze(frame, "x", time="t", within=season)
    ordered = frame.sort_values("t")
    q, sigma, n = np.array(
        [reference.statistic(x) for _, x in ordered.x.groupby(getattr(ordered.t.dt, season))]
    ).T
    assert_near(result, (q @ n / n.sum(), np.hypot.reduce(sigma * n) / n.sum(), 670))
    assert (result.n_trimmed, result.n_missing) == (0, 30)


def test_a_column_wins_over_a_calendar_word():
    frame = pd.DataFrame({"t": HOURS, "x": noisy(900), "month": np.arange(900) % 4})
    assert analyze(frame, "x", time="t", within="month").z == pytest.approx(
        analyze(frame.x, trials=4).z
    )
    with pytest.raises(InputError, match="holds dates"):
        analyze(frame, "x", within="hour")


def test_the_slope_through_strong_seasons():
    x = 50 * np.sin(HOURS.month) + 0.01 * np.arange(900) + noisy(900, 0)
    result = analyze(np.array(x), time=HOURS, within="month", slope=True, plot="x.png")
    assert result.slope_low < 0.01 / (37 * 3600) < result.slope_high < 1.2 * result.slope


@pytest.mark.parametrize("order", ["C", "F"])
def test_sites_that_share_their_noise(order):
    alarms = np.zeros(2)
    for seed in range(60):
        rng = np.random.default_rng(seed)
        x, site = np.broadcast_arrays(
            rng.normal(size=(80, 1)) + rng.normal(size=(80, 10)) / 3, np.arange(10)
        )
        result = analyze({"x": x.ravel(order), "site": site.ravel(order)}, "x", within="site")
        alarms += result.p_value < 0.05, result.p_robust < 0.05
    assert alarms[0] > 20
    assert alarms[1] <= 7
