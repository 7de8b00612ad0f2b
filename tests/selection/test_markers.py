from pathlib import Path

import h5py
import numpy as np
import pytest

from streamq import analyze
from tests.helpers import assert_analyzed, tiny_budget, write_h5

pytestmark = pytest.mark.usefixtures("binning_short_series")
RNG = np.random.default_rng(0)
X = (20 + RNG.normal(size=400)).round(2)


def marked(marker, dtype="f8"):
    return np.append(X, [marker] * 5).astype(dtype)


def about_markers(result):
    return [warning for warning in result.warnings if "--na" in warning]


@pytest.mark.parametrize("options", [{}, {"method": "histogram"}, {"trials": 5}, {"diff": True}])
@pytest.mark.parametrize(
    ("marker", "dtype"),
    [("-999", "i2"), ("9999.9", "f4"), ("99.9", "f8"), ("1e+20", "f4"), ("0", "f8")],
)
def test_the_warning_names_what_declares_the_marker(marker, dtype, options):
    x = marked(float(marker), dtype)
    with tiny_budget(64):
        (warning,) = about_markers(analyze(x, **options))
    assert warning.endswith(f"--na={marker}")
    declared = analyze(x, na=marker)
    assert_analyzed(declared, x[:400])
    assert not about_markers(declared)


@pytest.mark.parametrize(
    "x",
    [
        RNG.poisson(3, 5000),
        RNG.integers(1000, size=5000),
        RNG.integers(-99, 100, size=5000),
        RNG.integers(2, size=500),
        RNG.integers(-1, 2, size=500),
        RNG.standard_cauchy(5000).round(),
        RNG.exponential(size=5000) * (RNG.random(5000) < 0.3),
    ],
)
def test_honest_extremes_get_no_warning(x):
    assert not about_markers(analyze(x))


def test_a_marker_in_packed_values():
    with h5py.File("x.h5", "w") as file:
        file.create_dataset("x", data=marked(-999, "i2")).attrs["scale_factor"] = np.float32(0.1)
    assert about_markers(analyze("x.h5"))[0].endswith("--na=-99.9")
    assert analyze("x.h5", na=-99.9).n_missing == 5


def test_a_marker_in_the_time():
    write_h5("x.h5", x=marked(50), t=np.append(np.arange(400), [-9999] * 5))
    assert any("--na=-9999" in each for each in analyze("x.h5", "x", time="t").warnings)
    assert_analyzed(analyze("x.h5", "x", time="t", na=[-9999]), X)


def test_words_and_numbers_in_text(command):
    cells = ["gap", "-999.0", "****", *X, "gap", "no data"]
    Path("x.csv").write_text("n,x\n" + "".join(f"{n},{cell}\n" for n, cell in enumerate(cells)))
    assert "--na" in command.error("analyze", "x.csv", "-s", "x")
    result = command.analyze("x.csv", "-s", "x", "--na", "gap", "--na", -999, "--na", "no data")
    assert_analyzed(result, X)
    assert analyze(result.inputs, **result.options) == result


def test_a_limit_is_not_called_missing(command):
    Path("x.csv").write_text("n,x\n0,1.5\n1,<0.05\n2,0.7\n3,0.2\n")
    error = command.error("analyze", "x.csv", "-s", "x")
    assert "limit" in error
    assert "NA" not in error.upper()
