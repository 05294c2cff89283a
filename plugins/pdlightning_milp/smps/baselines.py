"""The rivals and the bounds of an SMPS problem."""

from functools import lru_cache

import numpy as np
from highspy import Highs

from pdlightning import Array, Example, OracleError, note_unproven
from pdlightning_milp.oracles import ModelOracle
from pdlightning_milp.smps.instance import SmpsInstance
from pdlightning_milp.solving import optimum
from pdlightning_milp.stages import extensive_form


def expected_value(instance: SmpsInstance) -> Array:
    """The plan for mean outcomes. Whole recourse often cannot meet a mean, and is then relaxed."""
    try:
        return optimum(instance.mean)[: len(instance.plan)]
    except OracleError:
        return instance.plan


@lru_cache(1)
def solve_extensive_form(instance: SmpsInstance, seconds: float) -> tuple[Array, float]:
    """The first stage and the bound that HiGHS reaches. With nothing found, the mean's plan."""
    model, size = Highs(), len(instance.plan)
    model.silent()
    extensive_form(*instance.known, size).load(model)
    try:
        solution = ModelOracle(time_limit=seconds).minimise(model)
    except OracleError as error:
        if "Time limit" not in str(error):
            raise OracleError(f"on the extensive form of {instance.where}, {error}") from None
        note_unproven()
        return instance.plan, -np.inf
    return solution.values[:size], solution.bound


def saa(seconds: float, instance: SmpsInstance) -> Array:
    return solve_extensive_form(instance, seconds)[0]


def saa_bound(seconds: float, example: Example) -> float:
    """HiGHS's bound on the extensive form, or hindsight's if it has not come that far."""
    instance = example.instance
    bound = solve_extensive_form(instance, seconds)[1]
    return bound if np.isfinite(bound) else anticipative(Example(instance, *instance.known))


def anticipative(example: Example) -> float:
    """The mean of each scenario's own optimum, with fractions allowed in the recourse."""
    size, costs = len(example.instance.plan), []
    for scenario in example.scenarios:
        costs.append(scenario.value(optimum(scenario.relaxed(size))))
    return float(example.weights @ costs)
