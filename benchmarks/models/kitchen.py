"""How much of seven ingredients a restaurant prepares. Demand is real; the costs are made up."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from highspy import Highs

#: The cost of a unit short, and of a unit over.
COSTS = {
    "calamari": (6, 2),
    "fish": (6, 2),
    "shrimp": (6, 2),
    "chicken": (3, 1),
    "koefte": (3, 1),
    "lamb": (5, 1),
    "steak": (5, 1),
}
CAPACITY = 180
SOURCE = "yaz/yaz.csv"
PROBLEM = {"first_stage": ["prepare*"], "outcomes": list(COSTS)}


def build(data: Mapping[str, Any]) -> Highs:
    model = Highs()
    model.silent()
    prepare = {item: model.addVariable(name=f"prepare[{item}]") for item in COSTS}
    model.addConstr(model.qsum(prepare.values()) <= CAPACITY, name="capacity")
    for item, (short_cost, over_cost) in COSTS.items():
        short = model.addVariable(obj=short_cost, name=f"short[{item}]")
        over = model.addVariable(obj=over_cost, name=f"over[{item}]")
        model.addConstr(prepare[item] + short - over == data[item], name=f"demand[{item}]")
    return model


def table(data: Path, seed: int) -> pd.DataFrame:
    return pd.read_csv(data / SOURCE).query("is_closed == 0")
