"""An error or a warning says what to do, and doing that works."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

from tests.helpers import noisy, write_h5

COLUMNS = {"x": noisy(400), "a-b": noisy(400, seed=1), "wind speed": np.linspace(0, 9, 400)}


@pytest.fixture(params=["csv", "parquet", "h5"])
def path(request):
    if request.param == "h5":
        return write_h5("x.h5", **{f"events/{name}": each for name, each in COLUMNS.items()})
    getattr(pd.DataFrame(COLUMNS), f"to_{request.param}")(f"x.{request.param}", index=False)
    return f"x.{request.param}"


@pytest.mark.parametrize(("written", "meant"), [("a-b", "a-b"), ("wind_speed", "wind speed")])
def test_a_name_that_needs_backticks(command, path, written, meant):
    for words in ["-s=x", f"--where={written} > 1"], ["-s=y", f"--define=y = 2 * {written}"]:
        assert f"in backticks, as `{meant}`" in command.error("analyze", path, *words)
    result = command.analyze(path, "-s=x", f"--where=`{meant}` > 1")
    assert result.n_used == np.sum(COLUMNS[meant] > 1)


@pytest.mark.parametrize("cut", ["wind speed > 1", '"wind speed" > 1', "wind (m/s) > 1"])
def test_such_a_name_that_breaks_the_syntax(command, cut):
    assert "`backticks`" in command.error("analyze", write_h5("x.h5", **COLUMNS), "--where", cut)


def test_a_name_outside_an_expression_needs_none(command, path):
    assert "backticks" not in command.error("analyze", path, "-s=wind_speed", "--where=x > 0")


def test_a_continuous_within(command, path):
    error = command.error("analyze", path, "-s=x", "--within=wind speed")
    remedy = shlex.split(
        re.search("(--define '.*') and group by bin", error)[1].replace("WIDTH", "2")
    )
    assert command.analyze(path, "-s=x", *remedy, "--within=bin").trials == 5


def test_a_within_that_is_nearly_continuous(command):
    path = write_h5("x.h5", x=noisy(400), g=np.arange(400).clip(0, 379))
    result = command.analyze(path, "-s=x", "--within=g")
    assert any(each.startswith("379 of the 400 rows are alone") for each in result.warnings)
