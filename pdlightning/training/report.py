"""The report of `validate` and `test`."""

from collections.abc import Mapping
from typing import Any

from pdlightning.settings.components import describe
from pdlightning.training.evaluation import Evaluator
from pdlightning.training.split import Split
from pdlightning.training.tasks import Outcome

REPORT_FORMAT = 1


def make_report(
    evaluator: Evaluator, learned: Mapping[str, Outcome], split: Split, iteration: int
) -> dict[str, Any]:
    """The learned policies beside the reference; on the test split, beside every rival."""
    outcomes, bounds = dict(learned), evaluator.bound_names[:1]
    if split.name == "test":
        bounds = evaluator.bound_names
        for name, rule in evaluator.problem.baselines(evaluator.splits).items():
            outcomes[name] = evaluator.baseline(name, rule, split)
    outcomes |= {name: evaluator.bound(name, split) for name in bounds}
    return {
        "format": REPORT_FORMAT,
        "problem": describe("problem", evaluator.problem)["name"],
        "objective": evaluator.problem.objective,
        "split": split.name,
        "contexts": len(split),
        "iteration": iteration,
        "reference": evaluator.reference,
        "bounds": bounds,
        "policies": {
            name: {"gap": evaluator.gap(outcome.cost, split), **outcome._asdict()}
            for name, outcome in outcomes.items()
        },
    }


def format_report(report: Mapping[str, Any]) -> str:
    sign = -1 if report["objective"] == "revenue" else 1
    lines = [
        f"{report['problem']}: {report['contexts']} {report['split']} contexts, "
        f"averaged weights of iteration {report['iteration']}",
        f"{'policy':<24}{report['objective']:>12}{'gap':>10}{'ms/context':>13}",
    ]
    for name, row in sorted(report["policies"].items(), key=lambda item: item[1]["cost"]):
        label = f"{name} *" if name in report["bounds"] else name
        gap = "" if row["gap"] is None else f"{row['gap']:+.2f}%"
        unproven = f"  ({row['unproven']} not proven optimal)" if row["unproven"] else ""
        cost, milliseconds = sign * row["cost"], 1e3 * row["seconds"]
        lines.append(f"{label:<24}{cost:>12.6g}{gap:>10}{milliseconds:>13.3f}{unproven}")
    if report["reference"]:
        lines.append(
            f"* knows more than any policy can. Gaps are measured from '{report['reference']}'."
        )
    return "\n".join(lines)
