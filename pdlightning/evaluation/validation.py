"""Selection on the validation data, after each iteration."""

import warnings
from dataclasses import replace
from math import inf, isclose, isfinite

from pdlightning.evaluation.evaluator import Evaluator
from pdlightning.evaluation.report import beaten_bound
from pdlightning.learning.learned import SEARCH, Choice, Learned
from pdlightning.learning.split import Split
from pdlightning.numerics.arrays import Array
from pdlightning.numerics.paired import pick


def validate(learned: Learned, evaluator: Evaluator, split: Split) -> dict[str, float]:
    """Offer the running mean for delivery, and return the metrics."""
    forms = {"averaged": "running", "current": "current"}
    forms |= {"rule": "rule"} if learned.guide.has_rule else {}
    costs = {name: evaluator.costs(learned, form, split) for name, form in forms.items()}
    metrics = {}
    for name, row in costs.items():
        cost = metrics[f"val/{name}_cost"] = float(row.mean())
        if (gap := evaluator.gap(cost, split)) is not None:
            metrics[f"val/{name}_gap"] = gap
    for name in evaluator.bound_names[:1] if evaluator.workers.ranks.rank == 0 else ():
        for warning in beaten_bound(name, evaluator.bound(name, split), costs):
            warnings.warn(warning, stacklevel=1)
    learned.iterates.offer(metrics["val/averaged_cost"])
    if "rule" in costs and learned.iterates.best_iteration == learned.iterates.count:
        learned.choice = _reconsidered(learned.choice, costs["rule"], costs["averaged"])
    return metrics | {"val/best_cost": learned.iterates.best_cost}


def _reconsidered(choice: Choice, rule: Array, averaged: Array) -> Choice:
    """The rule is iteration 0. To overturn the folds, either must win by a standard error."""
    costs, first = {"averaged": averaged, "rule": rule}, choice.on_folds or "averaged"
    plain = pick({first: costs[first]} | costs, errors=bool(choice.on_folds))
    return replace(choice, plain_form=plain, form=choice.form if SEARCH in choice.form else plain)


def rescore(learned: Learned, evaluator: Evaluator, split: Split | None) -> bool:
    """Set the cost to beat on this validation data, and say whether that has changed it."""
    iterates, before = learned.iterates, learned.iterates.best_cost
    if not split:  # the latest average is then delivered
        iterates.best_cost = inf
    elif isfinite(before):
        cost = float(evaluator.costs(learned, "averaged", split).mean())
        iterates.best_cost = before if isclose(cost, before) else cost
    return bool(split) and iterates.best_cost != before
