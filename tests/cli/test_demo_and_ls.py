import json
import shlex
from pathlib import Path

import h5py
import numpy as np

from tests.helpers import write_h5


def test_the_demo_shows_a_command_that_finds_its_drift(command):
    text = command("demo").out
    words = shlex.split(next(line for line in text.splitlines() if line.startswith("$ ")))[2:]
    assert command(*words).out in text
    result = command.analyze(*words[1:])
    assert result.slope_low < 0.002 < result.slope_high
    assert (result.trend, result.slope_units) == ("increasing", "keV/day")


def test_the_demo_keeps_a_file_of_its_name(command):
    Path("streamq-demo.h5").write_text("mine")
    assert command("demo").out == command("demo").out
    assert Path("streamq-demo.h5").read_text() == "mine"


def test_ls_shows_names_lengths_types_and_units(command):
    write_h5("x.h5", hits=np.zeros(7, [("tot", "u2"), ("xy", "f4", 2)]), scalar=1.0, text=[b"a"])
    with h5py.File("x.h5", "a") as file:
        file.create_dataset("run/energy", data=np.ones(5)).attrs["units"] = "keV"
    assert [line.split() for line in command("ls", "x.h5").out.splitlines()] == [
        ["name", "length", "type", "units"],
        ["/hits/tot", "7", "uint16"],
        ["/hits/xy[0]", "7", "float32"],
        ["/hits/xy[1]", "7", "float32"],
        ["/run/energy", "5", "float64", "keV"],
    ]
    assert "/hits/tot, /hits/xy[0]" in command.error("analyze", "x.h5")


def test_ls_of_text(command):
    Path("x.csv").write_text("when,site,depth [km]\n2020-01-31,a,1\n2020-02-01,b,2\n")
    assert json.loads(command("ls", "x.csv", "--json").out) == [
        {"name": "when", "length": 2, "type": "date", "units": None},
        {"name": "depth [km]", "length": 2, "type": "number", "units": "km"},
    ]
