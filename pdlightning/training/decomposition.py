"""The decomposition step: one target for each context, at the start of each iteration."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from lightning import Callback, Trainer

from pdlightning.oracles.workers import Job, Task
from pdlightning.problem import Array
from pdlightning.regularizers.calibration import cost_scale
from pdlightning.training import tasks
from pdlightning.training.distributed import gather
from pdlightning.training.progress import track

if TYPE_CHECKING:
    from pdlightning.training.module import PrimalDual


class Decomposition(Callback):
    """`PrimalDual` adds this callback to its Trainer."""

    def __init__(self, model: PrimalDual) -> None:
        self.model = model

    def on_train_epoch_start(self, trainer: Trainer, _: Any) -> None:
        model = self.model
        model.begin_iteration()
        if model.iteration == 1:
            first = self._saa_solutions() if model.target_kind == "saa" else self._hindsight()
            self._first_costs = np.array([row[0] for row in first])
            model.targets = [row[1:] for row in first]
        elif model.target_kind == "decomposition":
            targets = self._mean_over_scenarios(tasks.target, "targets", model.iteration)
            shifts = [
                np.abs(new - old).sum() for new, old in zip(targets, model.targets, strict=True)
            ]
            model.metrics["train/target_shift"] = float(np.mean(shifts))
            model.targets = targets

    def on_train_epoch_end(self, trainer: Trainer, _: Any) -> None:
        model, train = self.model, self.model.train_split
        if model.iteration == 1:
            # Scores are in units of ε, so imitation does not depend on it and can help choose it.
            costs, decisions = zip(
                *model.evaluator.decisions(model.iterates.current, train), strict=True
            )
            misses = [np.abs(y - mu).sum() for y, mu in zip(decisions, model.targets, strict=True)]
            model.calibrate(cost_scale(np.array(costs), self._first_costs, np.array(misses)))
        # The same noise at every iteration, so that the curve shows the weights' progress alone.
        values = self._mean_over_scenarios(tasks.surrogate, "surrogate", 0)
        pairs = [len(example.scenarios) for example in train.examples]
        surrogate, cost = np.average(values, axis=0, weights=pairs).tolist()
        model.metrics |= {"train/surrogate": surrogate, "train/regularized_cost": cost}

    def _hindsight(self) -> list[Array]:
        return self._mean_over_scenarios(tasks.first_target, "targets", 1)

    def _saa_solutions(self) -> list[Array]:
        train = self.model.train_split
        jobs = [Job(train.where(index), (train.examples[index],)) for index in train.mine]
        return gather(list(self._run(tasks.saa_target, jobs, "targets")))

    def _mean_over_scenarios(self, task: Task, purpose: str, iteration: int) -> list[Array]:
        """Run `task` on each (context, scenario) pair, and average it by context.

        The loss is affine in μ, so one mean target gives the gradient of all its pairs.
        """
        model, train = self.model, self.model.train_split
        regularizer = model.regularizer
        scores = train.scores(model.iterates.current, regularizer.scale)
        jobs = []
        for index in train.mine:
            example = train.examples[index]
            for number, scenario in enumerate(example.scenarios):
                key = (model.seed, purpose, iteration, index, number)
                pair = tasks.Pair(example.instance, scenario, scores[index], key)
                jobs.append(Job(train.where(index, number), (regularizer, pair)))
        results = self._run(task, jobs, purpose)
        weights = [train.examples[index].weights for index in train.mine]
        means: list[Any] = [sum(weight * next(results) for weight in row) for row in weights]
        next(results, None)  # lets the workers and the bar finish
        return gather(means)

    def _run(self, task: Task, jobs: list[Job], purpose: str) -> Iterator[Array]:
        results = self.model.workers.map(task, jobs)
        return track(self.model.trainer, results, len(jobs), purpose)
