"""A table as people save it gives the result of a clean one."""

import gzip
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from streamq import TrendResult, analyze
from tests.helpers import assert_analyzed, assert_same, noisy, run

X = noisy(60, 5).round(2)
TIMES = [datetime(2019, 12, 1) + timedelta(hours=37 * n) for n in range(60)][::-1]
CLEAN = "id,energy,site\n" + "".join(f"{n},{x},Zürich\n" for n, x in enumerate(X))
BODY = CLEAN.partition("\n")[2]

SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , ").replace("\n", " \n "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "quoted": '"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1],
    "quoted delimiters": CLEAN.replace("Zürich", '"Zürich, ""CH""\nEurope"'),
    "long quoted cells": CLEAN.replace("Zürich", '"Zürich' + "\n1,2,3" * 5 + '"'),
    "comments": "# run 7, 2020\n" + CLEAN.replace("\n7,", "\n# pause\n7,") + "# end\n",
    "title": "Calibration run 7\nExported 2020-01-31\n\n" + CLEAN,
    "header behind #": "# run 7\n# " + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n").replace("\n7,", "\n,,\n7,"),
    "letter case": CLEAN.replace("energy", " ENERGY"),
    "units": CLEAN.replace("energy", "Energy [keV]"),
    "fortran": "id energy\n" + "".join(f"1 {x:.6E}\n".replace("E", "D") for x in X),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "joined files": CLEAN.replace("\n30,", "\nid,energy,site\n30,"),
}


def write(content, path="data"):
    Path(path).write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("name", SAVED)
def test_a_saved_table(command, name):
    for series in ("energy", 2):
        assert_analyzed(command.analyze(write(SAVED[name]), "-s", series), X)


@pytest.mark.parametrize("text", [BODY, BODY.replace(",", ";").replace(".", ","), "Run 7\n" + BODY])
def test_no_header(text):
    assert_analyzed(analyze(write(text), 2, where="col1 >= 0"), X)


@pytest.mark.parametrize("title", ["", "energy\n", "# energy\n"])
def test_one_column(title):
    assert_analyzed(analyze(write(title + "\n".join(map(str, X)))), X)


@pytest.mark.parametrize("cell", ["", "NA", "nan", "N/A", "#N/A", "NULL", '""'])
def test_missing_cells(cell):
    result = analyze(write(CLEAN + f"60,{cell},x\n"), "energy")
    assert_analyzed(result, X)
    assert result.n_missing == 1


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M:%S.%f",
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%dT%H:%M+01:00",
        "%Y/%m/%d",
        "%d.%m.%Y %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%d-%b-%y",
        '"%B %d, %Y"',
        "%Y%m%dT%H%M%S",
        "%Y%m%d",
    ],
)
def test_dates(spelling):
    rows = (f"{time.strftime(spelling)},{x}\n" for time, x in zip(TIMES, X, strict=True))
    assert_analyzed(analyze(write("when,x\n" + "".join(rows)), time="when"), X[::-1])


def test_dates_in_a_table_of_spaces_and_in_a_cut():
    path = write("when x\n" + "".join(f"{time} {x}\n" for time, x in zip(TIMES, X, strict=True)))
    kept = [time >= datetime(2020, 1, 1) for time in TIMES]
    assert_analyzed(analyze(path, "x", time="when", where="when >= '2020-01-01'"), X[kept][::-1])


def test_long_integers_stay_exact():
    ranks = np.random.default_rng(0).integers(9, size=60)
    assert_analyzed(analyze(write("".join(f"{2**62 + rank}\n" for rank in ranks))), ranks)


def test_many_blocks_under_a_small_budget():
    x = noisy(200_000)
    lines = [f"{n},{value!r}\n" for n, value in enumerate(x.tolist())]
    lines[150_000] += "# a block that NumPy's parser cannot take\n"
    assert_same(analyze(write("".join(lines)), 2, memory="132MiB"), analyze(x))


@pytest.mark.parametrize("name", ["crlf", "gzip"])
def test_standard_input(name):
    content = Path(write(SAVED[name])).read_bytes()
    done = run("analyze", "-", "-s", "energy", "-o", "out.json", input=content, text=False)
    assert done.returncode == 0
    assert_analyzed(TrendResult.load("out.json"), X)
