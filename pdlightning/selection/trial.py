"""Algorithm 1 in a plain loop, for the runs that a fit makes on the side."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import torch

from pdlightning.learning.coordination import Minibatch, coordination_loss, minibatches
from pdlightning.learning.decomposition import Decomposer, Hindsight
from pdlightning.learning.descent import Descent
from pdlightning.learning.learned import Learned
from pdlightning.numerics.arrays import Array
from pdlightning.selection.calibration import calibrate


@dataclass
class Trial:
    learned: Learned
    decomposer: Decomposer
    hindsight: Hindsight
    descent: Descent
    batch_size: int
    steps: int
    #: The share of a real iteration's steps that `steps` is.
    share: float = 1.0

    def run(self, iterations: int) -> None:
        """Go on until there have been this many."""
        learned, decomposer = self.learned, self.decomposer
        while (done := learned.iterates.count) < iterations:
            if done or learned.choice.prior:
                self.coordinate(decomposer.targets(learned, done + 1))
            else:
                self.coordinate(self.hindsight.targets)
                calibrate(learned, decomposer.workers, decomposer.split, self.hindsight)
            learned.iterates.update_average()

    def coordinate(self, targets: Sequence[Array]) -> None:
        learned, workers, seed = self.learned, self.decomposer.workers, self.decomposer.seed
        done = learned.iterates.count
        optimizer = self.descent.optimizer(learned.iterates.current.parameters())
        self.descent.restart(optimizer, learned.choice.weight_decay, [None] * done)
        for group in optimizer.param_groups:
            if "betas" in group:  # with its whole momentum, a short run would end in mid-swing
                group["betas"] = group["betas"][0] ** (1 / self.share), *group["betas"][1:]

        def closure(batch: Minibatch, step: int) -> torch.Tensor:
            optimizer.zero_grad()
            loss = coordination_loss(learned, workers, batch, targets, seed, step)
            loss.backward()
            return loss

        batches = minibatches(self.decomposer.split, self.batch_size, self.steps, seed, done + 1)
        for step, batch in enumerate(workers.track(batches, self.steps, "coordination")):
            self.descent.set_rate(optimizer, step, self.steps)
            optimizer.step(partial(closure, batch, step))  # type: ignore[arg-type]
