"""Whether a GNN can replace hand-made features, and whether policies carry to larger grids."""

from benchmarks.harness import Experiment, Settings, fit, prepare, print_table, spread
from benchmarks.spanning_tree import PRESET, TINY

BASIC: Settings = {"problem.features": "basic"}
GNN = {
    "model.encoder": "gnn",
    "model.encoder.directed": "false",
    "data.batch_size": 4,
    "model.inner_epochs": 20,
}
MODELS: dict[str, Settings] = {
    "Linear, 79 features": {},
    "Linear, 12 features": BASIC,
    "GNN, 12 features": BASIC | GNN,
}


def gap(run: tuple[Settings, Settings]) -> float:
    training, testing = run
    return fit(PRESET, training).test_gap("averaged", prepare(PRESET, training | testing)[1])


def main() -> None:
    experiment = Experiment("spanning_tree_gnn", __doc__)
    size: Settings = TINY if experiment.quick else {"trainer.max_epochs": 10}
    small, usual, large = (3, 4, 5) if experiment.quick else (10, 20, 40)
    seeds = range(1 if experiment.quick else 2)
    cases = [(usual, {}), (small, {"problem.side": large, "data.train": 1, "data.test": 10})]
    rows = []
    for name, model in MODELS.items():
        runs = [{**size, **model, "seed_everything": seed} for seed in seeds]
        cells = [
            spread(experiment.cells(gap, [(run | {"problem.side": side}, testing) for run in runs]))
            for side, testing in cases
        ]
        rows.append([name, *cells])
    header = ["Encoder", f"{usual} × {usual}", f"{small} × {small}, applied to {large} × {large}"]
    print_table(f"Test gap (%), {len(seeds)} data seed(s)", header, rows)


if __name__ == "__main__":
    main()
