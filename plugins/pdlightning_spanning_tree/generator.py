"""Square grids, as in MinimumWeightTwoStageSpanningTree.jl."""

import numpy as np

from pdlightning import Example
from pdlightning_spanning_tree.instance import Instance

HIGHEST_COST = 20


def generate_example(
    rng: np.random.Generator, side: int, scenarios: int, fresh_scenarios: bool, unit_cost: float
) -> Example:
    node = np.arange(side**2).reshape(side, side)
    across, down = (node[:, :-1], node[:, 1:]), (node[:-1], node[1:])
    ends = np.hstack([np.reshape(pair, (2, -1)) for pair in (across, down)])
    costs = float(unit_cost) * rng.integers(1, HIGHEST_COST + 1, (1 + 2 * scenarios, ends.shape[1]))
    forecast, fresh = (block.copy() for block in np.split(costs[1:], 2))
    positions = np.column_stack(np.divmod(node.ravel(), side))
    probabilities = np.full(scenarios, 1 / scenarios)
    instance = Instance(side**2, ends, costs[0].copy(), forecast, probabilities, positions)
    return Example(instance, list(fresh if fresh_scenarios else forecast))
