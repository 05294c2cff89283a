"""The decomposition step: one target for each context."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pdlightning.data.examples import Example
from pdlightning.learning import tasks
from pdlightning.learning.blockwise import quickest
from pdlightning.learning.learned import Learned
from pdlightning.learning.pools import Pools
from pdlightning.learning.split import Split
from pdlightning.numerics.arrays import Array
from pdlightning.numerics.seeding import stream
from pdlightning.oracles.workers import Job, Workers
from pdlightning.regularizers.base import Regularizer

# The surrogate is only a curve to watch, so a large split estimates it on about this many pairs.
SURROGATE_PAIRS = 400


class Hindsight(NamedTuple):
    """For each example, the decisions that imitation learns, and their cost."""

    costs: Array
    targets: Sequence[Array]
    #: With the scenarios that `costs` are means of.
    examples: Sequence[Example]
    #: Each quantity's deviation from scenario to scenario, which a mean target hides.
    spreads: Sequence[Array | float]

    def part(self, span: slice) -> "Hindsight":
        return Hindsight(
            self.costs[span], self.targets[span], self.examples[span], self.spreads[span]
        )

    def then(self, later: "Hindsight") -> "Hindsight":
        return Hindsight(
            np.append(self.costs, later.costs),
            [*self.targets, *later.targets],
            [*self.examples, *later.examples],
            [*self.spreads, *later.spreads],
        )


@dataclass(frozen=True)
class Decomposer:
    """Solves the (context, scenario) pairs of a split, up to `scenario_batch` for each context."""

    workers: Workers
    split: Split
    seed: int
    scenario_batch: int | None = None
    solve_ratio: float = 1.0

    def hindsight(self, rule: Regularizer, kind: str = "decomposition") -> Hindsight:
        split, examples = self.split, self.split.examples
        if kind == "saa":
            jobs = [Job(split.where(i), (example,)) for i, example in enumerate(examples)]
            rows = list(self.workers.map(tasks.saa_target, jobs, "SAA targets", timed=False))
        else:
            zeros = [np.broadcast_to(0.0, size) for size in split.sizes]
            rows = self._mean(tasks.hindsight_target, rule, zeros, "targets", 1)
            examples = [_only(it, self._draw(index, 1)) for index, it in enumerate(examples)]
        targets = [row[1 : 1 + size] for row, size in zip(rows, split.sizes, strict=True)]
        spreads = [
            np.sqrt((row[1 + len(mean) :] - mean**2).clip(0)) if len(row) > 1 + len(mean) else 0.0
            for row, mean in zip(rows, targets, strict=True)
        ]
        return Hindsight(np.array([row[0] for row in rows]), targets, examples, spreads)

    def targets(self, learned: Learned, iteration: int) -> list[Array]:
        """μ = E[argmin c − κ(θ + εZ)·y], at the rule's scores if nothing has been learned yet."""
        scores = learned.scores("current" if iteration > 1 else "rule", self.split)
        theta = [row for row, _ in scores]
        pools = learned.pools = Pools(self.solve_ratio) if self.solve_ratio < 1 else None
        return self._mean(tasks.target, learned.regularizer, theta, "targets", iteration, pools)

    def surrogate(self, learned: Learned) -> list[float]:
        """The method's objective, and the cost that it bounds."""
        theta = [row for row, _ in learned.scores("current", self.split)]
        # The same noise at every iteration, so that the curve shows the weights' progress alone.
        most = -(-SURROGATE_PAIRS // len(self.split))
        few = replace(self, scenario_batch=min(most, self.scenario_batch or most))
        values = few._mean(tasks.surrogate, learned.regularizer, theta, "surrogate", 0)
        pairs = [len(example.scenarios) for example in self.split.examples]
        return np.average(values, axis=0, weights=pairs).tolist()

    def _mean(
        self,
        task: Callable[..., Array],
        rule: Regularizer,
        theta: Sequence[Array],
        purpose: str,
        iteration: int,
        pools: Pools | None = None,
    ) -> list[Array]:
        """Run `task` on each pair, and average it by context.

        The loss is affine in μ, so one mean target gives the gradient of all its pairs.
        """
        split, jobs = self.split, []
        drawn = [self._draw(index, iteration) for index in range(len(split))]
        for index, example in enumerate(split.examples):
            for number in drawn[index]:
                key = (self.seed, purpose, iteration, index, number)
                pair = tasks.Pair(example.instance, example.scenarios[number], theta[index], key)
                jobs.append(Job(split.where(index, number), (rule, pair)))
        if pools:
            owners = [index for index, numbers in enumerate(drawn) for _ in numbers]
            results = pools.map(self.workers, task, jobs, owners, purpose)
        else:
            results = self.workers.map(quickest(task, self.workers.oracle, rule), jobs, purpose)
        means: list[Any] = [sum(share * next(results) for share in it.values()) for it in drawn]
        next(results, None)  # lets the workers and the bar finish
        return means

    def _draw(self, index: int, iteration: int) -> dict[int, float]:
        """The weight of each scenario in use, by systematic sampling where they are too many."""
        weights, count = self.split.examples[index].weights, self.scenario_batch
        if count is None or len(weights) <= count:
            return dict(enumerate(weights))
        rng = stream(self.seed, "scenarios", iteration, index)
        order = rng.permutation(len(weights))
        marks = (rng.random() + np.arange(count)) / count * weights.sum()
        hits = order[weights[order].cumsum().searchsorted(marks).clip(max=len(order) - 1)]
        numbers, times = np.unique(hits, return_counts=True)
        return dict(zip(numbers.tolist(), times / count, strict=True))


def _only(example: Example, shares: dict[int, float]) -> Example:
    if np.array_equal(list(shares.values()), example.weights):
        return example
    scenarios = [example.scenarios[number] for number in shares]
    return Example(example.instance, scenarios, np.array(list(shares.values())), example.name)
