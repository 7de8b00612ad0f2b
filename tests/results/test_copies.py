"""What `to_dict` returns is the caller's own."""

import numpy as np
import pytest

import streamq
from tests.helpers import noisy
from tests.monitoring.nights import night

STEP = noisy(600, 0) + 50 * (np.arange(600) > 300)


def empty(value):
    """Clear every dict and list, from the inside out."""
    if isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            empty(each)
        value.clear()


def with_an_alert(series):
    for number in range(1, 9):
        night(number, level=9 * (number == 8))
    return streamq.monitor("s", "run*.h5", series)


@pytest.mark.parametrize(
    "make",
    [
        lambda: streamq.analyze({"x": STEP}, define={"y": "2 * x"}, na=["-1"], picture=True),
        lambda: streamq.scan({"x": STEP}, define={"y": "2 * x"}),
        lambda: streamq.ScanResult.from_json(streamq.scan({"x": STEP}).to_json()),
        lambda: with_an_alert("x"),
        lambda: with_an_alert(["x", "t"]),
    ],
)
def test_editing_the_dict_leaves_the_result_as_it_was(make):
    result = make()
    copy, before = result.to_dict(), result.to_json()
    empty(copy)
    assert result.to_json() == before


def test_the_entries_of_a_copy_keep_their_attributes():
    assert streamq.analyze(STEP).to_dict()["changes"][0].row == 301
    assert streamq.scan({"x": STEP}).to_dict()["results"][0].steps[0].row == 301
