"""From scores to a decision: propose, score on forecast scenarios, and improve.

Workers run this, so it imports no torch.
"""

from typing import Any, NamedTuple

import numpy as np

from pdlightning.data.examples import Example
from pdlightning.errors import require
from pdlightning.numerics.arrays import Array
from pdlightning.numerics.seeding import stream
from pdlightning.oracles.protocol import Solver
from pdlightning.problem import Problem, implements
from pdlightning.regularizers.base import Regularizer

DRAWS = 8
# A perturbed draw of many coordinates is nearly sure to be worse somewhere, so they get fewer.
DRAWN_COORDINATES = 4000
MOVES, MOVES_AT_ONCE = 200, 10


class Plan(NamedTuple):
    """How scores become a decision. With no `budget`, that is the regularizer's `decide`."""

    regularizer: Regularizer
    summary: dict[str, Any]
    budget: float


def deliver(oracle: Solver, plan: Plan, instance: Any, theta: Array, rule: Array | None) -> Array:
    """The decision for scores θ, where `rule` holds the scores of the best rule."""
    problem, regularizer = oracle.problem, plan.regularizer
    decision = regularizer.decide(oracle, instance, theta)
    forecast = problem.forecast_scenarios(instance, plan.summary) if plan.budget else None
    if forecast is None:
        return decision
    rng, proposals = stream(0, "deliver"), [decision]  # the same draws, whatever came before
    if rule is not None and rule is not theta:
        proposals.append(regularizer.decide(oracle, instance, rule))
    usual = min(DRAWS, DRAWN_COORDINATES // len(theta))
    if draws := int(plan.budget * problem.auto_settings(instance).get("draws", usual)):
        proposals.extend(regularizer.sample(oracle, instance, theta, draws, rng))
    best = _cheapest(problem, forecast, proposals)
    if implements(problem, "improve_decision"):
        best = np.asarray(problem.improve_decision(forecast, best.copy(), plan.budget, rng), float)
    elif implements(problem, "propose"):
        best = _climb(problem, forecast, best, round(plan.budget * MOVES), rng)
    require(problem.is_feasible(instance, best), "Improving a decision made it infeasible.")
    return best


def _cheapest(problem: Problem, forecast: Example, proposals: list[Array]) -> Array:
    """The first of the cheapest."""
    distinct = list({proposal.tobytes(): proposal for proposal in proposals}.values())
    if len(distinct) == 1:
        return distinct[0]
    return min(distinct, key=lambda proposal: problem.expected_cost(forecast, proposal))


def _climb(
    problem: Problem, forecast: Example, decision: Array, moves: int, rng: np.random.Generator
) -> Array:
    for _ in range(-(-moves // MOVES_AT_ONCE)):
        copies = np.tile(decision, (MOVES_AT_ONCE, 1))
        neighbours = problem.propose(forecast.instance, copies, rng)
        decision = _cheapest(problem, forecast, [decision, *neighbours])
    return decision
