"""The folder of one fit."""

import csv
import io
import itertools
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import yaml
from lightning import Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.loggers import WandbLogger
from lightning.pytorch.utilities import rank_zero_warn

from pdlightning.storage.atomic import atomic_path, write_text
from pdlightning.storage.checkpoint import RUN_SECTION, our_section


class RunFolder(Checkpoint):
    """Keeps config.yaml, metrics.csv, best.ckpt, last.ckpt and learning_curve.png in `path`.

    Checkpoints and metrics are replaced atomically. A resumed fit with other settings leaves
    config.yaml as it is, and adds config-2.yaml. `trainer_settings` is their `trainer` section.
    """

    # What loggers and `ckpt_path="best"` ask of a checkpoint callback, with `best_model_path`.
    save_top_k = 1
    best_model_score: float | None = None
    _resumed_settings: dict[str, Any] | None = None

    def __init__(self, path: str | Path, trainer_settings: dict[str, Any] | None = None) -> None:
        self.path = Path(path)
        self.trainer_settings = trainer_settings or {}
        self.best_model_path = str(self.path / "best.ckpt")

    def on_train_start(self, trainer: Trainer, model: Any) -> None:
        settings = {**model.fit_settings, "trainer": self.trainer_settings}
        if trainer.is_global_zero:
            for leftover in self.path.glob(".partial-*"):  # of a killed run
                leftover.unlink()
            self._keep_config(yaml.safe_dump(settings, sort_keys=False), trainer, model)
        for logger in trainer.loggers:
            logger.log_hyperparams(settings)
        if not model.history:  # so that a fit killed in its first iteration can resume too
            self._save(trainer, "last.ckpt")

    def on_train_epoch_end(self, trainer: Trainer, model: Any) -> None:
        # Any checkpoint delivers the best weights, so a later one can stand in for a lost one.
        lost = trainer.strategy.broadcast(not (self.path / "best.ckpt").exists())
        outdated = self._resumed_settings not in (None, model.fit_settings)
        if model.history and (
            lost or outdated or model.iterates.best_iteration == len(model.history)
        ):
            self._save(trainer, "best.ckpt")
            self._resumed_settings = None
            self.best_model_score = model.history[-1].get("val/best_cost")
            for logger in trainer.loggers if trainer.is_global_zero else ():
                logger.after_save_checkpoint(self)  # type: ignore[arg-type]
        if trainer.is_global_zero:
            with _unless_open_elsewhere(self.path / "metrics.csv") as path:
                write_text(path, _as_csv(model.history))
        self._save(trainer, "last.ckpt")

    def on_fit_end(self, trainer: Trainer, model: Any) -> None:
        from pdlightning.evaluation import figures  # matplotlib is slow to import

        if trainer.is_global_zero and model.history:
            best, objective = model.iterates.best_iteration, model.problem.objective
            with _unless_open_elsewhere(self.path / "learning_curve.png") as path:
                figures.save(figures.learning_curve(model.history, best, objective), path)

    def on_save_checkpoint(self, trainer: Trainer, model: Any, checkpoint: dict[str, Any]) -> None:
        runs = [logger for logger in trainer.loggers if isinstance(logger, WandbLogger)]
        run = runs[0].experiment if runs and trainer.is_global_zero else None
        checkpoint[RUN_SECTION] = {
            "trainer": self.trainer_settings,
            "wandb_id": run and run.id,
            "wandb_project": run and run.project,
            "wandb_entity": run and run.entity,
            "wandb_folder": run and str(Path(runs[0].save_dir or ".").resolve()),
        }

    def on_load_checkpoint(self, trainer: Trainer, model: Any, checkpoint: dict[str, Any]) -> None:
        self._resumed_settings = our_section(checkpoint)["settings"]

    def _keep_config(self, text: str, trainer: Trainer, model: Any) -> None:
        later = (self.path / f"config-{number}.yaml" for number in itertools.count(2))
        goes_on = model.history or trainer.ckpt_path
        for path in itertools.chain([self.path / "config.yaml"], later):
            if not (goes_on and path.exists() and path.read_text("utf-8") != text):
                return write_text(path, text)

    def _save(self, trainer: Trainer, name: str) -> None:
        path = self.path / name
        with atomic_path(path) if trainer.is_global_zero else nullcontext(path) as scratch:
            trainer.save_checkpoint(scratch, weights_only=False)


@contextmanager
def _unless_open_elsewhere(path: Path) -> Iterator[Path]:
    """Windows cannot replace a file that a spreadsheet or a viewer holds open."""
    try:
        yield path
    except PermissionError:
        rank_zero_warn(f"{path} is open in another program, and was not updated.")


def _as_csv(history: list[dict[str, float]]) -> str:
    text = io.StringIO()
    columns = ["iteration", *sorted({key for row in history for key in row} - {"iteration"})]
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows(history)
    return text.getvalue()
