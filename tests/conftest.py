import atexit
import gc
import os
import shutil
import tempfile

from streamq.cli.startup import reuse_freed_memory, tune_numpy

tune_numpy(os.environ)  # before NumPy loads: its threads would only fight the other tests'

# Jedi, matplotlib, pynwb and Chromium keep caches in the home folder, which workers would share and
# half write. So each process has a home of its own, from before any of them loads.
os.environ.setdefault("USERS_HOME", os.path.expanduser("~"))
os.environ["HOME"] = tempfile.mkdtemp(prefix="streamq-tests-")
os.environ["HYPOTHESIS_STORAGE_DIRECTORY"] = os.path.join(os.environ["HOME"], "hypothesis")
atexit.register(shutil.rmtree, os.environ["HOME"], ignore_errors=True)
for name in ("XDG_CACHE_HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME", "MPLCONFIGDIR"):
    os.environ.pop(name, None)
# Without these, each of a few hundred commands would compile the package again, and this process
# would fault in the pages of every large array.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
reuse_freed_memory()
# Dask's servers would otherwise profile themselves, and wake fifty times a second.
os.environ["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"] = "False"
os.environ["DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL"] = "1s"

import pytest  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

from streamq import TrendResult, analyze  # noqa: E402
from streamq.cli.main import main  # noqa: E402

pytest.register_assert_rewrite("tests.helpers")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("EXAMPLES", 100)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.collect()
    gc.freeze()  # or every full collection would walk through all the imported libraries
    gc.set_threshold(20_000)


class Command:
    """The command, run in this process."""

    def __init__(self, capsys):
        self._capsys = capsys

    def __call__(self, *words, code=0):
        returned = main(list(map(str, words)))
        printed = self._capsys.readouterr()
        assert returned in (code if isinstance(code, tuple) else (code,)), printed.err
        return printed

    def analyze(self, *words):
        return TrendResult.from_json(self("analyze", *words, "--json").out)

    def error(self, *words, code=2):
        """The one line that a failure prints."""
        printed = self(*words, code=code)
        assert not printed.out
        (line,) = (line for line in printed.err.splitlines() if "tasks done" not in line)
        assert line.startswith("streamq: ")
        return line


@pytest.fixture
def command(capsys, monkeypatch):
    # A monitor first tries each run in a fork, which is slow from a process as large as this one.
    monkeypatch.setattr("streamq.monitoring.intake.readiness.Scout.fatal_fault", lambda *_: None)
    return Command(capsys)


@pytest.fixture
def binning_short_series(monkeypatch):
    """`histogram` bins one trial of any length, so that small data takes the path of huge data."""
    from streamq.engine import methods

    is_short = methods.is_short
    monkeypatch.setattr(methods, "is_short", lambda plan: plan.fold.trials > 1 and is_short(plan))


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Importing netCDF4 sets this, and would give every command that a test starts its filters.
    monkeypatch.delenv("HDF5_PLUGIN_PATH", raising=False)


@pytest.fixture(scope="session")
def long_file(tmp_path_factory):
    """Long enough for a few dozen tasks under 300 MiB, and for a signal to find it at work."""
    from tests.helpers import noisy, write_h5  # after its asserts are registered

    return write_h5(tmp_path_factory.mktemp("long") / "long.h5", x=noisy(20_000_000, 0.01))


@pytest.fixture(scope="session")
def long_result(long_file):
    return analyze(long_file)
