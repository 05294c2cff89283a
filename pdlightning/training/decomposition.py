"""The decomposition step: one target for each context, at the start of each iteration."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from lightning import Callback, Trainer

from pdlightning.errors import require
from pdlightning.learning.decomposition import Decomposer
from pdlightning.numerics.arrays import Array
from pdlightning.selection.calibration import calibrate
from pdlightning.selection.preparation import prepare
from pdlightning.storage.checkpoint import SECTION

USUAL_ITERATIONS = 10


class Decomposition(Callback):
    """Owns the targets. `PrimalDual` adds it to its Trainer."""

    def __init__(self) -> None:
        self.targets: Sequence[Array] = []
        self.metrics: dict[str, float] = {}
        #: Those of the last finished iteration, from which a cut one starts again.
        self._settled: Sequence[Array] = []

    def on_train_start(self, trainer: Any, model: Any) -> None:
        train, recipe = trainer.datamodule.encoded["train"], model.recipe
        batch, ratio = recipe.auto("scenario_batch", None), recipe.options.solve_ratio
        self._decomposer = Decomposer(model.workers, train, recipe.seed, batch, ratio)
        if [len(target) for target in self._settled] != train.sizes:
            require(
                not (self._settled and trainer.ckpt_path),
                "The training data differ from the checkpoint's, so its fit cannot resume.",
            )
            self._settled = []

    def on_train_epoch_start(self, trainer: Any, model: Any) -> None:
        learned, decomposer, kind = model.learned, self._decomposer, model.recipe.options.targets
        model.begin_iteration()
        self.metrics = {}
        if model.iteration == 1:
            data, length = trainer.datamodule, max(trainer.max_epochs, 0) or USUAL_ITERATIONS
            val = data.encoded["val"]
            self._hindsight = prepare(
                learned, model.recipe, decomposer, val, data.batch_size, length
            )
        if model.iteration == 1 and not learned.choice.prior:
            self.targets = self._hindsight.targets
        elif kind == "saa":
            self.targets = self._settled or decomposer.hindsight(learned.regularizer, kind).targets
        else:
            self.targets = decomposer.targets(learned, model.iteration)
            pairs = zip(self.targets, self._settled, strict=False)
            if shifts := [np.abs(new - old).sum() for new, old in pairs]:
                self.metrics["train/target_shift"] = float(np.mean(shifts))

    def on_train_batch_end(self, trainer: Trainer, model: Any, *_: Any) -> None:
        if not trainer.is_last_batch:
            return
        learned, decomposer = model.learned, self._decomposer
        if model.iteration == 1 and not learned.choice.prior:
            learned.iterates.imitation.load_state_dict(learned.iterates.current.state_dict())
            calibrate(learned, model.workers, decomposer.split, self._hindsight)
        surrogate, cost = decomposer.surrogate(learned)
        self.metrics |= {"train/surrogate": surrogate, "train/regularized_cost": cost}

    def settle(self) -> None:
        """The iteration is finished."""
        self._settled = self.targets

    def on_save_checkpoint(self, trainer: Trainer, _: Any, checkpoint: dict[str, Any]) -> None:
        checkpoint.setdefault(SECTION, {})["targets"] = [torch.tensor(it) for it in self._settled]

    def on_load_checkpoint(self, trainer: Trainer, _: Any, checkpoint: dict[str, Any]) -> None:
        self.targets = self._settled = [it.numpy() for it in checkpoint[SECTION].get("targets", [])]
