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
from pdlightning.settings import registry
from pdlightning.settings.components import speaks_for

DRAWS = 8
# A perturbed draw of many coordinates is nearly sure to be worse somewhere, so they get fewer.
DRAWN_COORDINATES = 4000
MOVES, MOVES_AT_ONCE = 200, 10
DEFINITION = ("cost", "costs", "is_feasible", "are_feasible")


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
    if _may_move(oracle, "improve_decision"):
        return _improve(problem, forecast, best, plan.budget, rng)
    if _may_move(oracle, "propose"):
        return _climb(problem, forecast, best, round(plan.budget * MOVES), rng)
    return best


def _may_move(oracle: Any, method: str) -> bool:
    """A user's oracle for another author's problem may keep limits that its moves would break."""
    author = next(it for it in type(oracle.problem).__mro__ if method in vars(it))
    is_foreign = "." in oracle.name and "." not in registry.name_of("problem", author)
    return implements(oracle.problem, method) and not is_foreign


def _improve(
    problem: Problem, forecast: Example, decision: Array, budget: float, rng: np.random.Generator
) -> Array:
    moved = np.asarray(problem.improve_decision(forecast, decision.copy(), budget, rng), float)
    if speaks_for(type(problem), "improve_decision", *DEFINITION):
        is_feasible = problem.is_feasible(forecast.instance, moved)
        require(is_feasible, "improve_decision gave an infeasible decision.")
        return moved
    # A subclass has changed the costs or the constraints since.
    return _cheapest(problem, forecast, [decision, *_feasible(problem, forecast, moved[None])])


def _feasible(problem: Problem, forecast: Example, decisions: Array) -> list[Array]:
    passed = decisions[np.asarray(problem.are_feasible(forecast.instance, decisions), bool)]
    return [decision for decision in passed if problem.is_feasible(forecast.instance, decision)]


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
        decision = _cheapest(
            problem, forecast, [decision, *_feasible(problem, forecast, neighbours)]
        )
    return decision
