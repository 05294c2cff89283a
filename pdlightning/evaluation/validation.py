"""Selection on the validation data, after each iteration."""

import warnings
from math import isclose, isfinite

from pdlightning.evaluation.evaluator import Evaluator
from pdlightning.evaluation.report import beaten_bound
from pdlightning.learning.learned import Learned
from pdlightning.learning.split import Split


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
    return metrics | {"val/best_cost": learned.iterates.best_cost}


def rescore(learned: Learned, evaluator: Evaluator, split: Split) -> None:
    """On other data, the cost to beat would be out of reach or too easy."""
    iterates = learned.iterates
    if len(split) and isfinite(iterates.best_cost):
        cost = float(evaluator.costs(learned, "averaged", split).mean())
        if not isclose(cost, iterates.best_cost):
            message = "The data differ from the checkpoint's, so its metrics do not compare."
            warnings.warn(message, stacklevel=1)
            iterates.best_cost = cost
