import h5py
import numpy as np
import pytest

from streamq import analyze
from tests.helpers import assert_analyzed, noisy

STORED = np.round(20 * noisy(300, 3)).clip(-128, 127).astype("i1")


def packed(path="x.nc", stored=STORED, **attributes):
    with h5py.File(path, "w") as file:
        file.create_dataset("x", data=stored).attrs.update(attributes)
    return path


def without(values, *marks):
    return np.where(np.isin(values, marks), np.nan, values)


@pytest.mark.parametrize(
    ("attributes", "meant"),
    [
        ({"_FillValue": np.int8(127)}, without(STORED, 127)),
        ({"missing_value": [127, -128], "_FillValue": [3]}, without(STORED, 127, -128, 3)),
        ({"_Unsigned": "true"}, STORED.view("u1")),
        ({"_Unsigned": "true", "_FillValue": np.int8(-128)}, without(STORED.view("u1"), 128)),
        ({"scale_factor": -0.5, "add_offset": 10}, STORED * -0.5 + 10),
        ({"scale_factor": [-2.0], "_FillValue": 127}, without(STORED, 127) * -2),
        ({"scale_factor": -2.0, "_Unsigned": "true"}, STORED.view("u1") * -2.0),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, dict) else "",
)
def test_the_values_that_netcdf_means(attributes, meant):
    path, middle = packed(**attributes), np.nanmedian(meant)
    result = analyze(path, slope=True)
    assert_analyzed(result, meant)
    assert result.slope == pytest.approx(analyze(meant, slope=True).slope, rel=1e-3)
    assert_analyzed(analyze(path, where=f"x > {middle}"), meant[meant > middle])
    assert_analyzed(analyze(path, diff=True), np.diff(meant.astype(float)))


def test_a_fill_value_leaves_long_integers_exact():
    ranks = np.random.default_rng(0).integers(9, size=200)
    assert_analyzed(analyze(packed(stored=2**62 + ranks, _FillValue=2**62)), without(ranks, 0))


def test_files_that_are_packed_differently():
    paths = [packed("a.nc", scale_factor=0.5), packed("b.nc", scale_factor=-1.0, add_offset=3.0)]
    assert_analyzed(analyze(paths), np.append(STORED * 0.5, 3.0 - STORED))


def test_files_in_different_units_are_refused(command):
    error = command.error("analyze", packed("a.nc", units="eV"), packed("b.nc", units="keV"))
    assert "'eV' in a.nc, but in 'keV' in b.nc" in error


def test_a_scale_that_is_no_number(command):
    assert "x.nc: /x has a scale_factor" in command.error("analyze", packed(scale_factor="big"))
