"""Assortment and the spanning tree with default settings: what each part of `delivered` adds."""

from typing import Any

from benchmarks.harness import ROOT, Experiment, Settings, fit, print_table, spread

SURVEY = ROOT / "tests/cases/weak-context"
TABLES = {"data.path": SURVEY / "customers.csv", "data.tables.products": SURVEY / "products.csv"}
#: The preset, its flags, and the rival that costs are compared with.
CASES: dict[str, tuple[str, Settings, str]] = {
    "Generated market": ("assortment", {}, "saa"),
    "Survey with a weak context": ("assortment-customers", TABLES, "saa"),
    "Spanning tree, fresh scenarios": ("spanning-tree", {}, "lagrangian"),
}
TINY = {"trainer.max_epochs": 1, "model.tune": "false", "model.inner_epochs": 1}


def measure(case: str, seed: int, settings: Settings) -> dict[str, Any]:
    preset, flags, _ = CASES[case]
    catalogue = {"problem.catalogue_seed": seed} if preset == "assortment" else {}
    trained = fit(preset, flags | catalogue | settings | {"seed_everything": seed})
    rows = {name: [row["cost"], row["seconds"]] for name, row in trained.test().items()}
    return {"rows": rows, "form": trained.model.report["delivered"]}


def main() -> None:
    experiment = Experiment("ablation", __doc__)
    settings, seeds = (TINY, range(1)) if experiment.quick else ({}, range(3))
    for case, (_, _, rival) in CASES.items():
        runs = [experiment.cell(measure, case, seed, settings) for seed in seeds]
        table = []
        for name in runs[0]["rows"]:
            costs, seconds = zip(*(run["rows"][name] for run in runs), strict=True)
            theirs = (run["rows"][rival][0] for run in runs)
            gains = (100 * (it - cost) / abs(it) for cost, it in zip(costs, theirs, strict=True))
            milliseconds = 1e3 * sum(seconds) / len(runs)
            table.append([name, spread(map(abs, costs)), spread(gains), f"{milliseconds:.3g}"])
        header = ["Policy", "Cost or revenue", f"Gain over {rival} (%)", "ms a decision"]
        print_table(f"{case}; delivered: {', '.join(run['form'] for run in runs)}", header, table)


if __name__ == "__main__":
    main()
