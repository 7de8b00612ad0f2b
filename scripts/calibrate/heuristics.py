"""Each heuristic of the model of change, and the way to switch it off."""

import math
from contextlib import ExitStack
from unittest import mock

import numpy as np

from calibrate import corpus

SWITCHES = {
    "nothing": {},
    "lumps are clipped about each block's median": {"blocks._near_medians": lambda rows: rows},
    "lone spikes are clipped": {"blocks._without_spikes": lambda levels, *_: levels},
    "a noisy stretch counts for less": {"blocks._local_noise": lambda each: np.ones(each.size)},
    "small changes come from the ranks": {"quantities._is_linear": lambda *_: False},
    "a gradual event must be visible": {"cost._VISIBLE": 0},
    "a jump need not be visible": {"cost._SHARP": math.inf},
    "a step costs more on a slope": {"cost._ON_A_SLOPE": 0},
    "a weak burst is tried without bends": {"search._best_burst": lambda *_: []},
    "an event at an end costs as a burst": {"cost._AT_AN_END": 0},
    "a ramp is tried without stairs": {"search._best_ramps": lambda *_: []},
    "a bend is tried without the step beside it": {"search._BESIDE": 0},
    "few blocks raise the penalty": {"cost._EXTRA_BLOCKS": 0},
    "single edits improve the fit": {"search._MOST_EDITS": 0},
    "steps and bends that mimic each other are put right": {
        "search._with_true_kinds": lambda model: list(model.sizes)
    },
    "a slow cycle is tried against many turns": {"model_choice._hidden_frequency": lambda _: None},
    "run offsets are no events": {"estimator.run_offsets": lambda *_: None},
    "run offsets go both ways": {"run_offsets._BOTH_WAYS": 0},
    "run offsets must vary in size": {"run_offsets._VARIED": 0},
    "run offsets hide no dominant step": {"run_offsets._DOMINANT": math.inf},
    "run offsets have no slopes of their own": {"run_offsets._OWN_SLOPE": math.inf},
    "a short burst is placed as a whole": {"description.place_burst": lambda *_: None},
    "the rows must jump at a step": {"steepness._RowsAroundAStep._jumps": lambda *_: True},
    "a chance cluster is no burst": {"description._LONGEST_CLUSTER": 0},
    "a rough level leaves the spread to differences": {"change_analysis._MINOR_SCATTER": math.inf},
}


def score_without(heuristic: str, seed: int) -> list[bool]:
    """Whether one series of each kind is described rightly, with one heuristic off."""
    with ExitStack() as switched:
        for name, value in SWITCHES[heuristic].items():
            switched.enter_context(mock.patch(f"streamq.inference.change.{name}", value))
        return [corpus.is_right(kind, seed)[0] for kind in corpus.KINDS]
