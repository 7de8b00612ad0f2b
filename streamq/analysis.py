"""`analyze`, the entry point for one series: from a source to a result and its files."""

from streamq.pipeline.delivery import command_of, memory_for_outputs, write_outputs
from streamq.pipeline.evaluation import evaluate
from streamq.pipeline.interpretation import finished_result
from streamq.pipeline.job import open_job
from streamq.pipeline.keywords import with_keywords_of
from streamq.pipeline.options import AnalyzeArguments
from streamq.pipeline.tabulating import Tabulator
from streamq.result import TrendResult


@with_keywords_of(AnalyzeArguments)
def analyze(arguments: AnalyzeArguments) -> TrendResult:
    """Test a series for a trend or any other change.

    It takes O(n log n) time, and stays within `memory` however long the series is. The keywords
    are the options of ``streamq analyze``.

    Returns
    -------
    TrendResult
        The finding, the verdict, and the numbers behind them.

    Raises
    ------
    InputError
        If an option or an input is bad, or the series is too short to test.
    ResourceError
        If disk or memory runs out, or the scheduler is lost.

    Examples
    --------
    >>> import numpy as np, streamq
    >>> x = np.random.default_rng(0).normal(np.linspace(0, 1, 1000))
    >>> result = streamq.analyze(x, slope=True)
    >>> result.trend, round(result.total_change, 1)
    ('increasing', 0.8)
    """
    with open_job(arguments, reserved=memory_for_outputs(arguments)) as (job, options, inputs):
        tabulator = Tabulator.of(arguments, len(job.labels))
        stretches = tabulator.measure(job) if tabulator else None
        # Runs that are groups of a file are given by their pattern, which finds them again.
        asked = {"inputs": inputs.paths, "series": options.series}
        keys = {} if inputs.labels == inputs.paths else asked
        result = finished_result(evaluate(job, options), stretches, job.labels, **keys)
        inputs.check_unchanged()
        # Before the checkpoint goes, so that a failure to write loses no work.
        command = command_of("analyze", inputs.paths, options.as_dict())
        write_outputs(arguments, result, result, command)
    inputs.suggest_time()
    return result
