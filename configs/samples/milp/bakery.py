"""One day of a made-up bakery, written as if its demand were known."""

import highspy

PRICE = {"bread": 4.0, "buns": 7.0, "cake": 15.0}  # for a kilogram
COST = {"bread": 1.2, "buns": 2.5, "cake": 8.0}
OVEN_MINUTES = {"bread": 2.0, "buns": 3.0, "cake": 5.0}


def build(data):
    """`data` is one row of the table, under its own headers."""
    model = highspy.Highs()
    model.silent()
    profit, oven = 0, 0
    for item in PRICE:
        # Decided in the morning, since `first_stage` in the config matches its name.
        bake = model.addVariable(name=f"bake[{item}]")
        # Every other variable is decided once the outcomes are known. Here they are the demands.
        sell = model.addVariable(ub=data[item], name=f"sell[{item}]")
        model.addConstr(sell <= bake, name=f"stock[{item}]")
        profit += PRICE[item] * sell - COST[item] * bake
        oven += OVEN_MINUTES[item] * bake
    # What may be decided can depend on the context, but never on an outcome.
    model.addConstr(oven <= 60 * data["oven_hours"], name="oven")
    model.setObjective(profit, highspy.ObjSense.kMaximize)
    return model
