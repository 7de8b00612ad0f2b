import numpy as np
import pytest

from streamq import InputError, fit_trend

T = np.linspace(0, 5, 1200)
NOISE = 0.2 * np.random.default_rng(3).standard_cauchy(T.size)


def decay(t, height, rate):
    return height * np.exp(-rate * t)


def test_a_decay_in_cauchy_noise_with_an_offset():
    fit = fit_trend(decay, T, decay(T, 5, 1.2) + 7 + NOISE, [2, 0.5], length=100)
    assert fit.converged
    assert [*fit.parameters, fit.offset] == pytest.approx([5, 1.2, 7], rel=0.05)


def test_a_constant_in_the_model_is_set_by_the_median():
    x = decay(T, 5, 1.2) + 7 + NOISE
    fit = fit_trend(lambda t, a, b, c: decay(t, a, b) + c, T, x, [2, 0.5, 0], length=100)
    assert [*fit.parameters, fit.offset] == pytest.approx([5, 1.2, 7, 0], rel=0.05, abs=1e-9)


def test_rows_may_be_out_of_order_or_missing():
    x = decay(T, 5, 1.2) + NOISE
    shuffle = np.random.default_rng(0).permutation(T.size)
    fit = fit_trend(
        decay, np.append(T[shuffle], 1), np.append(x[shuffle], np.nan), [2, 1], length=50
    )
    assert np.array_equal(fit.parameters, fit_trend(decay, T, x, [2, 1], length=50).parameters)


@pytest.mark.parametrize(
    ("model", "times", "cause"),
    [(decay, T[1:], "must match"), (lambda t, a, b: np.log(-t), T, "not finite")],
)
def test_what_cannot_be_fitted(model, times, cause):
    with pytest.raises(InputError, match=cause):
        fit_trend(model, times, NOISE, [1, 1])
