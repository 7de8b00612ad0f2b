import os
import re

import h5py
import numpy as np
import pytest

from tests import reference
from tests.helpers import noisy, write_h5

X = noisy(100).round()


@pytest.fixture(autouse=True)
def _series(_in_own_folder):
    write_h5("x.h5", x=X)


@pytest.mark.parametrize("layout", ["interleaved", "contiguous"])
@pytest.mark.parametrize("ties", ["average", "ordinal"])
def test_p_and_q_match_the_definition(command, layout, ties):
    words = "x.h5", "--trials", 7, "--layout", layout, "--ties", ties
    command("transform", *words, "-o", "out.h5")
    P = reference.population(reference.fold(X, 7, layout), ties)
    with h5py.File("out.h5") as file:
        np.testing.assert_allclose(file["P"], P, atol=1e-12)
        np.testing.assert_allclose(file["Q"], reference.q_matrix(P, 7), atol=1e-12)
        stored = [file.attrs[key] for key in ("format_version", "length", "trials", "layout")]
        assert stored == [1, 14, 7, layout]
        assert file.attrs["q_mean"] == pytest.approx(command.analyze(*words).q_mean, abs=1e-6)


def test_the_inverse_needs_only_q(command):
    command("transform", "x.h5", "--trials", 2, "-o", "out.h5")
    with h5py.File("out.h5", "a") as file:
        del file["P"]
    command("transform", "out.h5", "--inverse", "-o", "back.h5")
    with h5py.File("back.h5") as file:
        np.testing.assert_allclose(file["P"], reference.population(reference.fold(X, 2)), atol=1e-9)


def test_the_inverse_refuses_other_files_and_later_formats(command):
    assert "holds no Q" in command.error("transform", "x.h5", "--inverse", "-o", "back.h5")
    command("transform", "x.h5", "-o", "out.h5")
    with h5py.File("out.h5", "a") as file:
        file.attrs["format_version"] = 2
    assert "Upgrade" in command.error("transform", "out.h5", "--inverse", "-o", "back.h5")


def test_too_long_a_trial_is_refused_with_a_length_that_fits(command):
    write_h5("long.h5", x=noisy(100_000))
    words = "transform", "long.h5", "-o", "out.h5", "--memory", "150MiB"
    error = command.error(*words)
    assert "GiB of memory" in error
    assert not os.path.exists("out.h5")
    command(*words, *re.search(r"--length \d+", error)[0].split())


def test_missing_values(command):
    write_h5("gaps.h5", x=np.append(np.nan, X))
    assert "length 100" in command("transform", "gaps.h5", "-o", "out.h5").out
    assert "missing" in command.error("transform", "gaps.h5", "--trials", 2, "-o", "out.h5")


def test_a_failure_leaves_the_old_output_and_the_input(command, monkeypatch):
    assert "is an input" in command.error("transform", "x.h5", "-o", "x.h5")
    command("transform", "x.h5", "-o", "out.h5")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    assert "no room" in command.error("transform", "x.h5", "--trials", 5, "-o", "out.h5", code=4)
    assert sorted(os.listdir()) == ["out.h5", "x.h5"]
    with h5py.File("out.h5") as file:
        assert file["P"].shape == (100, 100)
