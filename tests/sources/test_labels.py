"""Labels that differ are different groups, and keep their spelling."""

from pathlib import Path

import h5py
import numpy as np
import pytest

from streamq import analyze, monitor, scan
from tests.helpers import noisy, write_h5

HALLS = ["Hall Ä", "Hall Ö", "Hall \x81", "Hall \x8d"]
CELLS = [name.encode("latin-1") for name in HALLS] * 100
X = noisy(400)


def in_npy(path):
    np.save(path, np.rec.fromarrays([X, np.array(CELLS)], names="x,hall"))


def in_csv(path):
    Path(path).write_bytes(
        b"x,hall\n" + b"".join(map(b"%r,%s\n".__mod__, zip(X.tolist(), CELLS, strict=True)))
    )


@pytest.mark.parametrize(
    ("path", "write"),
    [
        ("fixed.h5", lambda path: write_h5(path, x=X, hall=np.array(CELLS))),
        ("any.h5", lambda path: write_h5(path, x=X, hall=np.array(CELLS, h5py.string_dtype()))),
        ("a.npy", in_npy),
        ("a.csv", in_csv),
    ],
)
def test_labels_in_latin_1_stay_apart(path, write):
    write(path)
    for result in scan(path, "x", by="hall"), monitor("s", path, "x", by="hall"):
        assert {row.group: row.n_used for row in result} == dict.fromkeys(HALLS, 100)
    assert analyze(path, "x", where="hall == 'Hall Ö'").z == analyze(X[1::4]).z


def test_a_label_is_the_same_in_latin_1_and_in_utf_8():
    write_h5("run1.h5", x=X, hall=np.array(CELLS))
    write_h5("run2.h5", x=X, hall=np.array([name.encode() for name in HALLS] * 100))
    assert [row.n_used for row in scan("run?.h5", "x", by="hall")] == [200] * 4
