"""Costs of a first stage. The same few decisions recur, so they are remembered."""

from functools import lru_cache

import numpy as np

from pdlightning import Array, Example
from pdlightning_milp import recourse
from pdlightning_milp.program import Program
from pdlightning_milp.smps.instance import SmpsInstance


class Forecast(Example):
    """All the known scenarios, on which an estimate of the cost is enough."""


def expected_cost(example: Example, decision: Array) -> float:
    instance, key = example.instance, np.asarray(decision, dtype=float).tobytes()
    size = len(decision)

    def mean(programs: list[Program], weights: Array) -> float:
        return _mean(instance, key, tuple(programs), weights.tobytes())

    is_whole = instance.mean.integer[size:].any()
    if not (isinstance(example, Forecast) and is_whole and instance.sample is not instance.known):
        return mean(list(example.scenarios), example.weights)
    # What whole numbers add to the relaxed cost varies far less than the cost itself.
    programs, weights = instance.sample
    added = mean(programs, weights) - mean([one.relaxed(size) for one in programs], weights)
    return mean(*instance.relaxed) + added


@lru_cache(256)
def _mean(
    instance: SmpsInstance, decision: bytes, programs: tuple[Program, ...], weights: bytes
) -> float:
    return recourse.expected_cost(
        instance, np.frombuffer(decision), programs, np.frombuffer(weights)
    )
