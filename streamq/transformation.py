"""`streamq transform`: P and Q in full, from a series or from a stored Q."""

import json
import math
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from streamq.core.arrays import Array, missing_mask
from streamq.core.columns import Column, Sliced, batches
from streamq.engine.sorting.population import BATCH_VALUES, population
from streamq.engine.survey import survey_of
from streamq.engine.transposition import transpose
from streamq.errors import InputError
from streamq.matrices import UNEQUAL_TRIALS
from streamq.pipeline.caveats import fold_warnings
from streamq.pipeline.job import Job, open_job
from streamq.pipeline.options import AnalyzeArguments, Options
from streamq.render import transform_file
from streamq.runtime.budget import BASELINE, MIB, format_size, memory_limit
from streamq.runtime.files import check_outputs
from streamq.selection.filtering import keep_present
from streamq.selection.markers import marker_warnings
from streamq.sources.paths import lists_in
from streamq.theory.folding import Fold
from streamq.theory.orders import file_order_matters
from streamq.theory.transform import inverse_q_transform, q_transform

_BYTES_AN_ENTRY = 20  # P and Q, and a share for what reading the series leaves in memory
_WORKING_BYTES = 16 * MIB  # for the batches in which the series is ranked


def write_transform(arguments: AnalyzeArguments, output: Path) -> dict[str, Any]:
    """Write P and Q, and return the attributes that were written with them."""
    # Each fork would count the memory of P and Q again.
    with open_job(arguments, may_fork=False, own_format=output.suffix.lower()) as (
        job,
        options,
        inputs,
    ):
        column, fold = _trials_end_to_end(
            job, options, memory_limit(arguments.memory), inputs.reader + inputs.library
        )
        P = population(_batches_of(job, column, fold), fold.length, options.ties)
        notes = job.chosen.notes + _share_orders(P, job, fold, options)
        inputs.check_unchanged()
        Q = q_transform(P)
        attributes = {
            "length": fold.length,
            "trials": fold.trials,
            "layout": options.layout,
            "ties": options.ties,
            "q_mean": Q.mean(),
            "series": json.dumps(job.chosen.values.name)[1:-1],
            "inputs": json.dumps(inputs.paths),
            "options": json.dumps(options.as_dict()),
            "warnings": json.dumps(notes),
        }
    transform_file.write(output, P, Q, attributes)
    return attributes


def write_inverse(path: str, arguments: AnalyzeArguments, output: Path) -> dict[str, Any]:
    """Rebuild P from the Q in a transform file, and write both to a new one."""
    check_outputs([output], [path, *lists_in(arguments.source)])
    spare = memory_limit(arguments.memory) - BASELINE - _WORKING_BYTES
    if (needed := _BYTES_AN_ENTRY * transform_file.entries_of_q(path)) > spare:
        needed += BASELINE + _WORKING_BYTES
        raise InputError(f"{path} needs {format_size(needed)} of memory. Raise --memory")
    Q, attributes = transform_file.read_q(path)
    try:
        P = inverse_q_transform(Q, attributes.get("trials", ""))
    except InputError as error:
        raise InputError(f"{path} is damaged: {error}") from None
    attributes |= {"length": len(P), "q_mean": Q.mean()}
    transform_file.write(output, P, Q, attributes)
    return attributes


def _trials_end_to_end(
    job: Job, options: Options, memory: int, reading: int
) -> tuple[Column, Fold]:
    fold = job.fold(options)
    fixed = BASELINE + _WORKING_BYTES + reading
    longest = math.isqrt((memory - fixed) // _BYTES_AN_ENTRY)
    if fold.length > longest:
        needed = fixed + _BYTES_AN_ENTRY * fold.length**2
        raise job.error(
            f"P and Q for trials of {fold.length:,} values need {format_size(needed)} of memory, "
            f"and the budget is {format_size(memory)}. Use --length {longest}, or raise --memory"
        )
    column: Column = Sliced(job.chosen.values.column, 0, fold.rows)
    if fold.trials == 1:
        (column,) = keep_present([column], column, job.workspace)
        if column.length < 2:
            raise job.error("a trend needs at least two usable values. Choose another series")
        return column, Fold(column.length)
    return transpose(column, fold, job.workspace) if fold.interleaves else column, fold


def _share_orders(P: Array, job: Job, fold: Fold, options: Options) -> list[str]:
    """Average P's rows over each group of equal times, and return any warnings."""
    chosen = job.chosen
    notes = fold_warnings(chosen, job.fold(options), job.workspace)
    if not options.diff:
        notes += marker_warnings(
            chosen.values, survey_of(chosen.values.column, job.workspace).extremes
        )
    if not (chosen.times and file_order_matters(chosen.tied_squares, fold, fold.rows)):
        return notes
    if fold.trials > 1:
        return [*notes, "many rows share a time, and P has them in the file's order. Use one trial"]
    (times,) = keep_present([chosen.times.column], chosen.values.column, job.workspace)
    time = times.read(0, fold.rows)
    for start, stop in pairwise(np.flatnonzero(np.r_[True, time[1:] != time[:-1], True])):
        P[start:stop] = P[start:stop].mean(axis=0)
    return notes


def _batches_of(job: Job, column: Column, fold: Fold) -> Iterator[Array]:
    size = max(BATCH_VALUES // fold.length, 1) * fold.length
    for values in batches(column.blocks(0, fold.rows), size):
        if missing_mask(values) is not None:
            raise job.error(f"{UNEQUAL_TRIALS}, with --where 'NAME == NAME'")
        yield values.reshape(-1, fold.length)
