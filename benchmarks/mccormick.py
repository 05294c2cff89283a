"""The textbook vehicle-scheduling MILP, with one big M: the yardstick of the speed benchmark."""

from typing import Any

import numpy as np
from highspy import Highs

from pdlightning import HighsOracle
from pdlightning_vsp import Instance, Scenario


class McCormickOracle(HighsOracle):
    problem = "vsp"

    def build(self, model: Highs, instance: Instance, scenario: Scenario | None) -> Any:
        tasks, tails, heads = instance.tasks, instance.tails, instance.heads
        y = model.addBinaries(instance.dimension)
        links = y[tasks:-tasks]
        for task in range(tasks):
            model.addConstr(y[task] + model.qsum(links[heads == task]) == 1)
            model.addConstr(y[task - tasks] + model.qsum(links[tails == task]) == 1)
        if scenario is None:
            return y
        big = scenario.intrinsic.sum() + (-scenario.slack).clip(0).sum()
        delay = model.addVariables(tasks, lb=scenario.intrinsic.tolist())
        product = model.addVariables(len(tails))  # y_uv · d_u
        for link, tail in enumerate(tails):
            model.addConstr(product[link] <= big * links[link])
            model.addConstr(product[link] <= delay[tail])
            model.addConstr(product[link] >= delay[tail] - big * (1 - links[link]))
        for task in range(tasks):
            entering = np.flatnonzero(heads == task)
            passed = model.qsum(product[k] - scenario.slack[k] * links[k] for k in entering)
            model.addConstr(delay[task] >= scenario.intrinsic[task] + passed)
        model.setObjective(
            instance.vehicle_cost * y[:tasks].sum() + instance.delay_cost * delay.sum()
        )
        return y
