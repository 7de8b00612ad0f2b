"""Trials of a monitor's alerts, on a simulated detector that is healthy but never steady.

Its channels see a line at 662 keV, 3 keV wide. Four things each move a gain by about 0.1%: the run,
the time of day, the season, and 1/f noise. Runs differ in length and in rate, and skip weekends.
The trials skip the files and the summary, and nothing else.
"""

import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calibrate.noises import pink
from streamq.core.arrays import Array, running_sums
from streamq.core.columns import ArrayColumn
from streamq.inference.measuring.each_stretch import measure_each
from streamq.inference.rates.exposure import live_times
from streamq.monitoring.alerts.charts import AlertState
from streamq.monitoring.alerts.readings import MeasuredRun
from streamq.monitoring.summary.run_rows import RunRows
from streamq.runtime.workspace import InMemory

RUNS, _DAYS = 72, 110
_BAD = 5  # the channel that has the fault
FAULTS = {
    "one gain rises by 1%": "level",
    "one gain falls by 1%": "level",
    "one channel's noise doubles": "spread",
    "one channel is stuck": "spread",
    "one channel dies": "share",
    "all but one die": "share",
    "the rate falls to 1%": "total",
    "one is stuck for a tenth": "stuck",
    "one dips by 3% for a tenth": "excursion",
    "one pauses for a tenth": "gap",
}
"""Each fault, and the chart that must find it."""


@dataclass
class Detector:
    channels: int
    step: float
    """The keV of an ADC count, or 0 for energies that are not rounded."""
    seed: int

    @cached_property
    def _wander(self) -> Array:
        rng = np.random.default_rng([self.seed, _DAYS])
        hourly = np.array([pink(rng, np.zeros(24 * _DAYS)) for _ in range(self.channels)])
        return (hourly - hourly.mean(axis=1, keepdims=True)) / hourly.std()

    def run(self, number: int, fault: str = "", shift: float = 0) -> MeasuredRun:
        rng, day = np.random.default_rng([self.seed, number]), number + number // 5 * 2
        length = min(max(rng.lognormal(np.log(8), 0.7), 1), 23)
        means = np.full(self.channels, 50 * length * rng.lognormal(0, 0.3) * 2 ** (-day / 365))
        is_bad = np.arange(self.channels) == _BAD
        means *= {
            "one channel dies": ~is_bad,
            "all but one die": np.arange(self.channels) == 0,
            "the rate falls to 1%": 0.01,
        }.get(fault, 1)
        counts = rng.poisson(means)
        channel = np.arange(self.channels).repeat(counts)
        hours = 24 * day + rng.uniform(0, length, channel.size)
        hours = hours[np.lexsort((hours, channel))]
        moves = rng.normal(size=self.channels)[channel] + self._wander[channel, hours.astype(int)]
        moves += np.sin(hours * np.pi / 12) + 2 * np.sin(hours * np.pi / 12 / 365)
        shift = {"one gain rises by 1%": 0.01, "one gain falls by 1%": -0.01}.get(fault, shift)
        width = 3 + 3 * (is_bad & (fault == "one channel's noise doubles"))
        energy = rng.normal(662 * (1 + moves / 1000 + shift * is_bad[channel]), width[channel])
        energy[is_bad[channel] & (fault == "one channel is stuck")] = 662
        is_brief = is_bad[channel] & (np.abs((hours - 24 * day) / length - 0.5) < 0.05)
        energy[is_brief & (fault == "one is stuck for a tenth")] = 662
        energy[is_brief & (fault == "one dips by 3% for a tenth")] *= 0.97
        is_kept = ~(is_brief & (fault == "one pauses for a tenth"))
        values = np.round(energy / self.step) if self.step else energy
        counts = np.bincount(channel[is_kept], minlength=self.channels)
        return _measured(values[is_kept], counts, hours[is_kept])

    def alert_state(self) -> AlertState:
        return AlertState().including([("energy", channel) for channel in range(self.channels)])


def _measured(values: Array, counts: Array, hours: Array) -> MeasuredRun:
    filled, column = np.flatnonzero(counts), ArrayColumn(values)
    found = measure_each(
        column, running_sums(counts[filled]), InMemory(1 << 18), ArrayColumn(hours)
    )
    statistics = RunRows().including(filled, found, found).at(np.arange(counts.size), found)
    ends = np.array([[hours.min(initial=np.inf)], [hours.max(initial=0)]])
    (live,) = live_times(*ends, np.array([values.size]), None)
    return MeasuredRun(statistics, counts * 1.0, values.size, live)


def false_alerts(channels: int, step: float, seed: int) -> list[float]:
    """The shares of a healthy detector's runs that have a new alert, an unsettled one, and any."""
    detector = Detector(channels, step, seed)
    alert_state = detector.alert_state()
    events = [{each.event for each in alert_state.judge(detector.run(run))} for run in range(RUNS)]
    kinds = {"begins"}, {"begins", "goes_on"}, {"begins", "goes_on", "is_settled"}
    return np.mean([[bool(each & kind) for kind in kinds] for each in events], axis=0).tolist()


def finds_a_lasting_shift(healthy_runs: int, seed: int) -> list[bool]:
    """Whether a shift of three times the medians' scatter raises an alert within ten runs."""
    detector = Detector(8, 0, seed)
    alert_state, runs = detector.alert_state(), [detector.run(run) for run in range(RUNS)]
    levels = np.array([run.statistics["level"] for run in runs])
    scatter = np.std([levels[n] - np.median(levels[n - 10 : n], axis=0) for n in range(10, RUNS)])
    for run in runs[:healthy_runs]:
        alert_state.judge(run)
    shift = 3 * scatter / 662 * (-1) ** seed
    shifted = (detector.run(healthy_runs + run, shift=shift) for run in range(10))
    signals = (each for run in shifted for each in alert_state.judge(run))
    return [any(each[:3] == ("level", _BAD, "begins") for each in signals)]


def finds(channels: int, step: float, healthy_runs: int, seed: int) -> list[bool]:
    """Whether each fault raises its alert within two runs, after so many healthy ones."""
    detector = Detector(channels, step, seed)
    learned = detector.alert_state()
    for run in range(healthy_runs):
        learned.judge(detector.run(run))
    found = []
    for fault, chart in FAULTS.items():
        alert_state, runs = copy.deepcopy(learned), (healthy_runs, healthy_runs + 1)
        signals = [each for run in runs for each in alert_state.judge(detector.run(run, fault))]
        found.append(
            any(each[:3] in ((chart, _BAD, "begins"), (chart, None, "begins")) for each in signals)
        )
    return found


def of_a_large_detector(channels: int, healthy_runs: int, seed: int) -> list[float]:
    """Its false alerts, and then whether each fault is found."""
    return [*false_alerts(channels, 0, seed), *finds(channels, 0, healthy_runs, seed)]
