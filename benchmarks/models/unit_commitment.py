"""Commit coal and combined-cycle units a day ahead, by cluster and hour, before the wind is known.

The clusters are RTS-GMLC's unit groups, each with the figures of its first unit in gen.csv and a
constant marginal cost. There is no network and no ramping limit, and each day begins with the
units of its first hour already running.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from highspy import Highs


class Cluster(NamedTuple):
    units: int
    least: float  # MW
    most: float
    hours_up: int
    hours_down: int
    start_cost: float
    idle_cost: float  # for an hour at the least output
    marginal_cost: float  # for each further MWh


CLUSTERS = {
    "coal76": Cluster(7, 30, 76, 8, 4, 10277, 735, 20.6),
    "coal155": Cluster(7, 62, 155, 8, 8, 15723, 1423, 19.7),
    "coal350": Cluster(2, 140, 350, 24, 24, 21382, 3323, 22.2),
    "gas355": Cluster(10, 170, 355, 8, 5, 17633, 7523, 24.1),
}
#: What can be called on in real time: MW, and the cost of a MWh.
RESERVES = {"gas_turbines": (1485, 45), "oil": (324, 125), "lost_load": (float("inf"), 2000)}
NUCLEAR = 400
EARLY_COST = 50_000  # for each hour by which a unit misses its least time up or down
SOURCE = "rts-gmlc/hourly.csv"
PROBLEM = {"first_stage": ["on[*"], "outcomes": ["wind"], "instance": "date"}


def build(data: Mapping[str, Any]) -> Highs:
    model = Highs()
    model.silent()
    hours = range(len(data["load"]))
    supply: list[list[Any]] = [[] for _ in hours]
    for name, cluster in CLUSTERS.items():
        on, starts, stops = [], [], []
        for hour in hours:
            at = f"[{name},{hour}]"
            on.append(model.addIntegral(0, cluster.units, cluster.idle_cost, name="on" + at))
            extra = model.addVariable(obj=cluster.marginal_cost, name="extra" + at)
            model.addConstr(extra <= (cluster.most - cluster.least) * on[-1], name="range" + at)
            supply[hour] += [cluster.least * on[-1], extra]
            if hour:
                starts.append(model.addVariable(obj=cluster.start_cost, name="start" + at))
                stops.append(model.addVariable(name="stop" + at))
                model.addConstr(on[-1] - on[-2] == starts[-1] - stops[-1], name="switch" + at)
                started, stopped = starts[-cluster.hours_up :], stops[-cluster.hours_down :]
                early = model.addVariable(obj=EARLY_COST, name="early" + at)
                running, resting = on[-1] + early, cluster.units - on[-1] + early
                model.addConstr(model.qsum(started) <= running, name="up" + at)
                model.addConstr(model.qsum(stopped) <= resting, name="down" + at)
    for hour in hours:
        for name, (most, cost) in RESERVES.items():
            supply[hour].append(model.addVariable(0, most, cost, name=f"{name}[{hour}]"))
        free = NUCLEAR + data["solar"][hour] + data["hydro"][hour] + data["wind"][hour]
        # A surplus is spilled at no cost.
        model.addConstr(model.qsum(supply[hour]) >= data["load"][hour] - free, name=f"load[{hour}]")
    return model


def table(data: Path, seed: int) -> pd.DataFrame:
    return pd.read_csv(data / SOURCE)
