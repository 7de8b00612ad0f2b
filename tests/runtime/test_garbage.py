"""The command seldom collects garbage, so a cycle for each series would break the budget."""

import gc

import numpy as np
import pytest

import streamq
from tests.helpers import write_h5


def garbage_of(command, groups):
    rng, rows = np.random.default_rng(groups), np.arange(groups * 200)
    x = rng.normal(size=rows.size) + (rows % groups % 3) * (rows > rows.size / 2)
    x[rows % groups == 1] = np.nan
    write_h5(f"{groups}.h5", x=x, g=rows % groups, t=rows)
    first = [f"{groups}.summary"] * (command == "monitor")
    gc.collect()
    gc.disable()
    try:
        run = getattr(streamq, command)
        run(*first, f"{groups}.h5", "x", by="g", time="t", slope=True, rate=True)
        return gc.collect()
    finally:
        gc.enable()


@pytest.mark.parametrize("command", ["scan", "monitor"])
def test_a_series_leaves_no_cycle_behind(command):
    garbage_of(command, 3)  # the first call imports
    assert garbage_of(command, 44) < garbage_of(command, 4) + 40
