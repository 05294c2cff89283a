"""The cost of policies, baselines and bounds on a split."""

from collections.abc import Callable, Sequence
from time import perf_counter
from typing import Any

import numpy as np

from pdlightning.encoders.scorer import Scorer
from pdlightning.errors import ConfigError
from pdlightning.oracles.workers import Job, Task, Workers
from pdlightning.policy import Policy
from pdlightning.problem import HINDSIGHT, Array, Splits
from pdlightning.storage.cache import cached
from pdlightning.training import tasks
from pdlightning.training.distributed import gather
from pdlightning.training.split import Split
from pdlightning.training.tasks import Outcome


class Evaluator:
    """Each rank evaluates its share of a split, and all of them get the exact mean."""

    def __init__(self, workers: Workers, splits: Splits) -> None:
        self.workers = workers
        self.problem = workers.oracle.problem
        self.splits = splits
        self.bounds = self.problem.bounds(splits)
        self.bound_names = [*self.bounds, *([HINDSIGHT] if workers.oracle.can_solve else [])]
        self.reference = next(iter(self.bound_names), None)
        self._known: dict[tuple[str, str], Outcome] = {}

    def decisions(self, scorer: Scorer, split: Split) -> list[tuple[float, Array]]:
        """The cost and the decision of each example."""
        scores = split.scores(scorer)
        jobs = [Job(split.where(i), (split.examples[i], scores[i])) for i in split.mine]
        return gather(list(self.workers.map(tasks.decide, jobs)))

    def cost(self, scorer: Scorer, split: Split) -> float:
        return _mean([cost for cost, _ in self.decisions(scorer, split)], split)

    def gap(self, cost: float, split: Split) -> float | None:
        """The percentage over the reference, if there is one and it is not zero."""
        reference = self.bound(self.reference, split).cost if self.reference else 0
        return 100 * (cost - reference) / abs(reference) if reference else None

    def policy(self, policy: Policy, scorer: Scorer, split: Split) -> Outcome:
        cost = self.cost(scorer, split)
        instances = [example.instance for example in split.examples]
        policy(instances[0])  # so that no compilation is timed
        start = perf_counter()
        policy.decide(instances)
        return Outcome(cost, (perf_counter() - start) / len(instances))

    def baseline(self, name: str, rule: Callable[[Any], Array], split: Split) -> Outcome:
        jobs = [Job(split.where(i), (name, rule, split.examples[i])) for i in split.mine]
        return _summarise(self._measure(tasks.baseline_cost, jobs), split)

    def bound(self, name: str, split: Split) -> Outcome:
        if (name, split.name) not in self._known:
            components: dict[str, Any] = {"problem": self.problem}
            if name not in self.bounds:
                components["oracle"] = self.workers.oracle.unchecked
            rows = cached(
                lambda: self._compute_bound(name, split),
                components,
                (name, [split.examples[index] for index in split.mine]),
                keep=lambda rows: not any(row.unproven for row in rows),
            )
            self._known[name, split.name] = _summarise(rows, split)
        return self._known[name, split.name]

    def _compute_bound(self, name: str, split: Split) -> list[Outcome]:
        examples = split.examples
        if name in self.bounds:
            jobs = [Job(split.where(i), (self.bounds[name], examples[i])) for i in split.mine]
            return self._measure(tasks.bound_cost, jobs)
        jobs = [
            Job(split.where(i, s), (examples[i].instance, scenario, split.dimension(i)))
            for i in split.mine
            for s, scenario in enumerate(examples[i].scenarios)
        ]
        solved, rows = iter(self._measure(tasks.hindsight_cost, jobs)), []
        for weights in (examples[index].weights for index in split.mine):
            costs, seconds, unproven = zip(*(next(solved) for _ in weights), strict=True)
            rows.append(Outcome(weights @ costs, sum(seconds), sum(unproven)))
        return rows

    def _measure(self, task: Task, jobs: Sequence[Job]) -> list[Outcome]:
        timed = [Job(job.where, (task, *job.arguments)) for job in jobs]
        return list(self.workers.map(tasks.timed, timed))


def _summarise(mine: list[Outcome], split: Split) -> Outcome:
    """The mean cost, and the median time, which leaves out any compilation."""
    costs, seconds, unproven = zip(*gather(mine), strict=True)
    return Outcome(_mean(costs, split), float(np.median(seconds)), sum(unproven))


def _mean(costs: Sequence[float], split: Split) -> float:
    for index in np.flatnonzero(~np.isfinite(costs)).tolist():
        raise ConfigError(f"The cost of {split.where(index)} is {costs[index]}.")
    return float(np.mean(costs))
