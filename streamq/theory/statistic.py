"""The whole method, in one line.

Each value of a series has an order in time and a rank by size. Those pairs are the nonzero entries
of P. ⟨Q⟩ weighs each by the entry of m there, which is the dot product of two vectors of six
numbers. Everything in engine/ computes this same sum, faster and in bounded memory, and
tests/theory/test_statistic.py holds it to that.
"""

import numpy as np

from streamq.core.arrays import Array
from streamq.theory.basis import basis_for


def q_mean(order: Array, rank: Array, n: int, weight: Array | float = 1.0) -> float:
    """⟨Q⟩ of one trial of n values, from its (order, rank) pairs, which count from 0.

    A value that is tied with g − 1 others has g pairs, each with a `weight` of 1/g.
    """
    c = basis_for(n).at
    return float(np.sum(weight * c(order) * c(rank)))
