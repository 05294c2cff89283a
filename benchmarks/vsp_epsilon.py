"""The paper's table of vehicle-scheduling gaps against the perturbation scale ε."""

from benchmarks.harness import Experiment, Settings, fit, print_table, spread
from benchmarks.vsp import TINY

SCALES = (0.01, 0.1, 1, 5, 10, 50, 100)


def gaps(settings: Settings) -> dict[str, float]:
    trained = fit("paper/vsp", settings)
    iteration = trained.model.iterates.best_iteration
    return {"iteration": iteration, **{p: trained.test_gap(p) for p in ("averaged", "imitation")}}


def main() -> None:
    experiment = Experiment("vsp_epsilon", __doc__)
    size, seeds = (TINY, range(1)) if experiment.quick else ({}, range(2))
    rows = []
    for epsilon in SCALES[:2] if experiment.quick else SCALES:
        runs = [{**size, "seed_everything": s, "model.regularizer.epsilon": epsilon} for s in seeds]
        saa = {"model.targets": "saa", "trainer.max_epochs": 1 if experiment.quick else 3}
        coordinated = experiment.cells(gaps, [run | saa for run in runs])
        ours = experiment.cells(gaps, runs)
        rows.append(
            [
                epsilon,
                spread(run["averaged"] for run in coordinated),
                *(spread(run[name] for run in ours) for name in ("imitation", "averaged")),
                ", ".join(str(run["iteration"]) for run in ours),
            ]
        )
    header = ["ε", "Coordinated imitation", "Imitation", "Averaged", "Iteration"]
    print_table(f"Test gap (%), {len(seeds)} data seed(s)", header, rows)


if __name__ == "__main__":
    main()
