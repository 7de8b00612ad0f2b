"""The lines of block characters, and the numbers that the text shares with the figure."""

import os
import re

import numpy as np
import pytest
from scipy.signal import lfilter

from streamq import analyze
from streamq.render.text import result_report
from tests.helpers import run, write_h5

ROWS = np.arange(6400)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_the_heights_are_those_of_the_medians_of_equal_stretches_of_time(rng):
    t = np.sort(rng.random(6400) ** 2)
    x = rng.normal(100 * np.sin(5 * t))
    cells = np.minimum((t - t[0]) / np.ptp(t) * 32, 31).astype(int)
    medians = np.array([np.median(x[cells == cell]) for cell in range(32)])
    line = analyze(x, time=t).level_line
    assert (line.low, line.high) == pytest.approx((medians.min(), medians.max()))
    expected = np.minimum((medians - medians.min()) / np.ptp(medians) * 8, 7).astype(int)
    assert line.heights == "".join(map(str, expected))


def test_noise_keeps_to_the_middle_and_a_gap_is_blank(rng):
    heights = analyze(rng.normal(size=6400), time=ROWS + 6400 * (ROWS >= 3200)).level_line.heights
    assert (heights[8:24].strip(), set(heights) <= set(" 2345")) == ("", True)


def test_a_slight_step_in_many_rows_shows(rng):
    line = analyze(rng.normal(5 + 0.1 * (np.arange(2_000_000) >= 1_000_000))).level_line
    assert max(line.heights[:16]) < "3" < "4" < min(line.heights[16:])
    assert (line.low, line.high) == pytest.approx((5, 5.1), abs=0.02)


def test_a_flare_of_a_few_rows_shows(rng):
    text = result_report(analyze(rng.normal(100 + 500.0 * (abs(ROWS - 700) < 3))))
    assert f"  level     ▁▁▁█{'▁' * 28}  100 to 600\n" in text


def test_the_rate_is_drawn_only_if_it_is_tested(rng):
    t = np.r_[np.linspace(0, 100, 1000), np.linspace(100, 200, 5400)]
    x = rng.normal(size=t.size)
    assert f"  rate      {'▁' * 16}{'█' * 16}  10 to 54 per" in result_report(
        analyze(x, time=t, rate=True)
    )
    assert analyze(x, time=t).rate_line is None


@pytest.mark.parametrize(("encoding", "line"), [("utf-8", "▁▁██"), ("cp437", "__##")])
def test_a_scan_has_a_line_for_each_row_in_what_the_encoding_holds(rng, encoding, line):
    path = write_h5("x.h5", **{name: rng.normal(50.0 * (ROWS >= 3200)) for name in "ab"})
    printed = run("scan", path, env=os.environ | {"PYTHONIOENCODING": encoding}).stdout
    assert (printed.count(line), "\\u" in printed) == (2, False)


def test_correlated_channels_get_one_warning(rng, command):
    path = write_h5("x.h5", **{c: lfilter([1], [1, -0.9], rng.normal(size=6400)) for c in "abc"})
    printed = command("scan", path, "--report=page.html")
    assert "came with warnings" not in printed.out
    assert printed.err.count("z overstates") == printed.err.count("in 3 series the noise") == 1


def test_the_figure_has_the_texts_digits_its_flares_and_the_errors_of_its_medians(rng):
    days = np.datetime64("2026-03-01") + ROWS.astype("timedelta64[h]")
    result = analyze(rng.normal(ROWS / 2000 + 90.0 * (abs(ROWS - 700) < 3)), time=days)
    figure, text = result.plot(), result_report(result)
    q, z = re.search(r"⟨Q⟩ = (\S+),  z = (\S+),", figure.get_supxlabel()).groups()
    assert (f"<Q>       {q}\n" in text, f"z         {z}\n" in text) == (True, True)
    (bars,) = figure.axes[0].containers
    lengths = [np.ptp(bar[:, 1]) for bar in bars.lines[2][0].get_segments()]
    assert np.mean(lengths) / 2 == pytest.approx(1.2533 / 100**0.5, rel=0.1)
    (mark,) = (each for each in figure.axes[0].lines if each.get_label() == "excursion")
    assert mark.get_xydata()[0] == pytest.approx([days[700].astype(float) / 24, 90], abs=3)
