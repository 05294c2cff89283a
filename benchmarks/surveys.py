"""Made-up surveys whose customer features say nothing, a little or much: is the default safe?"""

from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import Experiment, Settings, fit, print_table, spread

PRODUCTS, RANKED = 10, 4
REGIONS = np.array(["east", "north", "south"])
#: The deviation of a feature's effect on a utility, beside Gumbel noise of deviation 1.28.
STRENGTHS = {"None": 0.0, "Weak": 0.1, "Strong": 0.4}
RIVALS = ("saa", "knn-saa", "gaussian-saa", "forest-saa")
OURS = ("averaged", "rule+search", "delivered")
#: Customers, and the number of such surveys at each strength.
SIZES = {400: 6, 2000: 2}


def write_survey(folder: Path, seed: int, strength: float, customers: int) -> Settings:
    """Each customer ranks four products by a logit model. Returns the flags that read it."""
    rng, names = np.random.default_rng(seed), np.array([f"p{n}" for n in range(PRODUCTS)])
    products = pd.DataFrame(rng.normal(size=(PRODUCTS, 4)).round(2), columns=list("abcd"))
    products = products.assign(product=names, price=rng.uniform(1, 4.5, PRODUCTS).round(2))
    appeal, tastes = rng.normal(0, 0.5, PRODUCTS), rng.normal(0, strength, (5, PRODUCTS))
    age, member, region = rng.integers(0, (6, 2, 3), (customers, 3)).T
    features = np.column_stack([(age - 2.5) / 1.7, 2 * member - 1, np.eye(3)[region]])
    noise = rng.gumbel(size=(customers, PRODUCTS))
    favourites = names[(-(appeal + features @ tastes + noise)).argsort()[:, :RANKED]]
    table = {"customer": [f"c{n}" for n in range(customers)], "age": age, "member": member}
    table |= {"region": REGIONS[region], "ranking": [" > ".join(row) for row in favourites]}
    files = {"data.path": pd.DataFrame(table), "data.tables.products": products}
    for flag, frame in files.items():
        frame.to_csv(folder / f"{flag}.csv", index=False)
    return {flag: str(folder / f"{flag}.csv") for flag in files}


def measure(run: tuple[int, float, int, Settings]) -> dict[str, Any]:
    seed, strength, customers, settings = run
    with TemporaryDirectory() as folder:
        files = write_survey(Path(folder), seed, strength, customers)
        rows = fit("assortment-customers", files | settings | {"seed_everything": seed}).test()
    return {name: {key: row[key] for key in ("cost", "interval")} for name, row in rows.items()}


def summary(surveys: list[dict[str, Any]]) -> list[str]:
    def gains(name: str) -> list[float]:
        return [100 * (rows[name]["cost"] / rows["saa"]["cost"] - 1) for rows in surveys]

    best = max(RIVALS, key=lambda name: np.mean(gains(name)))
    beaten = sum(any(rows[name]["interval"][1] < 0 for name in RIVALS) for rows in surveys)
    return [
        f"{spread(gains(best), 1)} ({best})",
        *(spread(gains(name), 1) for name in OURS),
        f"{min(gains('delivered')):.1f}",
        f"{beaten} of {len(surveys)}",
    ]


def main() -> None:
    experiment = Experiment("surveys", __doc__)
    tiny = {"trainer.max_epochs": 1, "model.tune": "false"}
    sizes, settings = ({40: 1}, tiny) if experiment.quick else (SIZES, {})
    rows, seeds = [], count()
    for customers, repeats in sizes.items():
        for label, strength in STRENGTHS.items():
            runs = [(next(seeds), strength, customers, settings) for _ in range(repeats)]
            rows.append([customers, label, *summary(experiment.cells(measure, runs))])
    header = ["Customers", "Context", "Best rival", *OURS, "Worst delivered", "Clearly beaten"]
    print_table("Test revenue over one offer for all (%)", header, rows)


if __name__ == "__main__":
    main()
