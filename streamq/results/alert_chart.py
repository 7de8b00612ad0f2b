"""The numbers of an alert's control chart, which a monitor's page draws."""

from typing import NamedTuple

from streamq.core.arrays import Array
from streamq.entries import Alert


class AlertChart(NamedTuple):
    """Some runs up to an alert, or around it, in the order in which they were judged."""

    alert: Alert
    label: str
    """What the values are."""
    runs: list[str]
    values: Array
    """NaN for a run that has none."""
    limits: Array
    """The lowest and the highest value (rows) of a healthy run of the usual size, or NaN."""
    statuses: list[str]
    """The alert's status after each run, which is "good" outside it."""
    is_absent: Array
    """Whether each run had no data for the series."""
