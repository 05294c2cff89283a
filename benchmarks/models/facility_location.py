"""Open depots for a day, then serve each district from one of them. All the data are made up."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from highspy import Highs

DEPOTS, DISTRICTS, SIGNALS, DAYS = 8, 16, 12, 400
CAPACITY, UNSERVED_COST = 80, 25
_rng = np.random.default_rng(0)
_depots, _districts = _rng.random((DEPOTS, 2)), _rng.random((DISTRICTS, 2))
RENTS = _rng.integers(120, 180, DEPOTS).tolist()
DELIVERY_COSTS = (8 * np.linalg.norm(_depots[:, None] - _districts, axis=2)).round(2).tolist()
SOURCE = ""
PROBLEM = {"first_stage": ["open*"], "outcomes": ["demand_*"]}


def build(data: Mapping[str, Any]) -> Highs:
    model = Highs()
    model.silent()
    demands = [data[f"demand_{j}"] for j in range(DISTRICTS)]
    served: list[list[Any]] = [[] for _ in demands]
    for i, costs in enumerate(DELIVERY_COSTS):
        is_open, load = model.addBinary(RENTS[i], name=f"open[{i}]"), []
        for j, demand in enumerate(demands):
            serve = model.addBinary(costs[j] * demand, name=f"serve[{i},{j}]")
            model.addConstr(serve <= is_open, name=f"only_if_open[{i},{j}]")
            served[j].append(serve)
            load.append(demand * serve)
        model.addConstr(model.qsum(load) <= CAPACITY * is_open, name=f"capacity[{i}]")
    for j, demand in enumerate(demands):
        unserved = model.addVariable(obj=UNSERVED_COST * demand, name=f"unserved[{j}]")
        model.addConstr(model.qsum(served[j]) + unserved == 1, name=f"district[{j}]")
    return model


def table(data: Path, seed: int) -> pd.DataFrame:
    """Half the signals move the total demand and its place, not linearly. The rest are noise."""
    rng = np.random.default_rng([seed, 1])
    signals = rng.normal(size=(DAYS, SIGNALS))
    regions = np.column_stack([np.full(DISTRICTS, 0.35), _districts - 0.5])
    known = signals[:, :6].reshape(DAYS, 2, 3).sum(axis=1) / np.sqrt(2)
    factors = known + rng.uniform(-1, 1, (DAYS, 3))
    demands = 14 * np.exp(factors @ regions.T + rng.uniform(-0.3, 0.3, (DAYS, DISTRICTS)))
    return pd.DataFrame(
        {f"signal_{k}": signals[:, k].round(2) for k in range(SIGNALS)}
        | {f"demand_{j}": demands[:, j].round(1) for j in range(DISTRICTS)}
    )
