"""The LightningModule: coordination, averaging, and selection on validation."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any

import torch
from lightning.pytorch.utilities import rank_zero_warn

from pdlightning.errors import require
from pdlightning.evaluation.evidence import Evidence
from pdlightning.evaluation.report import make_report
from pdlightning.evaluation.validation import validate
from pdlightning.learning.coordination import Minibatch, coordination_loss
from pdlightning.learning.descent import Descent
from pdlightning.learning.options import TrainingOptions
from pdlightning.learning.recipe import Recipe
from pdlightning.learning.split import Split
from pdlightning.numerics.arrays import Array
from pdlightning.numerics.seeding import stream
from pdlightning.policy import Policy
from pdlightning.problem import Problem
from pdlightning.settings.components import Spec
from pdlightning.training.decomposition import Decomposition
from pdlightning.training.metrics import Meter, publish, publish_report
from pdlightning.training.state import StatefulModule


class PrimalDual(StatefulModule):
    """The primal-dual algorithm of arXiv 2505.04757. One Trainer epoch is one outer iteration.

    Problem, oracle, encoder and regularizer are each a name, a spec or an object. The oracle is
    by default the problem's own, and a one-row function will do. `options` are the rest of the
    config's `model` section: see `pdlightning.learning.options.TrainingOptions`.
    """

    def __init__(
        self,
        problem: Problem | Spec,
        oracle: Any = None,
        encoder: Any = "linear",
        regularizer: Any = "auto",
        **options: Any,
    ) -> None:
        super().__init__(
            Recipe.of(problem, oracle, encoder, regularizer, TrainingOptions(**options))
        )
        self.descent = Descent(self.recipe.options, self.recipe.encoder.learning_rate)
        self.decomposition, self.meter = Decomposition(), Meter()
        #: The result of the last `Trainer.validate` or `Trainer.test`, and what it was made from.
        self.report: dict[str, Any] = {}
        self.evidence: Evidence | None = None

    def policy(self, weights: str = "delivered") -> Policy:
        """The trained policy; `weights` is as in `Policy.load`."""
        require(self.history, "The model has no weights yet: fit it first.")
        deliver, budget = self.recipe.options.deliver, self.recipe.options.search_budget
        form = self.learned.form(weights, deliver, budget)
        frozen = replace(self.learned, iterates=deepcopy(self.learned.iterates))
        return Policy(self.workers.oracle, frozen, form, budget, self.fit_settings["data"])

    @property
    def targets(self) -> Sequence[Array]:
        return self.decomposition.targets

    @property
    def iteration(self) -> int:
        """The one under way, or else the next."""
        return len(self.history) + 1

    def configure_callbacks(self) -> Decomposition:
        return self.decomposition

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return self.descent.optimizer(self.learned.iterates.current.parameters())

    def begin_iteration(self) -> None:
        self.boundary.leave(self)
        self.meter.start()

    def on_train_batch_start(self, batch: Minibatch, step: int) -> None:
        optimizer = self.trainer.optimizers[0]
        if step == 0:
            torch.manual_seed(stream(self.seed, "dropout", self.iteration).integers(2**63))
            decay = self.recipe.auto("weight_decay", self.learned.choice.weight_decay)
            self.descent.restart(
                optimizer, decay, [it.get("val/averaged_cost") for it in self.history]
            )
        self.descent.set_rate(optimizer, step, int(self.trainer.num_training_batches))

    def training_step(self, batch: Minibatch, step: int) -> torch.Tensor:
        loss = coordination_loss(self.learned, self.workers, batch, self.targets, self.seed, step)
        self.meter.losses[step] = loss.item()
        return loss

    def on_train_batch_end(self, *_: Any) -> None:
        if self.trainer.is_last_batch:
            self.learned.iterates.update_average()

    def validation_step(self, split: Split) -> None:
        if self.trainer.state.fn != "fit":
            self.test_step(split)
        elif self._is_averaged:
            self._finish(validate(self.learned, self.evaluator, split))

    def on_train_epoch_end(self) -> None:
        if self._is_averaged:  # and not validated
            self._finish({})
        elif self.boundary.state:
            rank_zero_warn(f"Iteration {self.iteration} was cut short, and is left out.")
            self.roll_back()

    def test_step(self, split: Split) -> None:
        require(self.history, "The model has no weights yet: finish an iteration of its fit first.")
        options, consecutive = self.recipe.options, not self.data.is_generated
        self.evidence = Evidence.gather(self.evaluator, self.learned, options, split, consecutive)
        self.evidence.history = self.history
        self.report = make_report(self.evidence)
        publish_report(self, self.report, self.evidence)

    @property
    def _is_averaged(self) -> bool:
        return self.learned.iterates.count == self.iteration

    def _finish(self, validation: dict[str, float]) -> None:
        work = self.meter.read(self.workers.take_tally())
        row = {"iteration": self.iteration, **self.decomposition.metrics, **validation, **work}
        self.history.append(row)
        self.decomposition.settle()
        self.boundary.reach(self.trainer)
        publish(self, row, self.problem.objective)
