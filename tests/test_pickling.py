"""Results cross between processes."""

import pickle
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import pytest

import streamq
from tests.helpers import noisy
from tests.monitoring.nights import night

SERIES = {"rising": noisy(600, 5), "quiet": noisy(600, 0), "empty": noisy(600) * float("nan")}


def test_a_scan_returns_from_a_process_pool():
    scan = partial(streamq.scan, slope=True, every=200)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        (returned,) = pool.map(scan, [SERIES])
    own = scan(SERIES)
    assert returned.to_json() == own.to_json()
    assert (returned, returned.table) == (own, own.table)
    assert [row.series for row in returned.flagged] == ["rising"]


@pytest.mark.parametrize(
    "make",
    [
        lambda: streamq.analyze(SERIES["rising"], picture=True, every=200),
        lambda: streamq.ScanResult.from_json(streamq.scan(SERIES).to_json()),
        lambda: streamq.monitor("s", "run*.h5", "x"),
        lambda: streamq.monitor("s", "run*.h5", ["x", "t"], every="file"),
        lambda: streamq.monitor("s", "run*.h5", "x", by="t", where="x > 1e9"),
    ],
)
def test_every_kind_of_result(make):
    night(1), night(2)
    result = make()
    copy = pickle.loads(pickle.dumps(result))
    assert (copy, copy.to_json(), copy.table) == (result, result.to_json(), result.table)
