"""The paper's spanning-tree curves, and the same policies on fresh scenarios."""

from pathlib import Path
from typing import Any

import numpy as np
from lightning import Callback, Trainer
from matplotlib.figure import Figure

from benchmarks.harness import Experiment, Settings, fit, prepare, print_table, spread

PRESET = "paper/spanning-tree"
TINY = {"problem.side": 4, "data.train": 6, "data.val": 4, "data.test": 4, "trainer.max_epochs": 2}


class TestCurves(Callback):
    """Test gaps at each iteration, for the picture alone: nothing is selected on them."""

    def __init__(self) -> None:
        self.gaps: dict[str, list[float]] = {"averaged": [], "current": []}

    def on_validation_end(self, trainer: Trainer, model: Any) -> None:
        if trainer.state.fn == "fit":
            test, evaluator = model.trainer.datamodule.encoded["test"], model.evaluator
            for name, form in (("averaged", "running"), ("current", "current")):
                cost = evaluator.costs(model.learned, form, test).mean()
                self.gaps[name].append(evaluator.gap(cost, test))


def measure(settings: Settings) -> dict[str, Any]:
    curves = TestCurves()
    trained = fit(PRESET, settings, [curves])
    coordinated = fit(PRESET, settings | {"model.targets": "saa", "trainer.max_epochs": 5})
    history = trained.model.history
    result: dict[str, Any] = {
        "Validation": {name: [row[f"val/{name}_gap"] for row in history] for name in curves.gaps},
        "Test": curves.gaps,
    }
    for protocol, fresh in (("paper", False), ("fresh", True)):
        data = prepare(PRESET, settings | {"problem.fresh_scenarios": fresh})[1]
        gaps = {name: row["gap"] for name, row in trained.test(data).items()}
        result[protocol] = gaps | {"coordinated": coordinated.test_gap("averaged", data)}
    return result


def draw(runs: list[dict[str, Any]], path: Path) -> None:
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, split in zip(panels, ("Validation", "Test"), strict=True):
        for name in ("current", "averaged"):
            gaps = np.array([run[split][name] for run in runs])
            iterations = 1 + np.arange(gaps.shape[1])
            axes.plot(iterations, gaps.mean(axis=0), label=name)
            axes.fill_between(iterations, gaps.min(axis=0), gaps.max(axis=0), alpha=0.15)
        axes.set(title=split, xlabel="iteration")
    for name, style in (("imitation", ":"), ("coordinated", "--")):
        level = np.mean([run["paper"][name] for run in runs])
        panels[1].axhline(level, color="grey", linestyle=style, label=name)
    panels[0].set_ylabel("gap over the Lagrangian bound (%)")
    panels[1].legend(ncols=2)
    figure.savefig(path, dpi=120)


def main() -> None:
    experiment = Experiment("spanning_tree", __doc__)
    size, seeds = (TINY, range(1)) if experiment.quick else ({}, range(3))
    runs = experiment.cells(measure, [{**size, "seed_everything": seed} for seed in seeds])
    rows = [
        [
            name,
            *(spread((run[protocol][name] for run in runs), 3) for protocol in ("paper", "fresh")),
        ]
        for name in ("median", "imitation", "coordinated", "averaged", "lagrangian")
    ]
    header = ["Policy", "The authors' protocol", "Fresh scenarios"]
    print_table(f"Test gap (%), {len(seeds)} data seed(s)", header, rows)
    draw(runs, experiment.stem.with_suffix(".png"))


if __name__ == "__main__":
    main()
