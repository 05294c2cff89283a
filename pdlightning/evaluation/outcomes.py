"""What workers measure on one example. This imports no torch."""

from collections import Counter
from collections.abc import Callable
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from pdlightning.data.examples import Example
from pdlightning.errors import OracleError, PDLightningError
from pdlightning.learning.delivery import Plan, deliver
from pdlightning.numerics.arrays import Array
from pdlightning.oracles.protocol import Solver
from pdlightning.oracles.tally import tallying
from pdlightning.problem import Problem, ask, implements


class Outcome(NamedTuple):
    cost: float
    seconds: float = 0.0
    #: How many answers behind it were not proven optimal.
    unproven: int = 0
    parts: dict[str, float] | None = None
    #: Of a reference: its cost if proven, and otherwise the problem's lower bound, if any.
    floor: float | None = None
    decision: Array | None = None


def policy(
    oracle: Solver, keep: bool, example: Example, plan: Plan, theta: Array, rule: Array | None
) -> Outcome:
    found = _timed(deliver, oracle, plan, example.instance, theta, rule)
    return _scored(oracle.problem, example, keep, *found)


def baseline(
    oracle: Solver, keep: bool, example: Example, name: str, rule: Callable[[Any], Array]
) -> Outcome:
    decision, *work = _timed(_apart(f"baseline '{name}'", rule), example.instance)
    if not oracle.problem.is_feasible(example.instance, decision):
        raise PDLightningError(f"The baseline '{name}' made an infeasible decision.")
    return _scored(oracle.problem, example, keep, decision, *work)


def bound(oracle: Solver, example: Example, name: str, find: Callable[[Example], float]) -> Outcome:
    cost, seconds, unproven = _timed(_apart(f"bound '{name}'", find), example)
    floor = ask(oracle.problem, "lower_bound", example) if unproven else float(cost)
    return Outcome(float(cost), seconds, unproven, None, floor)


def hindsight(oracle: Solver, example: Example, size: int) -> Outcome:
    """`example` has one scenario."""
    rows, *work = _timed(oracle.solve, example.instance, *example.scenarios, np.zeros((1, size)))
    outcome = _scored(oracle.problem, example, False, rows[0], *work)
    floor = ask(oracle.problem, "lower_bound", example) if outcome.unproven else outcome.cost
    return outcome._replace(floor=floor)


def weighted(outcomes: list[Outcome], weights: Array) -> Outcome:
    """One example's outcome from those of its scenarios."""
    costs, seconds, unproven, parts, floors, _ = zip(*outcomes, strict=True)
    floor = None if None in floors else float(weights @ floors)
    return Outcome(
        float(weights @ costs), sum(seconds), sum(unproven), mean_parts(parts, weights), floor
    )


def mean_parts(parts: Any, weights: Array) -> dict[str, float] | None:
    total: Counter[str] = Counter()
    for part, weight in zip(parts, weights, strict=True):
        total.update({name: weight * cost for name, cost in (part or {}).items()})
    return {name: float(cost) for name, cost in total.items()} or None


def _timed(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float, int]:
    start = perf_counter()
    with tallying() as tally:
        result = work(*arguments)
    return result, perf_counter() - start, int(tally["unproven"])


def _scored(problem: Problem, example: Example, keep: bool, decision: Array, *work: Any) -> Outcome:
    parts = None
    if implements(problem, "cost_parts"):
        each = [problem.cost_parts(example.instance, decision, it) for it in example.scenarios]
        parts = mean_parts(each, example.weights)
    cost, (seconds, unproven) = problem.expected_cost(example, decision), work
    return Outcome(cost, seconds, unproven, parts, None, decision if keep else None)


def _apart(name: str, work: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """A solver's failure in here is not that of the fit's oracle."""

    def run(argument: Any) -> Any:
        try:
            return work(argument)
        except OracleError as error:
            raise PDLightningError(f"The {name} failed: {error}") from error

    return run
