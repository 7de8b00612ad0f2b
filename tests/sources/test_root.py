"""A ROOT file is called damaged only if it is, and is listed without reading its values."""

import json
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import uproot

from streamq import analyze, scan
from tests.helpers import DATA, needs_data, noisy

OBJECTS = DATA.with_name("inputs") / "uproot-issue57.root"


def lengths(printed):
    return {each["name"]: each["length"] for each in json.loads(printed.out)}


def test_ls_counts_lists_and_reads_no_basket(command, monkeypatch):
    counts = np.arange(400) % 4
    columns = {"x": noisy(400), "hits": ak.unflatten(noisy(600), counts), "grid": np.ones((400, 3))}
    with uproot.recreate("x.root") as file:
        file.mktree("t", {"x": "f8", "hits": "var * float64", "grid": ("f8", (3,))})
        for _ in range(3):
            file["t"].extend(columns)
    monkeypatch.setattr(uproot.models.TBasket.Model_TBasket, "read_members", None)
    found = lengths(command("ls", "x.root", "--json"))
    assert (found["/t/x"], found["/t/hits"], found["/t/grid"]) == (1200, 1800, 3600)


@needs_data
def test_the_fields_of_lorentz_vectors(command):
    jets = uproot.open(OBJECTS)["outtree"].arrays(["selJet", "selJetB"])
    found = lengths(command("ls", OBJECTS, "--json"))
    assert found["/outtree/selJet.fE"] == found["/outtree/selJetB"] == ak.count(jets.selJetB)
    (row,) = scan(OBJECTS, "selJet.fE")
    assert row.median == pytest.approx(np.median(ak.flatten(jets.selJet.fE)))


@needs_data
def test_a_class_that_uproot_cannot_decode_is_left_out(command, monkeypatch):
    def fail(*_, **__):
        raise ValueError("the bytes do not fit the class")

    monkeypatch.setattr(uproot.interpretation.objects.AsStridedObjects, "basket_array", fail)
    assert "sel_lep and 1 more, which uproot cannot read" in command("ls", OBJECTS).err
    assert "cannot read" in scan(OBJECTS, "HT")[0].warnings[0]
    assert "not supported" in command.error("analyze", OBJECTS, "-s", "selJet.fE")


@needs_data
def test_a_damaged_basket_of_objects_is_damage(command):
    data = bytearray(OBJECTS.read_bytes())
    start = uproot.open(OBJECTS)["outtree/selJet"].member("fBasketSeek")[0] + 200
    data[start : start + 200] = bytes(200)
    Path("x.root").write_bytes(data)
    assert "damaged" in command.error("scan", "x.root")


def test_a_scan_does_not_open_a_tree_again_for_each_branch(monkeypatch):
    rng = np.random.default_rng(0)
    branches = {f"b{i}": rng.normal(size=200) + np.arange(200) * i / 2000 for i in range(100)}
    with uproot.recreate("wide.root") as file:
        file.mktree("events", dict.fromkeys(branches, "f8")).extend(branches)
    opened, real = [], uproot.open
    monkeypatch.setattr(uproot, "open", lambda *a, **k: opened.append(a[0]) or real(*a, **k))
    found = scan("wide.root", workers=1)
    assert len(opened) < 20  # once for each task
    assert all(file.closed for file in opened)
    assert sorted(each.z for each in found.results) == sorted(
        analyze(values).z for values in branches.values()
    )
