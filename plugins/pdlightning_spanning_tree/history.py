"""Forecasts corrected by how earlier ones turned out, and a rule that prices edges on them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pdlightning import Array, Example
from pdlightning.contexts import Ridge
from pdlightning_spanning_tree.forests import detours, heaviest_forests
from pdlightning_spanning_tree.instance import Instance

MAX_FITTED_EDGES = 300_000
REPRICINGS = 2


def summarise(examples: Sequence[Example]) -> dict[str, Any]:
    """A regression of the error in each edge's mean forecast. It shrinks towards no correction."""
    contexts, errors, edges = [], [], 0
    for example in reversed(examples):
        mean, unit, context = _outlook(example.instance)
        contexts.append(context)
        errors.append((example.weights @ np.asarray(example.scenarios) - mean) / unit)
        if (edges := edges + len(mean)) >= MAX_FITTED_EDGES:
            break
    groups = np.arange(len(errors)).repeat([len(error) for error in errors])
    ridge = Ridge.fit(np.vstack(contexts), np.concatenate(errors)[:, None], groups=groups)
    return {"slopes": ridge.slopes[:, 0], "bias": float(ridge.intercept[0])}


def corrected_forecast(instance: Instance, summary: dict[str, Any]) -> Array:
    if not summary:
        return instance.forecast
    _, unit, context = _outlook(instance)
    return instance.forecast + unit * (context @ summary["slopes"] + summary["bias"])


def savings(instance: Instance, later: Array) -> Array:
    """What buying each edge now is expected to save: its later cost, or a detour's, less c.

    At first a detour may use any edge at its first-stage cost, and then only those worth buying.
    """

    def priced(now: Array) -> Array:
        others = [detours(instance.nodes, instance.ends, row) for row in np.minimum(now, later)]
        return instance.probabilities @ np.minimum(later, others) - instance.cost

    scores = priced(instance.cost)
    for _ in range(REPRICINGS):
        bought = heaviest_forests(instance.nodes, instance.ends, scores[None])[0]
        scores = (scores + priced(np.where(bought, instance.cost, np.inf))) / 2
    return scores


def _outlook(instance: Instance) -> tuple[Array, float, Array]:
    """The mean forecast, its size, and how it and c stand out in the graph, in that unit."""
    mean = instance.probabilities @ instance.forecast
    unit = float(np.abs(mean).mean()) or 1.0
    both = np.column_stack([mean, instance.cost])
    return mean, unit, (both - both.mean(axis=0)) / unit
