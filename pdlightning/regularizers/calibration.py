"""The unit in which `auto` measures costs."""

import numpy as np

from pdlightning.problem import Array


def cost_scale(costs: Array, target_costs: Array, distances: Array) -> float:
    """What the imitation policy loses for each coordinate in which it misses its targets.

    Each array has one entry for each training example: the policy's cost, the targets' cost, and
    the L1 distance between its decision and the mean target.
    """
    regret, size = np.maximum(costs - target_costs, 0).sum(), np.abs(costs).sum()
    if regret > 1e-9 * size and distances.sum() > 0:
        return float(regret / distances.sum())
    return float(1e-3 * size / len(costs)) or 1.0  # imitation is already perfect
