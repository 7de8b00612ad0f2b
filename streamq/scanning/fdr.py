"""The false discovery rate, by the method of Benjamini and Hochberg.

SciPy has it, but importing scipy.stats takes 1 s and 68 MiB: more than a small scan, and more than
half of the least memory budget. The tests hold it to SciPy's.
"""

import numpy as np

from streamq.core.arrays import Array


def q_values(p_values: Array) -> Array:
    """The least false discovery rate at which each p-value counts.

    NaN stays, and is not counted.
    """
    order = p_values.argsort()[: np.count_nonzero(~np.isnan(p_values))]
    rates = p_values[order] * order.size / np.arange(1, order.size + 1)
    found = np.full(p_values.size, np.nan)
    found[order] = np.minimum.accumulate(rates[::-1])[::-1]
    return found
