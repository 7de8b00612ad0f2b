"""The report, in a real browser."""

import html
import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from streamq import scan
from tests.helpers import noisy, write_h5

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


def test_ten_thousand_series_and_their_map():
    scan(np.random.default_rng(0).normal(size=(100, 100, 100)), report="x.html")
    assert os.path.getsize("x.html") < 10**7
    page = shown("x.html")
    assert (len(first_cells(page)), page.count("<canvas"), "10,000 of 10,000" in page) == (
        200,
        1,
        True,
    )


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
