"""Vehicle scheduling at the paper's size, and on the flight records of two carriers."""

from typing import Any

from benchmarks.harness import Experiment, Settings, fit, print_table, report, spread

CARRIERS = {"Mesa": "hawaii/YV_interisland_2008.csv", "Hawaiian": "hawaii/HA_interisland_2008.csv"}
TINY = {"data.train": 8, "data.val": 4, "data.test": 4, "trainer.max_epochs": 2}


def learned_costs(preset: str, settings: Settings) -> dict[str, float]:
    trained = fit(preset, settings)
    return {name: trained.test_cost(name) for name in ("averaged", "imitation")}


def print_policies(title: str, runs: list[dict[str, Any]]) -> None:
    rows = [
        [name, *(spread(run[name][key] for run in runs) for key in ("cost", "gap"))]
        for name in sorted(runs[0], key=lambda name: runs[0][name]["cost"])
    ]
    print_table(title, ["Policy", "Cost", "Gap (%)"], rows)


def main() -> None:
    experiment = Experiment("vsp", __doc__)
    size, seeds = (TINY, range(1)) if experiment.quick else ({}, range(5))
    runs = [experiment.cell(report, "paper/vsp", {**size, "seed_everything": s}) for s in seeds]
    print_policies(f"The benchmark, {len(seeds)} data seed(s)", runs)
    for carrier, file in CARRIERS.items():
        if not experiment.has(file):
            continue
        settings: Settings = {"data.path": str(experiment.data / file)}
        if experiment.quick:
            settings |= {"problem.warm_up_days": 116, "problem.saa_seconds": 0}
            settings |= {"trainer.max_epochs": 1, "data.split": "[0.4, 0.8]"}
        first = experiment.cell(report, "vsp-bts", settings)
        costs = [{name: row["cost"] for name, row in first.items()}]
        for seed in seeds[1:]:  # the baselines do not depend on the seed
            learned = experiment.cell(
                learned_costs, "vsp-bts", {**settings, "seed_everything": seed}
            )
            costs.append(costs[0] | learned)
        rows = [[name, spread((run[name] for run in costs), 1)] for name in costs[0]]
        print_table(f"{carrier}, {len(seeds)} training seed(s)", ["Policy", "Cost"], rows)


if __name__ == "__main__":
    main()
