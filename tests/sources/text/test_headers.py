"""Each name stays with its own column, or the doubt is named."""

import random
from pathlib import Path

import pytest

from streamq import InputError, analyze
from tests.helpers import assert_analyzed, noisy

X = (20 + noisy(300, 5).clip(-9, 9)).round(2)


def table(above, row):
    lines = (row(n, x) if callable(row) else row.format(n=n, m=n + 1, x=x) for n, x in enumerate(X))
    Path("data").write_text(above + "\n" + "\n".join(lines) + "\n")
    return "data"


CLEAR = {
    "title": ("# Temp log\n# day  temp (deg C)", "{n} {x}"),
    "title with no mark": ("Temp log\nday temp (deg C)", "{n} {x}"),
    "commented units": ("# day temp\n# (d) (deg C)\n# ------", "{n} {x}"),
    "introduced": ("# Columns: day temp", "{n} {x}"),
    "flags": ("day,temp,b", "{n},{x},5.5,ok"),
    "flags by spaces": ("day temp", "{n} {x} ok"),
    "late flags": ("day temp", lambda n, x: f"{n} {x} {'*' * (n > 250)}"),
    "early flags": ("day temp", lambda n, x: f"{n} {x} {'P' * (n < 250)}"),
    "R": ('"temp" "b"', '"{m}" {x} 5.5'),
    "R with words": ('"temp","site"', '"{m}",{x},"a"'),
    "R with one column": ('"temp"', '"{m}" {x}'),
    "TOA5": (
        '"TOA5","hut","CR1000"\n"TIMESTAMP","RECORD","temp"\n"TS","RN","Volts"\n"","","Avg"',
        '"2021-03-01 00:00:00",{n},{x}',
    ),
    "RDB": ("# USGS\nagency\tday\ttemp\tcode\n5s\t20d\t14n\t10s", "USGS\t{n}\t{x}\tA"),
    "ERDDAP": ("lat,temp\ndegrees_north,degree_C", "{n},{x}"),
    "LabVIEW": (
        "Logger\t\nChannels\t1\t\n***End***\t\t\nX_Value\ttemp\tComment",
        lambda n, x: f"{n}\t{x}" + "\tthe door" * (n == 7),
    ),
}
DOUBTFUL = {
    "samples": ("time,temp,samples", lambda n, x: f"{n},{x}" + ",7" * (2 + n % 5)),
    "R with no quotes": ("temp b", "{m} {x} 5.5"),
    "a later comment": ("# day temp\n# made by the night shift", "{n} {x}"),
    "units that are not known": ("day,temp\nsols,warmth", "{n},{x}"),
}


@pytest.mark.parametrize("name", CLEAR | DOUBTFUL)
def test_the_right_column(name):
    result = analyze(table(*(CLEAR | DOUBTFUL)[name]), "temp")
    assert_analyzed(result, X)
    assert any("line" in warning for warning in result.warnings) == (name in DOUBTFUL)


@pytest.mark.parametrize("name", CLEAR)
def test_ls_agrees(command, name):
    assert "\ntemp" in command("ls", table(*CLEAR[name])).out


@pytest.mark.parametrize(
    ("name", "units"),
    [("title", "deg C"), ("TOA5", "Volts"), ("RDB", None), ("ERDDAP", "degree_C")],
)
def test_units(name, units):
    assert analyze(table(*CLEAR[name]), "temp").units == units


@pytest.mark.parametrize(
    ("above", "row"),
    [
        ("# Temp log", "{n} {x}"),
        ("Temp readings", "{n} {x}"),
        ("# temp of cell", "{n} 1.5 {x}"),
        ("# temp trace\n# the day, and temp in C", "{n} {x}"),
        ("date temp", "2020 1 {m} {x}"),
        ("temp b", "{m} {x} ok"),
    ],
)
def test_names_that_cannot_be_trusted_are_refused(above, row):
    with pytest.raises(InputError):
        analyze(table(above, row), "temp")
    column = row.split().index("{x}") + 1
    assert_analyzed(analyze("data", column), X)


@pytest.mark.parametrize(
    ("above", "row", "series"),
    [
        ("0", "{x}", None),
        ("0,1", "{x},{x}", "col2"),
        ("400,410", "{x},{x}", "410"),
        ("t,400,410", "{n},{x},1", "400"),
    ],
)
def test_a_header_of_numbers(above, row, series):
    assert_analyzed(analyze(table(above, row), series), X)


def test_a_very_wide_table(command):
    Path("data").write_text("".join(f"{x}" + ",1" * 300_000 + "\n" for x in X[:9]))
    assert_analyzed(analyze("data", 1, memory="256MiB"), X[:9])
    assert "raise --memory" in command.error("analyze", "data", "-s", 1, "--memory", "150MiB")


PIECES = [
    *',;\t |"#*()[]\n\n\n-.:',
    "1",
    "2.5",
    "1,5",
    "x",
    "temp",
    "NA",
    "2020-01-31",
    "12:00",
    "TOA5",
]
PIECES += ["1e999", "9" * 30, "é", "²", "٣", "\r", "\0", "5s", "<1", "0"]
CUTS = [
    *"()<>`'\"[]:,",
    "==",
    "!=",
    "and",
    "or",
    "not",
    "temp",
    "col1",
    "1",
    "1e9999",
    "-inf",
    "true",
]
CUTS += ["'2020-01-31'", "'0001-01-01T00:00+9'", "9" * 30, "²", "٣", "day", "x[:]"]


@pytest.mark.parametrize("seed", range(4))
def test_any_text_gives_a_result_or_an_input_error(seed):
    rng, outcomes = random.Random(seed), set()
    for _ in range(150):
        text = Path(table(*rng.choice(list((CLEAR | DOUBTFUL).values())))).read_text()
        text = text[: rng.choice([0, 30, 90, 400])]
        for _ in range(rng.randrange(6)):
            at = rng.randint(0, len(text))
            text = text[:at] + "".join(rng.choices(PIECES, k=3)) + text[at + rng.randrange(3) :]
        Path("data").write_text(text)
        words = ["temp", ">", "1", "or", "col1", "<", "9"]
        words[rng.randrange(7)] = "".join(rng.choices(CUTS, k=rng.randint(1, 2)))
        where, time = rng.choice([None, " ".join(words)]), rng.choice([None, None, 1])
        try:
            outcomes.add(
                type(analyze("data", rng.choice(["temp", 2, None]), where=where, time=time))
            )
        except InputError:
            outcomes.add(InputError)
    assert len(outcomes) == 2
