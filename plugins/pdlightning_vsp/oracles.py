"""The two exact oracles."""

from dataclasses import dataclass

import numpy as np
from highspy import Highs

from pdlightning import Array, HighsOracle, Oracle, require
from pdlightning_vsp.instance import Instance, Scenario
from pdlightning_vsp.matching import best_schedules
from pdlightning_vsp.milp import build_model
from pdlightning_vsp.search import search


class MilpOracle(HighsOracle):
    """`vsp-highs`: a flow over (task, inherited delay) states, on HiGHS."""

    problem = "vsp"

    def build(self, model: Highs, instance: Instance, scenario: Scenario | None) -> Array:
        model.setOptionValue("presolve", "off")  # it takes longer than the solve
        return build_model(model, instance, scenario)


@dataclass
class SearchOracle(Oracle):
    """`vsp-search`: a compiled branch and bound, which hands hard cases to HiGHS.

    Args:
        node_limit: Nodes of search for one row of θ, after which HiGHS takes over.
        time_limit: Seconds that HiGHS then has.
    """

    problem = "vsp"
    releases_gil = True

    node_limit: int = 1_000_000
    time_limit: float = 60.0

    def __post_init__(self) -> None:
        require(self.node_limit >= 1, f"node_limit must be at least 1, not {self.node_limit}.")
        self._fallback = MilpOracle(time_limit=self.time_limit)

    def maximize(self, instance: Instance, theta: Array) -> Array:
        return best_schedules(
            instance.tails, instance.heads, instance.tasks, instance.checked(theta)
        )

    def solve(self, instance: Instance, scenario: Scenario, theta: Array) -> Array:
        decisions, proven = search(instance, [scenario], np.ones(1), theta, self.node_limit)
        if not proven.all():
            decisions[~proven] = self._fallback.solve(instance, scenario, theta[~proven])
        return decisions
