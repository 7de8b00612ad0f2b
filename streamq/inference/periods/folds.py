"""A series folded at a period, which tells that period from its multiples and its aliases."""

import numpy as np

from streamq.core.arrays import Array

_PHASES = 24  # bins of a fold, which resolve a pulse of an hour in a day
_MOST_PERIODS = 7  # in a multiple that is tried, as a week has days
_FEWEST_FOLDS = 4  # of a multiple. With fewer, it would fold any slow change too
_CLEARLY_BETTER = 1.3  # times the χ² of a fold, which a period's own harmonics never add
_BY_CHANCE = 20  # χ², three standard deviations of that of a fold of noise
_SHIFTS = np.linspace(-0.5, 0.5, 9)  # of a frequency, in cycles over the record
# A period is not seen to repeat if this share of a multiple's rows lies within one such period.
_WITHIN_ONE_PERIOD = 0.8
_FOLDED_VALUES = 1 << 14  # they give a fold's χ² to a few percent, if the cycle shows at all
_ALIASES = 4  # multiples of the bins' frequency. Beyond them, under 1% of a cycle gets through
_BESIDE = np.r_[-6:-1, 2:7]  # cycles over the record, at which a line's background is taken
_A_LINE = 30  # times that background's median, which chance gives in under one record of 10,000


def best_multiple(times: Array, values: Array, frequency: float) -> float:
    """The frequency at which the values fold best: this one, or that of a multiple of its period.

    A multiple also wins if the rows come for just one period in each, as in a telescope's passes.
    """
    some = np.linspace(0, times.size - 1, min(times.size, _FOLDED_VALUES)).astype(np.intp)
    times, ordered, span = times[some] - times[0], np.sort(values[some]), times[-1] - times[0]
    ranks = sum(ordered.searchsorted(values[some], side) for side in ("left", "right"))
    scores = (ranks - np.mean(ranks)) / (np.std(ranks) or 1)

    def best_near(frequency: float) -> tuple[float, float]:
        return max((_explained(times * each, scores), each) for each in frequency + _SHIFTS / span)

    best, square = frequency, best_near(frequency)[0]
    for count in range(2, int(min(_MOST_PERIODS, frequency * span / _FEWEST_FOLDS)) + 1):
        if best == frequency and _is_seen_once(times * (frequency / count), count):
            return best_multiple(times, scores, frequency / count)
        if (found := best_near(frequency / count))[0] > _CLEARLY_BETTER * square + _BY_CHANCE:
            square, best = found
            exact = _explained(times * (frequency / count), scores)
            best = frequency / count if _CLEARLY_BETTER * exact > square else best
    return frequency if best == frequency else best_multiple(times, scores, best)


def true_frequency_of_arrivals(times: Array, frequency: float, bin_frequency: float) -> float:
    """The frequency at which rows bunch most, among those that equal bins cannot tell apart."""
    aliases = bin_frequency * np.arange(1, _ALIASES + 1)
    tried = np.concatenate([[frequency], aliases - frequency, aliases + frequency])

    def powers_at(frequencies: Array) -> Array:
        return np.array([abs(np.exp(2j * np.pi * each * times).sum()) ** 2 for each in frequencies])

    powers = powers_at(tried)
    powers[0] *= _CLEARLY_BETTER
    if not (best := int(powers.argmax())):
        return frequency
    # Every so-manyth row bunches by itself, in a broad band around the frequency of the bins.
    is_a_line = powers[best] > _A_LINE * np.median(powers_at(tried[best] + _BESIDE))
    return float(tried[best]) if is_a_line else frequency


def folded(cycles: Array, bins: int, weights: Array | None = None) -> Array:
    """The sum of the weights in each bin of phase. `cycles` are the times, in periods."""
    return np.bincount((cycles * bins).astype(np.intp) % bins, weights, bins)


def _explained(cycles: Array, scores: Array) -> float:
    """The χ² of the scores between bins of phase, less what noise gives."""
    counts = folded(cycles, _PHASES)
    squares = folded(cycles, _PHASES, scores) ** 2 / counts.clip(1)
    return float(squares.sum()) - np.count_nonzero(counts)


def _is_seen_once(cycles: Array, count: int) -> bool:
    """Whether nearly all the rows lie within one in `count` of the phases."""
    sums = np.tile(folded(cycles, _PHASES * count), 2).cumsum()
    return bool((sums[_PHASES:] - sums[:-_PHASES]).max() > _WITHIN_ONE_PERIOD * cycles.size)
