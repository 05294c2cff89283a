"""The paper's scaling table: revenue and times at 25, 50 and 100 products."""

from typing import Any

from benchmarks.assortment import PAPERS_ALGORITHM, PRESETS, TINY, markets
from benchmarks.harness import Experiment, Settings, fit, print_table, spread


def measure(settings: Settings) -> dict[str, Any]:
    paper, preset = (fit(name, settings | PAPERS_ALGORITHM) for name in PRESETS)
    rows = paper.test()
    rows["bilinear"] = rows["averaged"] | {"fit": paper.seconds}
    rows["averaged"] = preset.test()["averaged"] | {"fit": preset.seconds}
    return rows


def main() -> None:
    experiment = Experiment("assortment_scaling", __doc__)
    size = TINY if experiment.quick else {"trainer.max_epochs": 50}
    rows = []
    for products in (25,) if experiment.quick else (25, 50, 100):
        runs = [
            experiment.cell(measure, size | run | {"problem.products": products})
            for run in markets(1 if experiment.quick else 3, 1)
        ]
        for name in ("knn-saa", "gaussian-saa", "forest-saa", "bilinear", "averaged", "ceiling"):
            gains = (100 * (run[name]["cost"] / run["saa"]["cost"] - 1) for run in runs)
            fits = spread((run[name]["fit"] for run in runs), 0) if "fit" in runs[0][name] else ""
            times = spread((1e3 * run[name]["seconds"] for run in runs), 3)
            rows.append([products, name, spread(gains, 1), fits, times])
    header = ["Products", "Policy", "Revenue over SAA's (%)", "Fit (s)", "ms a customer"]
    print_table(f"{len(runs)} catalogue(s)", header, rows)


if __name__ == "__main__":
    main()
