"""The paper's definitions, written out slowly. Nothing here comes from streamq."""

import itertools
import math
from functools import cache

import numpy as np
from scipy.special import spence


def fold(x, trials=1, layout="interleaved"):
    """Lists of Python numbers, which compare exactly whatever their size."""
    values = x.tolist() if isinstance(x, np.ndarray) else list(x)
    n = len(values) // trials
    if layout == "interleaved":
        return [values[i : n * trials : trials] for i in range(trials)]
    return [values[i * n : (i + 1) * n] for i in range(trials)]


def population(trials, ties="average"):
    n = len(trials[0])
    P = np.zeros((n, n))
    for trial in trials:
        ranked = sorted(range(n), key=trial.__getitem__)
        rank = 0
        for _, group in itertools.groupby(ranked, trial.__getitem__ if ties == "average" else None):
            orders = list(group)
            P[orders, rank : rank + len(orders)] += 1 / len(orders)
            rank += len(orders)
    return P


def q_matrix(P, trials):
    """Equation 1 of the paper, in O(n⁴)."""
    n = len(P)
    Q = np.empty((n - 1, n - 1))
    for j, k in itertools.product(range(1, n), repeat=2):
        along = (P[:j, :k].sum() + P[j:, k:].sum()) / (j * k + (n - j) * (n - k))
        across = (P[:j, k:].sum() + P[j:, :k].sum()) / ((n - j) * k + j * (n - k))
        Q[j - 1, k - 1] = (along - across) * n / trials
    return Q


@cache
def weights(n):
    """m for one trial. Equation 1 is linear in P, so each cut adds its own weights."""
    cuts = np.arange(1.0, n)
    before = (np.arange(n)[:, None] < cuts).astype(float)
    after = 1 - before
    along = n / (np.outer(cuts, cuts) + np.outer(n - cuts, n - cuts))
    across = n / (np.outer(n - cuts, cuts) + np.outer(cuts, n - cuts))
    m = before @ (along @ before.T - across @ after.T)
    m += after @ (along @ after.T - across @ before.T)
    return m / (n - 1) ** 2


def statistic(x, trials=1, layout="interleaved", ties="average", times=None):
    """⟨Q⟩, its σ over all orderings within the trials, and the number of values used."""
    total = variance = used = 0
    times = range(len(x)) if times is None else times
    for trial, when in zip(fold(x, trials, layout), fold(times, trials, layout), strict=True):
        values = [value for value in trial if value == value]
        if (n := len(values)) > 1:
            # Value i at order j adds terms[j, i]. Hoeffding gives the variance of such a sum.
            terms = weights(n) @ population([values], ties).T
            when = [time for time, value in zip(when, trial, strict=True) if value == value]
            if len(set(when)) < n:  # equal times share their orders, as equal values share ranks
                terms = population([when]) @ terms
            total += n * np.trace(terms)
            variance += n * n * np.sum(terms**2) / (n - 1)
            used += n
    return total / max(used, 1), math.sqrt(variance) / max(used, 1), used


def every_q_mean(trials):
    """⟨Q⟩ for every ordering of every trial."""
    m = weights(len(trials[0]))
    each = [[np.sum(m * population([p])) for p in itertools.permutations(t)] for t in trials]
    return np.array([np.mean(choice) for choice in itertools.product(*each)])


def long_statistic(x):
    """⟨Q⟩ and σ of one trial too long for m, from m's limit χ₂(uv) in Legendre polynomials."""
    n = len(x)
    u = (2 * np.arange(n) + 1 - n) / n
    _, group, sizes = np.unique(x, return_inverse=True, return_counts=True)
    degree = 41
    nodes, masses = np.polynomial.legendre.leggauss(400)
    kernel = (spence(1 - np.outer(nodes, nodes)) - spence(1 + np.outer(nodes, nodes))) / 2
    norms = np.sqrt(2 * np.arange(degree + 1) + 1)
    at_nodes = np.polynomial.legendre.legvander(nodes, degree) * norms * masses[:, None] / 2
    core = (at_nodes.T @ kernel @ at_nodes)[1::2, 1::2] * 2 * n / (n - 1) ** 2
    side = (np.polynomial.legendre.legvander(u, degree) * norms)[:, 1::2]
    ranked = (np.add.reduceat(side, np.cumsum(sizes) - sizes) / sizes[:, None])[group]
    variance = np.trace(core @ (side.T @ side) @ core @ (ranked.T @ ranked)) / (n - 1)
    return np.sum(core * (side.T @ ranked)), math.sqrt(variance), n
