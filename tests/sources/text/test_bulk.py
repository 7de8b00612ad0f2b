"""pyarrow's reader gives the results and the errors of the plain one."""

import random
from pathlib import Path

import pytest

from streamq import InputError, analyze
from streamq.sources.text import bulk, decoding, parsing
from tests.helpers import noisy

ODD_ROWS = [
    *(
        "# note,1,2",
        ",,",
        "",
        "when,x,site",
        "{t},{x}",
        "{t},{x},a,b",
        "{t},,a",
        ",{x},a",
        "{t}, {x} ,a",
    ),
    *(
        "{t},-,a",
        "{t},inf,a",
        "{t},+Infinity,a",
        "{t},0x10,a",
        "{t},1_0,a",
        "{t},1e999,a",
        "{t},nan(1),a",
    ),
    *(
        "{t},9007199254740993,a",
        '{t},"{x}",a',
        '{t},{x},"a\n1,2,b"',
        '{t},{x},a"b',
        "{t},gap,a",
        "{t},1.,a",
    ),
    *(
        "2020-01-01 05,{x},a",
        "2020-01-01,{x},a",
        "2020-02-30,{x},a",
        "2020-01-01T24:00,{x},a",
        "{t}Z,{x},a",
    ),
    *(
        "{t}+01:00,{x},a",
        "{t}.1234567,{x},a",
        "2900-01-01 00:00:00.1234567,{x},a",
        "0000-01-01,{x},a",
    ),
]


def outcome():
    try:
        result = analyze("x.csv", "x", time="when", na="gap")
    except InputError as error:
        return str(error)
    return result.q_mean, result.n_used, result.n_missing, result.warnings


@pytest.mark.parametrize("suffix", ["", "Z", ".000000001"])
@pytest.mark.parametrize("odd", ODD_ROWS)
def test_the_same_outcome(odd, suffix, monkeypatch):
    rows = [
        {"t": f"2020-01-01 {n // 60:02}:{n % 60:02}:00", "x": x} for n, x in enumerate(noisy(400))
    ]
    lines = [f"{row['t']}{suffix},{row['x']},a" for row in rows]
    at = random.Random(odd).randrange(250, 400)
    lines[at] = odd.format(**rows[at])
    Path("x.csv").write_text("when,x,site\n" + "\n".join(lines))
    plain, taken, read = outcome(), [], bulk.BulkReader.read
    monkeypatch.setattr(decoding, "_BLOCK_CHARACTERS", 100)
    monkeypatch.setattr(parsing, "_BLOCKS_IN_BULK", 9)
    monkeypatch.setattr(bulk.BulkReader, "read", lambda *a: taken.append(read(*a)) or taken[-1])
    assert outcome() == plain
    assert any(taken)
