"""Negentropy beside perturbation. Its MCMC runs get an oracle that cannot solve a scenario."""

from time import process_time
from typing import Any

from benchmarks.assortment import PAPERS_ALGORITHM
from benchmarks.harness import Experiment, Settings, fit, print_table, spread
from benchmarks.vsp import TINY
from pdlightning import Array, Oracle
from pdlightning_assortment.oracles import AssortmentOracle
from pdlightning_vsp.oracles import SearchOracle


class MatchingOnly(Oracle):
    def maximize(self, instance: Any, theta: Array) -> Array:
        return SearchOracle().maximize(instance, theta)


class TopProductsOnly(Oracle):
    def maximize(self, instance: Any, theta: Array) -> Array:
        return AssortmentOracle().maximize(instance, theta)


EXACT = {"model.regularizer": "negentropy"}
MCMC = {**EXACT, "model.regularizer.method": "mcmc"}
CASES: dict[str, tuple[str, dict[str, Settings]]] = {
    "vsp": ("fifo", {"MCMC": {**MCMC, "model.oracle": "benchmarks.negentropy.MatchingOnly"}}),
    "assortment": (
        "saa",
        {"exact": EXACT, "MCMC": {**MCMC, "model.oracle": "benchmarks.negentropy.TopProductsOnly"}},
    ),
}


def measure(preset: str, settings: Settings, baseline: str | None) -> dict[str, float]:
    start, trained = process_time(), fit(preset, settings | PAPERS_ALGORITHM | {"model.workers": 1})
    result = {"seconds": process_time() - start, "gap": trained.test_gap("averaged")}
    result["acceptance"] = trained.model.history[-1].get("mcmc/acceptance", 0)
    return result | ({"baseline": trained.test()[baseline]["gap"]} if baseline else {})


def main() -> None:
    experiment = Experiment("negentropy", __doc__)
    size: Settings = {**TINY, "model.inner_epochs": 1} if experiment.quick else {}
    seeds, rows = range(1 if experiment.quick else 2), []
    for preset, (baseline, variants) in CASES.items():
        runs = [size | {"seed_everything": seed} for seed in seeds]
        if preset == "assortment":
            runs = [run | {"problem.catalogue_seed": run["seed_everything"]} for run in runs]
        found = {"perturbation": [experiment.cell(measure, preset, run, baseline) for run in runs]}
        for name, variant in variants.items():
            found[name] = [experiment.cell(measure, preset, run | variant, None) for run in runs]
        rows.append(
            [preset, baseline, spread(run["baseline"] for run in found["perturbation"]), "", ""]
        )
        for name, results in found.items():
            figures = [
                spread(run[key] for run in results) for key in ("gap", "acceptance", "seconds")
            ]
            rows.append([preset, name, *figures])
    header = ["Preset", "Policy", "Test gap (%)", "Acceptance", "Fit (CPU s)"]
    print_table(f"{len(seeds)} data seed(s)", header, rows)


if __name__ == "__main__":
    main()
