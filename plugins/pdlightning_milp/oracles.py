"""The oracle of every two-stage model."""

from collections.abc import Iterable

import numpy as np
from highspy import Highs

from pdlightning import Array, HighsOracle
from pdlightning_milp.program import TOLERANCE, Program
from pdlightning_milp.stages import Instance


class ModelOracle(HighsOracle):
    """Solves a scenario's whole model, or with none the first stage alone."""

    def build(self, model: Highs, instance: Instance, scenario: Program | None) -> Iterable[int]:
        (instance.stage if scenario is None else scenario).load(model)
        return range(len(instance.stage.cost))

    def maximize(self, instance: Instance, theta: Array) -> Array:
        decisions, unsettled = _within_bounds(instance.stage, theta, np.zeros(theta.shape[1]))
        if unsettled.any():
            decisions[unsettled] = super().maximize(instance, theta[unsettled])
        return decisions

    def proximal(
        self, instance: Instance, scenario: Program | None, theta: Array, curvature: Array
    ) -> Array:
        if scenario is not None:
            return super().proximal(instance, scenario, theta, curvature)
        decisions, unsettled = _within_bounds(instance.stage, theta, curvature)
        if unsettled.any():
            decisions[unsettled] = super().proximal(instance, None, theta[unsettled], curvature)
        return decisions


def _within_bounds(stage: Program, theta: Array, curvature: Array) -> tuple[Array, Array]:
    """Each variable's own best value, and the rows of θ for which these break a constraint."""
    lower = np.where(stage.integer, np.ceil(stage.lower - TOLERANCE), stage.lower)
    upper = np.where(stage.integer, np.floor(stage.upper + TOLERANCE), stage.upper)
    best = np.where(theta == 0, 0, np.copysign(np.inf, theta))
    np.divide(theta, curvature, out=best, where=curvature > 0)
    best = np.where(stage.integer, best.round(), best).clip(lower, upper) + 0.0
    finite = np.isfinite(best).all(axis=1) & np.isfinite(theta).all(axis=1)
    best[~finite] = 0
    activity = (stage.matrix @ best.T).T
    held = (activity >= stage.row_lower - 1e-9) & (activity <= stage.row_upper + 1e-9)
    return best, ~(finite & held.all(axis=1))
