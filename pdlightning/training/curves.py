"""The learning-curve picture."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pdlightning.storage.atomic import atomic_path


def draw_curves(history: list[dict[str, float]], best: int, objective: str, path: Path) -> None:
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    validation, training = figure.subplots(1, 2)
    measure = "gap" if any("val/averaged_gap" in row for row in history) else "cost"
    curves = [
        (validation, f"val/averaged_{measure}", "averaged"),
        (validation, f"val/current_{measure}", "current"),
        (training, "train/regularized_cost", "regularized policy"),
        (training, "train/surrogate", "surrogate"),
    ]
    for axes, key, label in curves:
        sign = -1 if objective == "revenue" and not key.endswith("gap") else 1
        rows = [row for row in history if key in row]
        values = [sign * row[key] for row in rows]
        axes.plot([row["iteration"] for row in rows], values, marker=".", label=label)
    validation.axvline(best, color="grey", linestyle=":", label="delivered")
    validation.set(title="Validation", ylabel="gap (%)" if measure == "gap" else objective)
    training.set(title="Training", ylabel=objective)
    for axes in (validation, training):
        axes.set_xlabel("iteration")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.legend()
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=120)
