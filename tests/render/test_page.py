"""The report, in a real browser."""

import html
import json
import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from streamq import scan
from tests.helpers import noisy, write_h5
from tests.monitoring.nights import night
from tests.render.grids import write_grid

HOSTILE = "</script><img src=x onerror=document.title=1>$x"


def shown(path, actions=""):
    """The page once its script, and then the `actions`, have run."""
    browser = shutil.which("chromium") or pytest.skip("needs chromium")
    text = Path(path).read_text()
    if actions:  # the page's own policy would forbid them
        text = re.sub(r"<meta http-equiv[^>]*>", "", text).replace(
            "</body>", f"<script>{actions}</script></body>"
        )
    Path("shown.html").write_text(text)
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-background-networking",
        "--user-data-dir=browser",
        "--allow-file-access-from-files",
        "--dump-dom",
    ]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    done = subprocess.run(
        [browser, *flags, Path("shown.html").absolute().as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
    )
    return done.stdout


def first_cells(page):
    return [html.unescape(cell) for cell in re.findall(r"<tr[^>]*><td[^>]*>(.*?)</td>", page)]


def test_a_scan_sorts_filters_and_escapes(command):
    x = np.random.default_rng(0).normal(size=3000)
    x[1500:][::3] += 2
    path = write_h5("x.h5", x=x, site=np.array(["c", "b", HOSTILE] * 1000, object))
    command("scan", path, "--by", "site", "--report", "x.html")
    page = shown("x.html")
    assert first_cells(page)[0] == "/x [c]"
    assert f"/x [{HOSTILE}]" in first_cells(page)
    assert (page.count("<polyline"), page.count("<img "), "<h1>1 of 3 series" in page) == (
        3,
        1,
        True,
    )
    assert first_cells(shown("x.html", "document.querySelector('th').click()"))[1:] == [
        "/x [b]",
        "/x [c]",
    ]
    typing = "filter.value = '[b'; filter.dispatchEvent(new Event('input'))"
    assert first_cells(shown("x.html", typing)) == ["/x [b]"]


def test_a_thousand_series_and_their_map():
    values = np.random.default_rng(0).normal(size=(60, 25, 40))
    values[30:, -1, 0] += 5
    coordinates = {"lat": 45.5 + np.arange(25), "lon": -73.0 + np.arange(40)}
    grid = xr.DataArray(values, coordinates, ("time", "lat", "lon"), attrs={"units": "K"})
    scan(grid, report="x.html")
    assert os.path.getsize("x.html") < 10**6
    at_top_left = (
        "const map = document.querySelector('#maps canvas'), box = map.getBoundingClientRect();"
        "map.dispatchEvent(new MouseEvent('click', {clientX: box.left + 3, clientY: box.top + 3}))"
    )
    page = shown("x.html", at_top_left)
    assert (len(first_cells(page)), "1,000 of 1,000" in page) == (200, True)
    assert all(f">{text}</span>" in page for text in ("lat", "-73", "change over the record (K)"))
    assert re.search(r"<dialog.*<h2>values\[24,0\] \(lat 69.5, lon -73\)</h2>.*<polygon", page)


def test_the_slopes_are_in_the_table_and_the_map():
    scan(write_grid(), "tas", time="time", slope=True, report="x.html")
    page = shown("x.html")
    assert len(re.findall(r"<td[^>]*>0.0[23]\d* K per year<small", page)) == 11
    assert all(f">{text}</span>" in page for text in ("slope (K per year)", "0.024", "lat", "1960"))


def test_a_row_that_is_not_flagged_announces_nothing():
    result = scan(np.random.default_rng(1).normal(size=(300, 150)), report="x.html")
    chance = [row for row in result if row.changed]
    assert (len(chance) > 2, result.flagged) == (True, [])
    page = shown("x.html")
    assert len(re.findall(r"<td[^>]*>Not flagged: among so many", page)) == len(chance)
    assert not re.search("Rises|Falls|Steps|creasing trend", page)


_AT_400_PIXELS = """
const frame = add(document.body, "iframe");
Object.assign(frame, {width: 400, height: 3000, src: "x.html"});
frame.onload = () => {
  const page = frame.contentDocument, all = selector => [...page.querySelectorAll(selector)];
  const box = each => each.getBoundingClientRect();
  const ticks = all("#overview > .chart .tick.across:not(.crowded)");
  document.title = JSON.stringify({
    widest: Math.max(...all("td, .tick:not(.crowded), pre, img").map(each => box(each).right)),
    area: box(all("#overview .area")[0]).width,
    labels: all("#overview .tick.up").map(each => each.textContent),
    ticks: ticks.map(each => [each.textContent, box(each).left, box(each).right]),
  });
};
"""


@pytest.mark.parametrize("start", [1.7e18, np.datetime64("2020-01-01T23:59:59", "ns")])
def test_the_overview_reads_on_a_phone(start):
    columns = {f"/detector/ch{number}/energy": noisy(300, 0, number) for number in range(40)}
    scan(columns | {"t": start + 10**7 * np.arange(300)}, time="t", report="x.html")
    title = re.search("<title>(.*)</title>", shown("x.html", _AT_400_PIXELS))[1]
    found = json.loads(html.unescape(title))
    assert (found["widest"] <= 400, found["area"] > 250) == (True, True)
    assert found["labels"] == [f"ch{number}" for number in range(40)]
    texts, lefts, rights = zip(*found["ticks"], strict=True)
    assert len(set(texts)) == len(texts) > 1
    assert all(np.less(rights[:-1], lefts[1:]))


def test_a_click_on_a_row_shows_its_figure_and_its_name_as_text():
    scan({HOSTILE: noisy(300, 5), "quiet": noisy(300, 0)}, report="x.html")
    page = shown("x.html", "document.querySelector('tbody tr').click()")
    assert re.search(r"<dialog.*<h2>&lt;/script&gt;&lt;img.*<polygon", page)


def test_a_monitors_page_opens_with_what_a_shift_needs(command):
    night(1), night(2), night(3, level=2)
    command("monitor", "s", "run[12].h5", "-s=x", "--time=t")
    write_h5("run<b>.h5", y=[1, 2])
    command("monitor", "s", "run*.h5", "--report=x.html", code=2)
    head = re.search("<body>\n<header(.*)</header>", Path("x.html").read_text())[1]
    facts = (
        "Alarm",
        "3.998, written",
        "1 run added: run3.h5. Changes lie in them",
        "run&lt;b&gt;.h5",
    )
    assert all(fact in head for fact in facts)


def test_the_command_on_an_analysis_page_repeats_the_run(command):
    words = (
        write_h5("a b.h5", x=noisy(900), t=-np.arange(900)),
        "--time",
        "t",
        "--where",
        "x > -3",
        "--slope",
        "-s",
        "x",
        "--na=-9",
    )
    first = command("analyze", *words, "--report", "x.html").out
    page = Path("x.html").read_text()
    assert not re.search(r"(src|href)=.(?!data:)", page)
    repeated = shlex.split(html.unescape(re.search(r'id="command">(.*)</pre>', page)[1]))
    assert command(*repeated[1:]).out == first
