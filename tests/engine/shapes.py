"""Distributions that are hard on sampling, bins and packed keys."""

import numpy as np


def _spoiled(rng, base, share, others):
    return np.where(rng.random(base.size) < share, others, base)


def _between_samples(rng, n):
    """Nearly all of the series lies where evenly spread windows do not look."""
    x = 1e-9 * (rng.normal(size=n) + np.linspace(0, 0.1, n)) + 0.5
    phase = np.arange(n) * 1024 / n % 1
    return np.where(abs(phase - 0.5) < 0.07, rng.normal(size=n), x)


SHAPES = {
    "cauchy": lambda rng, n: rng.standard_cauchy(n) + np.linspace(0, 0.1, n),
    "float32": lambda rng, n: rng.normal(size=n).astype(np.float32),
    "sorted": lambda rng, n: np.sort(rng.normal(size=n)),
    "reversed": lambda rng, n: np.arange(n, 0, -1),
    "two values": lambda rng, n: rng.random(n) < np.linspace(0.3, 0.31, n),
    "one heavy value": lambda rng, n: _spoiled(rng, np.zeros(n), 0.01, rng.normal(size=n)),
    "counts": lambda rng, n: rng.poisson(3, n).astype(np.uint16),
    "rare counts": lambda rng, n: _spoiled(
        rng, rng.poisson(3, n), 1e-4, rng.integers(2**40, size=n)
    ),
    "rounded": lambda rng, n: np.round(rng.standard_cauchy(n), 1),
    "cluster": lambda rng, n: _spoiled(rng, 1 + 1e-12 * rng.normal(size=n), 0.01, -1e300),
    "two clusters": lambda rng, n: rng.integers(2, size=n) * 1e9 + 1e-3 * rng.normal(size=n),
    "all magnitudes": lambda rng, n: rng.normal(size=n) * 10 ** rng.uniform(-300, 300, n),
    "infinities": lambda rng, n: _spoiled(rng, rng.normal(size=n), 0.3, np.inf),
    "huge integers": lambda rng, n: rng.integers(2**64 - n, 2**64, n, dtype=np.uint64),
    "step": lambda rng, n: rng.normal(size=n) + 1e6 * (np.arange(n) > 0.9993 * n),
    "hidden drift": _between_samples,
    "fine drift": lambda rng, n: rng.integers(5000, size=n) + np.linspace(0, 0.5, n),
}


def shape(name, n):
    return SHAPES[name](np.random.default_rng(7), n)
