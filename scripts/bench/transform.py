"""The full Q-transform against two running sums, within this process."""

import time
import tracemalloc

import numpy as np

import streamq
from bench.timing import Run

LENGTH = 5000


def transform_runs() -> dict[str, Run]:
    """The memory is what each call allocates, with its result."""
    x = np.random.default_rng(0).normal(size=LENGTH)
    P = streamq.population_matrix(x)
    runs = {}
    calls = {"cumsum": lambda: P.cumsum(0).cumsum(1), "q_transform": lambda: streamq.q_transform(P)}
    for name, call in calls.items():
        started = time.perf_counter()
        call()
        seconds = time.perf_counter() - started
        tracemalloc.start()
        result = call()
        runs[name] = Run(seconds, tracemalloc.get_traced_memory()[1] / 2**20, "")
        tracemalloc.stop()
    if np.abs(streamq.inverse_q_transform(result, 1) - P).max() > 1e-6:
        raise SystemExit("q_transform gave a wrong result")
    return runs
