"""Every row's outcome on every context, from which the report is made."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

from pdlightning.data.examples import Example
from pdlightning.evaluation.evaluator import Evaluator
from pdlightning.evaluation.outcomes import Outcome
from pdlightning.learning.learned import SEARCH, Learned
from pdlightning.learning.options import TrainingOptions
from pdlightning.learning.split import Split
from pdlightning.problem import Problem

OPERATED = "as-operated"
OURS = ("delivered", "averaged", "imitation")  # a baseline may take any other name


@dataclass
class Evidence:
    problem: Problem
    split: str
    examples: list[Example]
    #: Whether the examples follow one another in time, and so may be alike.
    consecutive: bool
    iteration: int
    #: The form behind `delivered`.
    form: str
    rows: dict[str, list[Outcome]]
    rivals: list[str]
    #: The rows that know more than a policy can. The first of `references` gives the gaps.
    references: list[str]
    bounds: list[str]
    history: list[dict[str, float]] = field(default_factory=list)
    #: Of a backtest: each refit's first context, iteration and form.
    refits: list[dict[str, Any]] = field(default_factory=list)

    @classmethod
    def gather(
        cls,
        evaluator: Evaluator,
        learned: Learned,
        options: TrainingOptions,
        split: Split,
        consecutive: bool,
    ) -> Self:
        """The learned policies beside the reference; on the test split, beside every rival."""
        problem, budget, is_test = evaluator.problem, options.search_budget, split.name == "test"
        form = learned.form("delivered", options.deliver, budget)
        forms = ["averaged", "imitation", *["rule"] * learned.guide.has_rule]
        if is_test and learned.choice.can_search and budget:
            forms += [it + SEARCH for it in forms if it != "imitation"]
        own = {
            it: evaluator.policy(learned, it, budget, split) for it in dict.fromkeys([form, *forms])
        }
        rows = {"delivered": own[form]} | {name: own[name] for name in forms}
        named = problem.baselines(evaluator.splits) if is_test else {}
        rules = {name + " (baseline)" * (name in OURS): rule for name, rule in named.items()}
        rows |= {name: evaluator.baseline(name, rule, split) for name, rule in rules.items()}
        references = evaluator.bound_names[: None if is_test else 1]
        rows |= {name: evaluator.bound(name, split) for name in references}
        operated = evaluator.operated(split) if is_test else None
        rows |= {OPERATED: operated} if operated else {}
        rivals = [*rules] or [
            name for name in ("rule", "imitation") if name in rows and name != form
        ]
        bounds, best = references + [OPERATED] * bool(operated), learned.iterates.best_iteration
        examples = list(split.examples)
        return cls(
            problem, split.name, examples, consecutive, best, form, rows, rivals, references, bounds
        )

    @classmethod
    def pool(cls, windows: list[Self]) -> Self:
        """Consecutive test windows as one, with the rows that all of them have."""
        names = [name for name in windows[0].rows if all(name in it.rows for it in windows)]
        return replace(
            windows[-1],
            examples=[example for it in windows for example in it.examples],
            rows={name: [row for it in windows for row in it.rows[name]] for name in names},
            rivals=[name for name in windows[-1].rivals if name in names],
            bounds=[name for name in windows[-1].bounds if name in names],
            refits=[
                {"from": it.examples[0].name, "contexts": len(it.examples)}
                | {"iteration": it.iteration, "form": it.form}
                for it in windows
            ],
        )
