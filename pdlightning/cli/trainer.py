"""The stock Trainer from its settings, with W&B as the default logger."""

import logging
import os
import warnings
from pathlib import Path
from typing import Any

import yaml
from jsonargparse import ArgumentError, ArgumentParser
from lightning import Callback, Trainer
from lightning.pytorch.callbacks import ProgressBar
from lightning.pytorch.loggers import WandbLogger

from pdlightning.cli.settings import Settings
from pdlightning.errors import ConfigError, require, suggest
from pdlightning.settings.components import parameters
from pdlightning.training.progress import IterationBar

DEFAULTS = {
    "max_epochs": 10,
    "devices": 1,
    "num_sanity_val_steps": 0,
    "enable_model_summary": False,
    "log_every_n_steps": 1,
}


class TrainerSettings:
    """The `trainer` section, parsed as LightningCLI would."""

    def __init__(self, section: Settings, flags: list[str]) -> None:
        known = parameters(Trainer.__init__)
        flagged = [flag[2:].partition("=")[0].partition(".")[2] for flag in flags]
        keys = [str(key).partition(".")[0].rstrip("+") for key in (*section, *flagged)]
        for key in filter(None, keys):
            require(key in known, f"Unknown setting '{key}' for 'trainer'. {suggest(key, known)}")
        self._parser = ArgumentParser(exit_on_error=False)
        self._parser.add_class_arguments(Trainer, "trainer", instantiate=False)
        try:
            parsed = self._parser.parse_object({"trainer": {**DEFAULTS, **section}})
            self._parsed = self._parser.parse_args(flags, namespace=parsed)
        except ArgumentError as error:
            raise ConfigError(str(error)) from None
        everything = yaml.safe_load(self._parser.dump(self._parsed))["trainer"]
        #: What differs from Lightning's defaults, as plain data.
        self.plain = {key: item for key, item in everything.items() if item != known[key].default}

    def build(self, callbacks: list[Callback], **defaults: Any) -> Trainer:
        """The Trainer. Each of `defaults` is a function, called if its setting is not given."""
        hush_lightning()
        try:
            arguments = dict(vars(self._parser.instantiate(self._parsed).trainer))
            own = arguments["callbacks"] or []
            callbacks = [*(own if isinstance(own, list) else [own]), *callbacks]
            has_bar = any(isinstance(callback, ProgressBar) for callback in callbacks)
            if arguments["enable_progress_bar"] is not False and not has_bar:
                callbacks.append(IterationBar())
            for key, make in defaults.items():
                if arguments[key] is None or (key == "logger" and arguments[key] is True):
                    arguments[key] = make()
            return Trainer(**{**arguments, "callbacks": callbacks})
        except ConfigError:
            raise
        except Exception as error:
            raise ConfigError(f"The 'trainer' settings are not usable: {error}") from error


def go_offline_unless_logged_in() -> None:
    """W&B would otherwise prompt for a key, or fail without a terminal."""
    import wandb

    if "WANDB_MODE" not in os.environ and not wandb.login(prompt=False, verify=False):
        os.environ["WANDB_MODE"] = "offline"
        wandb.teardown()  # so that it reads the environment again


def default_logger(folder: Path, run_id: str | None) -> WandbLogger:
    logger = WandbLogger(
        project=os.environ.get("WANDB_PROJECT", "pdlightning"),
        name=os.environ.get("WANDB_NAME", folder.name),
        save_dir=folder.resolve(),
        id=run_id,
        settings={"quiet": True},
    )
    # Lightning passes a setting that W&B has retired, and warns about.
    getattr(logger, "_wandb_init", {}).pop("anonymous", None)
    return logger


def hush_lightning() -> None:
    """Its notes on accelerators and its tips would bury the results."""
    logging.getLogger("lightning.pytorch.utilities.rank_zero").setLevel(logging.WARNING)
    warnings.filterwarnings("ignore", message=".*LeafSpec.*")
    warnings.filterwarnings("ignore", message=".*WholeSplit.*")  # no validation data is allowed
