"""What cannot be read for certain is an error, and never a guess."""

import gzip
from pathlib import Path

import pytest

from streamq.sources.text.decoding import LONGEST_LINE
from tests.helpers import assert_analyzed


def table(rows, spoiled=None):
    lines = ["id,x"] + [f"{row},{row % 7}.5" for row in range(rows)]
    for number, line in (spoiled or {}).items():
        lines[number - 1] = line
    Path("x.csv").write_text("\n".join(lines) + "\n")
    return "x.csv"


@pytest.mark.parametrize("line", [2, 3, 150, 20_000, 30_001])
@pytest.mark.parametrize("row", ["1,oops", "1,1.5.2", "1,1_000", "1,2,3", "1", '1,"2'])
def test_a_bad_row_is_reported_with_its_line(command, line, row):
    assert f"x.csv, line {line}:" in command.error("analyze", table(30_000, {line: row}), "-s", "x")


@pytest.mark.parametrize("first", ["1,oops", "1,2.5x", "oops,2.5"])
def test_a_bad_first_row_is_not_taken_for_a_header(command, first):
    assert "line 1:" in command.error("analyze", table(50, {1: first}), "-s", 2)


def test_day_or_month_first(command):
    Path("x.csv").write_text("when,x\n01/03/2020,1\n02/02/2020,2\n03/01/2020,4\n")
    words = "x.csv", "--time", "when"
    assert "--date-order" in command.error("analyze", *words)
    assert_analyzed(command.analyze(*words, "--date-order", "day-first"), [4, 2, 1])
    assert_analyzed(command.analyze(*words, "--date-order", "month-first"), [1, 2, 4])
    Path("y.csv").write_text("when,x\n13/03/2020,9\n")
    assert_analyzed(command.analyze("y.csv", *words), [4, 2, 1, 9])


def test_two_columns_or_a_decimal_comma(command):
    Path("x.csv").write_text("1,5\n1,25\n0,75\n")
    assert "--decimal" in command.error("analyze", "x.csv", "-s", 1)
    assert_analyzed(command.analyze("x.csv", "--decimal", ","), [1.5, 1.25, 0.75])
    assert_analyzed(command.analyze("x.csv", "-s", 1, "--delimiter", ","), [1, 1, 0])


def test_a_fraction_or_thousands(command):
    Path("x.tsv").write_text("id\tx\n1\t1,500\n2\t900\n3\t2,100\n")
    assert "--decimal" in command.error("analyze", "x.tsv", "-s", "x")
    assert_analyzed(command.analyze("x.tsv", "-s", "x", "--decimal", "."), [1500, 900, 2100])


def test_a_name_that_fits_two_columns(command):
    Path("x.csv").write_text("x,x\n1,2\n3,4\n")
    assert "col1 or col2" in command.error("analyze", "x.csv", "-s", "x")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"1" * (2 * LONGEST_LINE), "limit"),
        (gzip.compress(b"1.5\n2.5\n" * 99_999)[:-20], "truncated"),
        (bytes(range(256)), "not HDF5, .npy or text"),
        (b"\x0e\x03\x13\x01" + bytes(99), "HDF4"),
        (b"PK\x03\x04" + bytes(99), "xlsx"),
        (b"", "at least two"),
        (b"x\n", "no numeric series"),
        (b"name\nann\nbo\ncy\ndi\n", "no numeric series"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_files_that_hold_no_table(command, content, cause):
    Path("data").write_bytes(content)
    error = command.error("analyze", "data")
    assert error.startswith("streamq: data")
    assert cause in error


@pytest.mark.parametrize("line", [3, 21, 20_000])
def test_the_nuls_of_a_power_cut(command, line):
    hole = "\0" * 2000
    for spoiled in f"{hole}7,1.5", f"{hole}\n7,1.5":
        result = command.analyze(table(30_000, {line: spoiled}), "-s", "x")
        assert result.n_used == 30_000
        assert f"line {line}: there are NUL bytes" in result.warnings[0]
    for spoiled in f"7,1.{hole}5", f"7,1.{hole}8,2.5":
        error = command.error("analyze", table(30_000, {line: spoiled}), "-s", "x")
        assert f"line {line}:" in error
        assert "NUL bytes" in error
