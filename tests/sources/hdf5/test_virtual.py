"""Virtual datasets that grow. HDF5 would read what their sources lack as zeros, or not at all."""

import os

import h5py
import numpy as np
import pytest
from h5py import h5d, h5p, h5s, h5t

from streamq import analyze
from tests.helpers import assert_analyzed, noisy, write_h5

X = noisy(400)


def space(length, *hyperslab):
    selected = h5s.create_simple((length,), (h5s.UNLIMITED,))
    start, count, stride, block = ((each,) for each in hyperslab)
    selected.select_hyperslab(start, count, stride, block)
    return selected


def virtual(*mappings):
    plist = h5p.create(h5p.DATASET_CREATE)
    for target, path, source in mappings:
        plist.set_virtual(target, path.encode(), b"x", source)
    with h5py.File("all.h5", "w") as file:
        h5d.create(file.id, b"x", h5t.IEEE_F64LE, h5s.create_simple((0,), (h5s.UNLIMITED,)), plist)
    return "all.h5"


@pytest.mark.parametrize("lengths", [(200, 200), (200, 199), (200, 150), (199, 200)])
def test_interleaved_sources(command, lengths):
    for i, length in enumerate(lengths):
        write_h5(f"{i}.h5", {"maxshape": (None,)}, x=X[i::2][:length])
    source = space(0, 0, 1, 1, h5s.UNLIMITED)
    path = virtual(*((space(0, i, h5s.UNLIMITED, 2, 1), f"{i}.h5", source) for i in range(2)))
    if 0 <= lengths[0] - lengths[1] <= 1:
        assert_analyzed(analyze(path), X[: sum(lengths)])
    else:
        assert f"{np.argmin(lengths)}.h5 is missing or too short" in command.error("analyze", path)


@pytest.mark.parametrize("number", [0, 2])
def test_numbered_sources(command, number):
    for i, part in enumerate(np.split(X, 4)):
        write_h5(f"run{i}.h5", x=part)
    path = virtual((space(0, 0, h5s.UNLIMITED, 100, 100), "run%b.h5", h5s.create_simple((100,))))
    assert_analyzed(analyze(path), X)
    write_h5(f"run{number}.h5", x=X[:70])
    assert f"run{number}.h5" in command.error("analyze", path)
    os.remove(f"run{number}.h5")
    assert f"run{number}.h5" in command.error("analyze", path)
