"""Open depots for a day, then serve each district from one of them. All the data are made up."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from highspy import Highs

DEPOTS, DISTRICTS, SIGNALS, DAYS = 8, 16, 6, 250
CAPACITY, UNSERVED_COST = 120, 12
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
    """Half the signals move the demand, by region and not linearly. The rest are noise."""
    rng = np.random.default_rng([seed, 1])
    signals = rng.normal(size=(DAYS, SIGNALS))
    regions = np.column_stack([np.full(DISTRICTS, 0.2), 1.2 * (_districts - 0.5)])
    shocks = rng.normal(size=(DAYS, 3)) @ regions.T + 0.25 * rng.normal(size=(DAYS, DISTRICTS))
    demands = 14 * np.exp(1.2 * signals[:, :3] @ regions.T + 0.8 * shocks)
    return pd.DataFrame(
        {f"signal_{k}": signals[:, k].round(2) for k in range(SIGNALS)}
        | {f"demand_{j}": demands[:, j].round(1) for j in range(DISTRICTS)}
    )
