import errno
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
import pytest

from streamq import analyze
from tests.helpers import DATA, assert_analyzed, assert_same, needs_data, noisy, run, write_h5

X = noisy(300)
WRITER = """
import sys, h5py, numpy
with h5py.File("x.h5", "w", libver="latest") as file:
    file.create_dataset("x", data=numpy.arange(300), maxshape=(None,))
    if sys.argv[1] == "swmr":
        file.swmr_mode = True
    file.flush()
    print(flush=True)
    sys.stdin.read()
"""


def virtual(path="data/all.h5", rows=300):
    Path("data").mkdir(exist_ok=True)
    layout = h5py.VirtualLayout((rows,), "f8")
    for part in range(3):
        write_h5(f"data/part{part}.h5", x=X[100 * part :][:100])
        layout[100 * part : 100 * (part + 1)] = h5py.VirtualSource(f"part{part}.h5", "x", (100,))
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("x", layout, fillvalue=0)
    return path


@contextmanager
def writer(mode):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", WRITER, mode], **pipes) as process:
        process.stdout.readline()
        yield


def test_a_virtual_dataset():
    assert_analyzed(analyze(virtual()), X)


@pytest.mark.parametrize(
    "spoil",
    [
        os.remove,
        lambda path: write_h5(path, other=X),
        lambda path: write_h5(path, x=X[:50]),
        lambda path: os.truncate(path, 1000),
    ],
    ids=["gone", "renamed", "short", "truncated"],
)
def test_a_spoiled_virtual_source_is_named(command, spoil):
    path = virtual()
    spoil("data/part1.h5")
    assert "part1.h5" in command.error("analyze", path)


def test_a_virtual_source_is_an_input(command):
    assert "is an input" in command.error("analyze", virtual(), "-o", "data/part2.h5")


def test_what_was_never_written_gets_a_warning():
    assert "20 of its values were never written" in analyze(virtual(rows=320)).warnings[0]
    with h5py.File("x.h5", "w") as file:
        file.create_dataset("x", (4096,), "f8", chunks=(1024,), compression=1)[:300] = X
        file.create_dataset("nothing", (100,), "f8")
    result = analyze("x.h5", "x")
    assert "3 of its 4 chunks were never written" in result.warnings[0]
    assert_same(result, analyze(np.append(X, np.zeros(3796))))
    assert "never written" in analyze("x.h5", "nothing").warnings[0]


def test_links(command):
    write_h5("other.h5", y=X)
    with h5py.File("x.h5", "w") as file:
        file["outside"] = h5py.ExternalLink("other.h5", "/y")
        file["gone"], file["loose"] = h5py.ExternalLink("gone.h5", "/y"), h5py.SoftLink("/nowhere")
        file["loop"], file["root"] = h5py.SoftLink("/loop"), file["/"]
    assert_analyzed(command.analyze("x.h5"), X)
    for name, target in (("gone", "gone.h5"), ("loose", "/nowhere"), ("loop", "/loop")):
        error = command.error("analyze", "x.h5", "-s", name)
        assert "broken link" in error
        assert target in error


@pytest.mark.parametrize("share", [0.01, 0.5, 0.99])
def test_a_truncated_file(command, share):
    os.truncate(write_h5("x.h5", x=X), int(share * os.path.getsize("x.h5")))
    assert "x.h5 is truncated" in command.error("analyze", "x.h5")


@pytest.mark.parametrize("options", [{"fletcher32": True}, {"compression": "gzip"}], ids=str)
def test_a_damaged_chunk(command, options):
    with h5py.File(write_h5("x.h5", options | {"chunks": (2000,)}, x=noisy(6000))) as file:
        offset = file["x"].id.get_chunk_info(1).byte_offset
    with open("x.h5", "r+b") as file:
        file.seek(offset + 500)
        file.write(b"damage")
    assert "x.h5 is damaged" in command.error("analyze", "x.h5")


def test_random_damage_never_gives_a_traceback(command):
    table = np.rec.fromarrays([X, X], names="x,y")
    whole = Path(write_h5("x.h5", {"compression": 1}, **{"g/t": table, "u": X})).read_bytes()
    rng = np.random.default_rng(0)
    for at in rng.integers(8, 4000, 150).tolist():
        Path("x.h5").write_bytes(whole[:at] + bytes([whole[at] ^ 0xFF]) + whole[at + 1 :])
        for words in (["ls", "x.h5"], ["analyze", "x.h5", "-s", "/g/t/y", "--stop", 300]):
            command(*words, code=(0, 2))


@needs_data
def test_a_missing_filter_is_named(command):
    path = DATA / "fast5_ont_vbz.fast5"
    name = command("ls", path).out.splitlines()[1].split()[0]
    error = command.error("analyze", path, "-s", name)
    assert "filter 32020" in error
    assert "HDF5_PLUGIN_PATH" in error


@needs_data
def test_the_remedy_for_blosc_is_hdf5plugin():
    Path("hdf5plugin.py").write_text("raise ImportError")
    words = "analyze", DATA / "pytables_blosc_silab_hits.h5", "-s", "/Hits/tot"
    done = run(*words, env=os.environ | {"PYTHONPATH": "."})
    assert done.returncode == 2
    assert "filter 32001" in done.stderr
    assert "pip install hdf5plugin" in done.stderr


def test_a_file_system_without_locks(monkeypatch):
    path, opened = write_h5("x.h5", {"chunks": True}, x=X), h5py.File.__init__

    def open_unless_locking(self, name, *args, **options):
        if isinstance(name, str) and options.get("locking") is not False:
            raise OSError(errno.ENOSYS, "unable to lock file")
        opened(self, name, *args, **options)

    monkeypatch.setattr(h5py.File, "__init__", open_unless_locking)
    assert_analyzed(analyze(path), X)


def test_a_file_that_a_writer_holds(command):
    with writer("plain"):
        assert "x.h5 is open for writing" in command.error("analyze", "x.h5")


def test_a_file_that_a_swmr_writer_holds(command):
    with writer("swmr"):
        result = command.analyze("x.h5")
    assert_analyzed(result, np.arange(300))
    assert "still being written" in result.warnings[0]
