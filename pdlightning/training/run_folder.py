"""The folder of one fit."""

import csv
import io
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import yaml
from lightning import Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.loggers import WandbLogger

from pdlightning.storage.atomic import atomic_path, write_text
from pdlightning.storage.checkpoint import RUN_SECTION


class RunFolder(Checkpoint):
    """Keeps config.yaml, metrics.csv, best.ckpt, last.ckpt and learning_curve.png in `path`.

    Every file is replaced atomically, and only between iterations, where resuming is exact.
    `trainer_settings` becomes the saved config's `trainer` section.
    """

    def __init__(self, path: str | Path, trainer_settings: dict[str, Any] | None = None) -> None:
        self.path = Path(path)
        self.trainer_settings = trainer_settings or {}

    def on_train_start(self, trainer: Trainer, model: Any) -> None:
        settings = {**model.fit_settings, "trainer": self.trainer_settings}
        if trainer.is_global_zero:
            for leftover in self.path.glob(".partial-*"):  # of a killed run
                leftover.unlink()
            write_text(self.path / "config.yaml", yaml.safe_dump(settings, sort_keys=False))
        for logger in trainer.loggers:
            logger.log_hyperparams(settings)
        if not model.history:  # so that a fit killed in its first iteration can resume too
            self._save(trainer, "last.ckpt")

    def on_train_epoch_end(self, trainer: Trainer, model: Any) -> None:
        # Any checkpoint delivers the best weights, so a later one can stand in for a lost one.
        lost = trainer.strategy.broadcast(not (self.path / "best.ckpt").exists())
        if lost or model.iterates.best_iteration == model.iteration:
            self._save(trainer, "best.ckpt")
        if trainer.is_global_zero:
            write_text(self.path / "metrics.csv", _as_csv(model.history))
        self._save(trainer, "last.ckpt")

    def on_fit_end(self, trainer: Trainer, model: Any) -> None:
        from pdlightning.training.curves import draw_curves  # matplotlib is slow to import

        if trainer.is_global_zero and model.history:
            best, objective = model.iterates.best_iteration, model.problem.objective
            draw_curves(model.history, best, objective, self.path / "learning_curve.png")

    def on_save_checkpoint(self, trainer: Trainer, model: Any, checkpoint: dict[str, Any]) -> None:
        runs = [logger.version for logger in trainer.loggers if isinstance(logger, WandbLogger)]
        checkpoint[RUN_SECTION] = {
            "trainer": self.trainer_settings,
            "wandb_id": runs[0] if runs and trainer.is_global_zero else None,
        }

    def _save(self, trainer: Trainer, name: str) -> None:
        path = self.path / name
        with atomic_path(path) if trainer.is_global_zero else nullcontext(path) as scratch:
            trainer.save_checkpoint(scratch, weights_only=False)


def _as_csv(history: list[dict[str, float]]) -> str:
    text = io.StringIO()
    columns = ["iteration", *sorted({key for row in history for key in row} - {"iteration"})]
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows(history)
    return text.getvalue()
