"""A year of nights with random accidents ends with the result of a scan of the sound runs."""

import gzip
import json
import os
import shutil
import signal
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from streamq import monitor, scan
from tests.helpers import start, wait_until, write_h5
from tests.monitoring.nights import age

WORDS = "monitor", "s", "runs/*", "-s=x", "--by=channel", "--time=t", "--json", "-q"
OFTEN = "kill", "copy", "gzip", "rename", "late", "empty", "crash", "damage", "glitch"
SELDOM = "reprocess", "overwrite", "remove", "lose"


class Year:
    """A folder of runs, and what its monitor should make of them."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.sound, self.held, self.late, self.bad, self.leaving = {}, [], [], [], []
        self.fresh, self.is_killed = [], False
        os.mkdir("runs"), os.mkdir("late")

    def write(self, path, night, rows=100, gain=1.0):
        rng = np.random.default_rng(night)
        channel, t = np.arange(rows) % 2, night + np.sort(rng.random(rows))
        x = gain * rng.normal(10 + channel * (night >= 190))
        return write_h5(path, x=x, t=t, channel=channel)

    def live(self, night, accident):
        path = self.sound[night] = self.write(
            f"runs/run{night}.h5", night, 100 * (accident != "empty")
        )
        self.fresh += [night] * (accident is None)
        self.is_killed |= accident == "kill"
        if accident == "late":
            self.late.append((night, shutil.move(self.sound.pop(night), "late")))
        elif accident in ("crash", "damage"):
            Path(path).write_bytes(Path(path).read_bytes()[: 2500 * (accident == "damage")])
            age(path, 30)
            self.bad.append(self.sound.pop(night))
        elif accident == "glitch":  # the run begins before the last has ended
            t = night + np.linspace(-0.2, 1, 100)
            write_h5(path, x=self.rng.normal(10, size=100), t=t, channel=np.zeros(100, int))
        elif accident in ("copy", "gzip", "rename", *SELDOM):
            self.befall(self.held.pop(self.rng.integers(len(self.held))), accident)

    def befall(self, night, accident):
        """Do something to a run that the summary holds."""
        path = self.sound[night]
        if accident == "copy":
            shutil.copy(path, f"{path}.copy")
        elif accident == "gzip":
            Path(f"{path}.gz").write_bytes(gzip.compress(Path(path).read_bytes()))
        elif accident == "rename":
            self.sound[night] = shutil.move(path, f"runs/renamed{night}.h5")
        elif accident in ("reprocess", "overwrite"):
            name = path if accident == "overwrite" else f"runs/run{night}_v2.h5"
            self.leaving.append((path, self.write(name, night, gain=1.01)))
            self.sound[night] = name
        else:
            self.leaving.append((self.sound.pop(night), None))
            if accident == "lose":
                os.remove(path)

    def kill_a_call(self):
        with start(*WORDS, start_new_session=True) as job:
            wait_until(lambda: os.path.exists("s.lock") or job.poll() is not None)
            time.sleep(self.rng.uniform(0, 0.3))
            with suppress(ProcessLookupError):
                os.killpg(job.pid, signal.SIGKILL)
            job.communicate()

    def call(self, command):
        """Run the monitor, and do what its messages say."""
        if self.is_killed:
            self.kill_a_call()
        aside = {*self.bad, *(new for _, new in self.leaving if new)}
        result = json.loads(command(*WORDS, code=2 * bool(aside)).out)
        assert {each["path"] for each in result["set_aside"]} == aside
        remedies = [f"--exclude={path}" for path in self.bad]
        if remedies := remedies + [f"--remove={old}" for old, _ in self.leaving]:
            result = json.loads(command(*WORDS, *remedies).out)
        assert sorted(result["results"][0]["inputs"]) == sorted(
            map(os.path.abspath, self.sound.values())
        )
        self.held, self.fresh = self.held + self.fresh, []
        self.sound |= {night: shutil.move(path, "runs") for night, path in self.late}
        self.late, self.bad, self.leaving, self.is_killed = [], [], [], False


@pytest.mark.calibration
def test_a_year_of_accidents(command):
    """Each call stands for a fortnight."""
    year, accidents = Year(seed=0), [*OFTEN * 5, *SELDOM * 2]
    nights = year.rng.choice(np.arange(15, 350), len(accidents), replace=False).tolist()
    planned = dict(zip(nights, accidents, strict=True))
    for night in range(365):
        year.live(night, planned.get(night))
        if night % 14 == 0:
            year.call(command)
    runs = [year.sound[night] for night in sorted(year.sound)]
    for ours, theirs in zip(
        monitor("s", slope=True), scan(runs, "x", by="channel", time="t", slope=True), strict=True
    ):
        for key in "group", "n_used", "z", "median", "spread", "slope":
            assert ours[key] == pytest.approx(theirs[key], rel=1e-9), key
