"""A scan's JSON is put together from its packed text, and must be that of its rows."""

import json

import numpy as np
import pytest

import streamq
from streamq.results.keys import BRIEF, keys_with
from streamq.scan_result import briefs_of
from tests.helpers import write_h5


@pytest.mark.parametrize("command", ["scan", "monitor"])
def test_the_text_and_the_briefs_are_those_of_the_rows(command):
    rng, rows = np.random.default_rng(0), np.arange(1200)
    x = rng.normal(size=rows.size) + 5 * (rows % 4 == 0) * (rows > 600)
    x[rows % 4 == 1] = np.nan
    columns = {'50% "é"\x1f],[%(z)s': x, "y": rng.poisson(3, rows.size), "g": rows % 4, "t": rows}
    path, options = write_h5("100%.h5", **columns), {"by": "g", "time": "t", "tolerance": "1%"}
    if command == "monitor":
        streamq.monitor("summary", path, **options)
        result = streamq.monitor("summary", "matches-nothing-*.h5")
    else:
        result = streamq.scan(path, **options)
    texts, briefs = list(result.json_lines())[1:-1], list(briefs_of(result))
    assert [json.loads(text.removesuffix(",")) for text in texts] == list(result)
    assert any(row.flagged for row in result) and any(row.error for row in result)
    for brief, row in zip(briefs, result, strict=True):
        assert brief.items() <= row.items()
        assert brief.keys() > {*keys_with(BRIEF, streamq.TrendResult), "q_value", "flagged"}
