"""The energy knapsack against PyEPO. Needs the `benchmark` extra and plugins/example-knapsack.

Every learner has the same standardised features and linear model, 2400 Adam steps on
batches of 32, and 40 checkpoints, among which the validation days select. They also choose one of
four rates for each PyEPO loss. Ours has its defaults, and so tunes itself on rolling folds.
"""

from typing import Any

import numpy as np
import torch
from pyepo import EPO
from pyepo.func import SPOPlus, perturbedFenchelYoung
from pyepo.model.opt import optModel

from benchmarks.harness import Experiment, Settings, fit, prepare, print_table, spread
from pdlightning import Array
from pdlightning_knapsack.oracles import KnapsackTable

PRESET = "plugins/example-knapsack/pdlightning_knapsack/knapsack.yaml"
FILE = "energy/knapsack.npz"
BATCH, PASSES = 32, 4
OURS = ("rule", "imitation", "averaged", "delivered")
GRIDS: dict[str, list[Settings]] = {
    "SPO+": [{"loss": "SPO+", "rate": rate} for rate in (1, 3, 10, 30)],
    "perturbed Fenchel-Young": [{"loss": "FY", "rate": rate} for rate in (0.03, 0.1, 0.3, 1)],
}
Scores = tuple[float, float]  # regret on the validation and the test days


class Days:
    def __init__(self, settings: Settings) -> None:
        _, data, self.iterations = prepare(PRESET, settings)
        self.items = data.splits.train[0].instance
        splits = data.encoded.values()
        features = [np.array([np.asarray(graph.x) for graph in split.graphs]) for split in splits]
        mean, std = features[0].mean(axis=(0, 1)), features[0].std(axis=(0, 1))
        self.features = [(x - mean) / np.where(std > 0, std, 1) for x in features]
        self.values = [np.array([day.scenarios[0] for day in split.examples]) for split in splits]

    def pack(self, scores: Array) -> Array:
        return KnapsackTable().maximize(self.items, np.asarray(scores, dtype=float))

    def regrets(self, weights: Array, intercept: float) -> Scores:
        def regret(features: Array, values: Array) -> float:
            achieved = (values * self.pack(features @ weights + intercept)).sum()
            return 100 * (1 - achieved / (values * self.pack(values)).sum())

        return regret(self.features[1], self.values[1]), regret(self.features[2], self.values[2])


class TableModel(optModel):
    """Our oracle behind PyEPO's interface."""

    modelSense = EPO.MAXIMIZE

    def __init__(self, items: Any) -> None:
        self.items = items
        super().__init__()

    def _getModel(self) -> tuple[None, list[int]]:
        return None, list(range(len(self.items.weights)))

    def setObj(self, values: Any) -> None:
        self.values = np.asarray(values, dtype=float)

    def solve(self) -> tuple[Array, float]:
        decision = KnapsackTable().maximize(self.items, self.values[None])[0]
        return decision, decision @ self.values


def least_squares(settings: Settings) -> Scores:
    days = Days(settings)
    design = days.features[0].reshape(days.values[0].size, -1)
    weights = np.linalg.lstsq(np.insert(design, 0, 1, axis=1), days.values[0].ravel())[0]
    return days.regrets(weights[1:], weights[0])


def pyepo(run: Settings) -> Scores:
    settings = dict(run)
    loss_name, rate = settings.pop("loss"), settings.pop("rate")
    days = Days(settings)
    best = days.pack(days.values[0])
    x, c, w = (
        torch.tensor(a, dtype=torch.float32) for a in (days.features[0], days.values[0], best)
    )
    model, solver, seed = (
        torch.nn.Linear(x.shape[2], 1),
        TableModel(days.items),
        settings["seed_everything"],
    )
    adam = torch.optim.Adam(model.parameters(), rate)
    spo, fenchel_young = SPOPlus(solver), perturbedFenchelYoung(solver, n_samples=20, seed=seed)
    checkpoints = []
    for _ in range(days.iterations):
        for _ in range(settings["model.inner_epochs"]):
            for rows in torch.randperm(len(x)).split(BATCH):
                scores, optima = model(x[rows])[..., 0], (c[rows] * w[rows]).sum(1, keepdim=True)
                adam.zero_grad()
                if loss_name == "SPO+":
                    spo(scores, c[rows], w[rows], optima).backward()
                else:
                    fenchel_young(scores, w[rows]).backward()
                adam.step()
        checkpoints.append(days.regrets(model.weight.detach().numpy()[0], model.bias.item()))
    return min(checkpoints, key=lambda scores: scores[0])


def ours(settings: Settings) -> dict[str, float]:
    """The test regret of each row of the report."""
    return {name: row["gap"] for name, row in fit(PRESET, settings).test().items()}


def main() -> None:
    experiment = Experiment("knapsack", __doc__)
    if not experiment.has(FILE):
        return
    base: Settings = {"data.path": str(experiment.data / FILE), "data.batch_size": BATCH}
    base |= {"model.inner_epochs": PASSES}
    base |= {"model.inner_epochs": 1, "trainer.max_epochs": 1} if experiment.quick else {}
    seeds, columns = range(1 if experiment.quick else 3), []
    for capacity in (60, 120):
        runs = [base | {"problem.capacity": capacity, "seed_everything": seed} for seed in seeds]
        column = {"least squares": spread([experiment.cell(least_squares, runs[0])[1]])}
        for name, grid in GRIDS.items():
            tried = experiment.cells(pyepo, [runs[0] | options for options in grid])
            chosen = grid[np.argmin([scores[0] for scores in tried])]
            print(f"{name} at capacity {capacity}: {chosen}")
            results = experiment.cells(pyepo, [run | chosen for run in runs])
            column[name] = spread(scores[1] for scores in results)
        reports = experiment.cells(ours, runs)
        columns.append(column | {name: spread(it[name] for it in reports) for name in OURS})
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    print_table(f"Test regret (%), {len(seeds)} seed(s)", ["Learner", 60, 120], rows)


if __name__ == "__main__":
    main()
