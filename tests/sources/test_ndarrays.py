import os

import numpy as np
import pandas as pd
import pytest

from streamq import InputError, analyze
from tests.helpers import assert_analyzed, noisy

X = noisy(300)
MATRIX = np.column_stack([-X, X, -X])


@pytest.mark.parametrize(
    ("array", "name"),
    [
        (X.astype(">f8"), None),
        (X[None], None),
        (MATRIX, "[1]"),
        (np.asfortranarray(MATRIX), "values[1]"),
        (np.rec.fromarrays([X > 0, X], names="flag,x"), "x"),
    ],
    ids=["vector", "row", "matrix", "fortran", "records"],
)
def test_npy_is_known_by_its_content(array, name):
    with open("data.csv", "wb") as file:
        np.save(file, array)
    assert_analyzed(analyze("data.csv", name), X)


def test_npy_that_cannot_be_read(command):
    np.save("objects.npy", np.array([{}, {}]))
    np.save("short.npy", X)
    os.truncate("short.npy", 1000)
    for path in ("objects.npy", "short.npy"):
        assert f"{path} is truncated or damaged, or holds Python" in command.error("analyze", path)


@pytest.mark.parametrize("form", [list, tuple, pd.Series, lambda x: x.repeat(2)[::2], np.vstack])
def test_any_sequence(form):
    assert_analyzed(analyze(form(X)), X)


@pytest.mark.parametrize("data", [MATRIX, X * 1j, [[1], [1, 2]], None, 5, {"a": 1}, [1, "a"]])
def test_what_is_no_series(data):
    with pytest.raises(InputError, match="Pass"):
        analyze(data)
