"""What workers run, each on one instance. This imports no torch, so that they start quickly."""

from collections.abc import Callable
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from pdlightning.errors import PDLightningError
from pdlightning.numerics.seeding import Key, stream
from pdlightning.oracles.checked import CheckedOracle
from pdlightning.oracles.tally import count, tallying
from pdlightning.oracles.workers import Task
from pdlightning.problem import Array, Example
from pdlightning.regularizers.base import Regularizer


class Pair(NamedTuple):
    """A context with one of its scenarios, its scores, and the name of its random stream."""

    instance: Any
    scenario: Any
    theta: Array
    key: Key


class Outcome(NamedTuple):
    """A cost, the seconds that it took, and how many answers were not proven optimal."""

    cost: float
    seconds: float
    unproven: int = 0


def target(oracle: CheckedOracle, rule: Regularizer, pair: Pair) -> Array:
    return rule.target(oracle, pair.instance, pair.scenario, pair.theta, stream(*pair.key))


def surrogate(oracle: CheckedOracle, rule: Regularizer, pair: Pair) -> Array:
    rng = stream(*pair.key)
    return np.array(rule.surrogate(oracle, pair.instance, pair.scenario, pair.theta, rng))


def first_target(oracle: CheckedOracle, rule: Regularizer, pair: Pair) -> Array:
    """The least cost, followed by the target."""
    size, rng = len(pair.theta), stream(*pair.key)
    return np.append(*rule.hindsight(oracle, pair.instance, pair.scenario, size, rng))


def saa_target(oracle: CheckedOracle, example: Example) -> Array:
    """The cost of the SAA solution, followed by that solution."""
    decision = oracle.problem.solve_saa(example)
    return np.append(oracle.problem.expected_cost(example, decision), decision)


def smooth_max(
    oracle: CheckedOracle, rule: Regularizer, instance: Any, theta: Array, key: Key
) -> tuple[float, Array]:
    return rule.smooth_max(oracle, instance, theta, stream(*key))


def decide(oracle: CheckedOracle, example: Example, theta: Array) -> tuple[float, Array]:
    decision = oracle.maximize(example.instance, theta[None])[0]
    return oracle.problem.expected_cost(example, decision), decision


def timed(oracle: CheckedOracle, task: Task, *arguments: Any) -> Outcome:
    start = perf_counter()
    with tallying() as tally:
        cost = task(oracle, *arguments)
    count(**tally)
    return Outcome(float(cost), perf_counter() - start, int(tally["unproven"]))


def baseline_cost(
    oracle: CheckedOracle, name: str, rule: Callable[[Any], Array], example: Example
) -> float:
    decision = rule(example.instance)
    if not oracle.problem.is_feasible(example.instance, decision):
        raise PDLightningError(f"The baseline '{name}' made an infeasible decision.")
    return oracle.problem.expected_cost(example, decision)


def bound_cost(_: CheckedOracle, bound: Callable[[Example], float], example: Example) -> float:
    return bound(example)


def hindsight_cost(oracle: CheckedOracle, instance: Any, scenario: Any, size: int) -> float:
    decision = oracle.solve(instance, scenario, np.zeros((1, size)))[0]
    return oracle.problem.cost(instance, decision, scenario)
