"""The package as users get it, run outside the checkout."""

import os
import shutil
import sys
from pathlib import Path

import pytest

from tests.helpers import ROOT, run

PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
# Pip and git read the user's settings, such as a mirror's address, and write nothing there.
AS_THE_USER = os.environ | {"HOME": os.environ["USERS_HOME"], "PIP_NO_CACHE_DIR": "1"}


def succeed(*words, **options):
    done = run(*words, command=[], **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.skipif(not (shutil.which("git") and (ROOT / ".git").exists()), reason="needs git")
def test_a_wheel_built_from_a_git_url_runs_the_demo():
    succeed(*PIP, "wheel", "--no-deps", f"git+{ROOT.as_uri()}", env=AS_THE_USER)
    succeed(*PIP, "install", "--no-deps", "--target", "site", *Path().glob("streamq-*.whl"))
    environment = os.environ | {"PYTHONPATH": "site"}
    place = succeed(
        sys.executable, "-c", "import streamq; print(streamq.__file__)", env=environment
    )
    assert Path(place.strip()).with_name("py.typed").samefile("site/streamq/py.typed")
    assert len(list(Path("site").rglob("*.pyi"))) == len(list((ROOT / "streamq").rglob("*.pyi")))
    assert "Increasing trend" in succeed("site/bin/streamq", "demo", env=environment)
