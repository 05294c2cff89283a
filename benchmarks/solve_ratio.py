"""What answering calls from past solutions costs in quality, beside simply drawing fewer."""

from benchmarks.harness import Experiment, Settings, fit, print_table, spread
from benchmarks.vsp import TINY

PROBLEMS: dict[str, Settings] = {
    "vsp": {"problem.scenarios": 10, "data.train": 32, "data.test": 300},
    "spanning-tree": {"problem.side": 10, "problem.scenarios": 10, "data.train": 16},
    "assortment": {"problem.products": 100, "data.test": 2000},
}
# Without validation, a fit delivers its last average.
COMMON = {
    "data.val": 0,
    "trainer.max_epochs": 5,
    "model.regularizer.samples": 20,
    "model.workers": 1,
}
VARIANTS: dict[str, Settings] = {
    "every call solved": {},
    "solve_ratio: 0.25": {"model.solve_ratio": 0.25},
    "solve_ratio: 0.1": {"model.solve_ratio": 0.1},
    "samples: 2": {"model.regularizer.samples": 2},
}


def measure(preset: str, settings: Settings) -> dict[str, float]:
    trained = fit(preset, settings)
    last = trained.model.history[-1]
    return {"cost": trained.test_cost("averaged"), "calls": last["oracle/calls"]}


def main() -> None:
    experiment = Experiment("solve_ratio", __doc__)
    tiny, seeds = (TINY, range(1)) if experiment.quick else ({}, range(3))
    rows = []
    for problem, size in PROBLEMS.items():
        seeded = [size | COMMON | tiny | {"seed_everything": seed} for seed in seeds]
        runs = {
            name: [experiment.cell(measure, f"paper/{problem}", it | variant) for it in seeded]
            for name, variant in VARIANTS.items()
        }
        for name, found in runs.items():
            pairs = list(zip(found, runs["every call solved"], strict=True))
            excess = (
                100 * (it["cost"] - exact["cost"]) / abs(exact["cost"]) for it, exact in pairs
            )
            share = found[0]["calls"] / pairs[0][1]["calls"]
            rows.append([problem, name, f"{share:.0%}", spread(excess, 3)])
    header = ["Problem", "Setting", "Solves in an iteration", "Test cost over the first's (%)"]
    print_table(f"{len(seeds)} seed(s)", header, rows)


if __name__ == "__main__":
    main()
