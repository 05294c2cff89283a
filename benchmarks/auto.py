"""The untuned `auto` against a grid of ε and learning rates, and with costs in other units."""

from collections.abc import Callable

from benchmarks.assortment import PAPERS_ALGORITHM
from benchmarks.harness import Experiment, Settings, fit, print_table, spread
from benchmarks.vsp import TINY

EPSILONS = (0.02, 0.2, 2, 20)
RATES = (0.03, 0.3)
UNITS = (1, 1000, 0.001)
PROBLEMS: dict[str, tuple[Settings, Callable[[float], Settings]]] = {
    "vsp": (
        {"data.val": 100, "data.test": 100},
        lambda unit: {"problem.vehicle_cost": 1000 * unit, "problem.delay_cost": 2 * unit},
    ),
    "paper/spanning-tree": ({"problem.side": 10}, lambda unit: {"problem.unit_cost": unit}),
}


def scores(run: tuple[str, Settings]) -> tuple[float, float]:
    trained = fit(*run)
    return trained.validation_cost, trained.test_gap("averaged")


def main() -> None:
    experiment = Experiment("auto", __doc__)
    seeds, rows = range(1 if experiment.quick else 2), []
    grid = [
        {"model.regularizer.epsilon": epsilon, "model.learning_rate": rate}
        for epsilon in EPSILONS[: 1 if experiment.quick else None]
        for rate in RATES
    ]
    for preset, (size, in_units) in PROBLEMS.items():
        size = size | PAPERS_ALGORITHM | (TINY if experiment.quick else {"trainer.max_epochs": 10})
        runs = [size | {"seed_everything": seed} for seed in seeds]
        tuned = [min(experiment.cells(scores, [(preset, run | c) for c in grid])) for run in runs]
        automatic = [
            experiment.cells(scores, [(preset, run | in_units(unit)) for run in runs])
            for unit in UNITS
        ]
        rows.append([preset, *(spread((gap for _, gap in c), 3) for c in (tuned, *automatic))])
    header = ["Preset", "Tuned", *(f"auto, costs × {unit:g}" for unit in UNITS)]
    print_table(f"Test gap (%), {len(seeds)} data seed(s)", header, rows)


if __name__ == "__main__":
    main()
