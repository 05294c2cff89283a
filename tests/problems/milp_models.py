"""One made-up workshop in every modelling library, with its profit worked out by hand.

Its first stage is mixed, its recourse has an integer, and outcomes enter a cost (price), a bound
and a right-hand side (demand), a coefficient (purity) and the objective's constant (demand).
"""

from pathlib import Path

import highspy
import numpy as np
import pandas as pd

from pdlightning import Source
from pdlightning_milp import Milp

FIRST_STAGE, OUTCOMES = ["buy_*"], ["demand", "price", "purity"]


def profit(row, crates, oil, shed):
    def with_trucks(trucks):
        sold = min(row["demand"], 3 * crates + row["purity"] * oil + 4 * trucks)
        return row["price"] * sold - 15 * trucks - 2 * max(row["demand"] - 5 - sold, 0)

    fixed = 100 - row["demand"] / 10 - 5 * crates - oil - 9 * shed
    return fixed + max(map(with_trucks, range(4)))


def _parts(data, variable):
    """The constraints by name, and the profit without its constant."""
    crates, oil = variable("buy_crates", 8, True), variable("buy_oil", 20, False)
    shed, trucks = variable("buy_shed", 1, True), variable("trucks", 3, True)
    sold, late = variable("sold", data["demand"], False), variable("late", 1000, False)
    constraints = {
        "room": 2 * crates + oil - 10 * shed <= data["room"],
        "stock": sold - 3 * crates - data["purity"] * oil - 4 * trucks <= 0,
        "promise": sold + late >= data["demand"] - 5,
    }
    return constraints, data["price"] * sold - 15 * trucks - 2 * late - 5 * crates - oil - 9 * shed


def _constant(data):
    return 100 - data["demand"] / 10


def in_highspy(data, sign=1):
    model = highspy.Highs()
    model.silent()

    def variable(name, most, whole):
        return (model.addIntegral if whole else model.addVariable)(0, most, name=name)

    constraints, gain = _parts(data, variable)
    for name, constraint in constraints.items():
        model.addConstr(constraint, name=name)
    sense = highspy.ObjSense.kMaximize if sign > 0 else highspy.ObjSense.kMinimize
    model.setObjective(sign * (gain + _constant(data)), sense)
    return model


def as_loss(data):
    return in_highspy(data, sign=-1)


def in_pyomo(data):
    import pyomo.core as pyo

    model = pyo.ConcreteModel()

    def variable(name, most, whole):
        domain = pyo.Integers if whole else pyo.Reals
        model.add_component(name, pyo.Var(bounds=(0, most), domain=domain))
        return model.component(name)

    constraints, gain = _parts(data, variable)
    for name, constraint in constraints.items():
        model.add_component(name, pyo.Constraint(expr=constraint))
    model.profit = pyo.Objective(expr=gain + _constant(data), sense=pyo.maximize)
    return model


def in_pulp(data):
    import pulp

    model = pulp.LpProblem("workshop", pulp.LpMaximize)
    new = getattr(model, "add_variable", pulp.LpVariable)
    constraints, gain = _parts(
        data, lambda name, most, whole: new(name, 0, most, "Integer" if whole else "Continuous")
    )
    for name, constraint in constraints.items():
        model += constraint, name
    model += gain + _constant(data)
    return model


def in_linopy(data):
    import linopy

    model = linopy.Model()
    constraints, gain = _parts(
        data, lambda name, most, whole: model.add_variables(0, most, name=name, integer=whole)
    )
    for name, constraint in constraints.items():
        model.add_constraints(constraint, name=name)
    # linopy takes no constant in an objective.
    one = model.add_variables(1, 1, name="unit")
    model.add_objective(gain + _constant(data) * one, sense="max")
    return model


def in_mps(data):
    in_highspy(data).writeModel("workshop.mps")
    return "workshop.mps"


def in_lp(data):
    in_highspy(data).writeModel("workshop.lp")
    return Path("workshop.lp")


def history(days=20, seed=0):
    rng = np.random.default_rng(seed)
    fair = rng.integers(2, size=days)
    return pd.DataFrame(
        {
            "fair": fair,
            "room": rng.integers(10, 14, days),
            "demand": (14 + 14 * fair + rng.uniform(-6, 6, days)).round(2),
            "price": rng.uniform(4, 6, days).round(2),
            "purity": rng.uniform(0.6, 1.2, days).round(2),
        }
    )


def read(model, table, **options):
    """The problem, and its splits of `table`."""
    table.to_csv("history.csv", index=False)
    problem = Milp(model, **({"first_stage": FIRST_STAGE, "outcomes": OUTCOMES} | options))
    return problem, problem.read(Source(Path("history.csv")))
