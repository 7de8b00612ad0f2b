"""The leading eigenpairs of m: exact for short trials, and their limit for long ones."""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev, legendre

from streamq.core.arrays import Array

RANK = 6  # as in the paper. The eigenvalues that it leaves out add up to 9e-7
_GAUSS_NODES = 48  # twice as many move no eigenvalue by more than 1e-11 of itself


def exact_factors(n: int) -> tuple[Array, Array]:
    """The eigenvalues of one trial's m, and its eigenvectors (rows) scaled by their roots.

    m is a double running sum of the kernel 1/(1 − y·y'), with y = x². Eliminating a pivot from
    that kernel multiplies it by a Blaschke factor, so its Cholesky columns cost O(n) each.
    """
    y = ((2 * np.arange(1, n) - n) / n) ** 2
    remainder = np.ones(n - 1)
    columns = []
    while (diagonal := remainder**2 / (1 - y**2)).max() > 1e-13:
        pivot = y[diagonal.argmax()]
        remainder = remainder / (1 - y * pivot)
        columns.append(remainder * np.sqrt(1 - pivot**2))
        remainder = remainder * (y - pivot)
    running = np.zeros((len(columns), n))
    np.cumsum(columns, axis=1, out=running[:, 1:])
    factor = (2 * running - running[:, -1:]) * np.sqrt(2 / (n * (n - 1) ** 2))
    values, vectors = np.linalg.eigh(factor @ factor.T)
    return values[::-1][:RANK], vectors.T[::-1][:RANK] @ factor


def limit_factors(u: Array) -> tuple[Array, Array]:
    """The eigenvalues of the kernel χ₂(uv) on [0, 1], and its odd eigenfunctions at `u`.

    The functions (rows) are scaled by the roots of their eigenvalues.
    """
    values, series = _limit_series()
    terms = chebyshev.chebvander(2 * np.cbrt(1 - np.abs(u)) - 1, _GAUSS_NODES - 1)
    return values, np.sign(u) * (series.T @ terms.T)


@cache
def _limit_series() -> tuple[Array, Array]:
    """Nyström's method in s, where u = 1 − s³ smooths the logarithm at u = 1."""
    nodes, weights = legendre.leggauss(_GAUSS_NODES)
    s = (nodes + 1) / 2
    root_weights = np.sqrt(1.5 * weights) * s
    kernel = legendre_chi(np.outer(1 - s**3, 1 - s**3)) * root_weights
    values, vectors = np.linalg.eigh(root_weights[:, None] * kernel)
    values, vectors = values[::-1][:RANK], vectors[:, ::-1][:, :RANK]
    at_nodes = kernel @ vectors / np.sqrt(values)
    return values, np.linalg.solve(chebyshev.chebvander(nodes, _GAUSS_NODES - 1), at_nodes)


def legendre_chi(z: Array) -> Array:
    """χ₂(z) for 0 < z < 1. Importing SciPy's dilogarithm would double the start-up time."""
    mirrored = (1 - z) / (1 + z)
    small = np.minimum(z, mirrored)
    series = sum(small**power / power**2 for power in range(1, 41, 2))
    landen = np.pi**2 / 8 - np.log(z) * np.log(mirrored) / 2 - series
    return np.where(z <= mirrored, series, landen)
