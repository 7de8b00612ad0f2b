"""`monitor`, the entry point for a growing record: add new runs to a summary, and judge them."""

from streamq.monitoring.call import open_call
from streamq.pipeline.keywords import with_keywords_of
from streamq.pipeline.options import MonitorArguments
from streamq.result import TrendResult
from streamq.scan_result import ScanResult


@with_keywords_of(MonitorArguments)
def monitor(arguments: MonitorArguments) -> TrendResult | ScanResult:
    """Add the files that a summary has not seen, judge each as a run, and test the whole record.

    It takes O(new rows) time. The first call makes the summary, and in later ones an option that
    is left out takes the first call's value. The keywords are the options of ``streamq monitor``.

    Returns
    -------
    TrendResult or ScanResult
        The first for one series, and the second for several or with `by`. Its `alerts` say which
        runs are unlike those before them. The verdicts allow for repeated looks.

    Raises
    ------
    InputError
        If an option or an input is bad, or another job is using the summary. Also if a run was
        set aside or the data is stale: the other runs are then added, and the error carries the
        `result`.
    ResourceError
        If disk or memory runs out, or the scheduler is lost.

    Examples
    --------
    >>> import numpy as np, streamq
    >>> rng = np.random.default_rng(0)
    >>> np.save("run1.npy", rng.normal(0, size=500))
    >>> streamq.monitor("gain.summary", "run*.npy").changed
    False
    >>> np.save("run2.npy", rng.normal(2, size=500))
    >>> streamq.monitor("gain.summary", "run*.npy").changed
    True
    """
    with open_call(arguments) as call:
        call.is_delivered = True
    if call.fault:
        raise call.fault
    return call.result
