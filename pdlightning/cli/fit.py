"""usage: lightning fit --config FILE [--ckpt_path last.ckpt] [--print_config] [SETTINGS]

Train a policy in a new folder under --trainer.default_root_dir (default: runs).
With --ckpt_path FOLDER/last.ckpt, resume that fit in its own folder.
"""

import os
import secrets
import shlex
import sys
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import yaml

from pdlightning.cli.settings import Request, Settings, merge, parse_request
from pdlightning.cli.usage import print_help
from pdlightning.errors import require

if TYPE_CHECKING:
    from pdlightning.storage.checkpoint import Checkpoint

FIXED_ON_RESUME = ("seed_everything", "problem.", "model.encoder.", "model.targets", "data.")
FREE_ON_RESUME = ("data.path", "data.tables", "data.batch_size", "data.test")


def run(command: str, arguments: list[str]) -> None:
    request = parse_request(arguments, ("ckpt_path",))
    if "help" in request.options:
        print_help(__doc__, request)
    else:
        _fit(request)


def _fit(request: Request) -> None:
    from lightning.pytorch.loggers import WandbLogger

    from pdlightning.cli import assembly
    from pdlightning.cli.trainer import TrainerSettings, default_logger, go_offline_unless_logged_in
    from pdlightning.storage.checkpoint import Checkpoint
    from pdlightning.training.run_folder import RunFolder

    resumed = request.options.get("ckpt_path")
    checkpoint = Checkpoint.read(resumed) if resumed else None
    settings = assembly.resolve(request, checkpoint)
    section = settings.get("trainer", {})
    if checkpoint:
        assembly.refuse_changes(settings, checkpoint, _is_fixed, "a resumed fit must keep it")
        section = merge(_saved_trainer(checkpoint, section), section)
    model = assembly.build_model(settings)
    data = assembly.build_data(settings, request, model)
    trainer_settings = TrainerSettings(section, request.trainer_flags)
    if "print_config" in request.options:
        resolved = {**model.settings(data), "trainer": trainer_settings.plain}
        print(yaml.safe_dump(resolved, sort_keys=False), end="")
        return
    iterations = trainer_settings.plain.get("max_epochs", -1)
    done = len(checkpoint.state["history"]) if checkpoint else 0
    require(
        iterations == -1 or iterations >= max(done, 1),
        f"trainer.max_epochs must be at least {max(done, 1)}, not {iterations}.",
    )
    require(
        trainer_settings.plain.get("enable_checkpointing") is not False,
        "trainer.enable_checkpointing cannot be false: the checkpoint is what a fit delivers.",
    )
    data.splits  # noqa: B018 - a bad file should leave no folder and no W&B run behind

    root = trainer_settings.plain.get("default_root_dir")
    continued = checkpoint if checkpoint and _ends_its_run(checkpoint) else None
    folder = _choose_folder(root, settings["problem"]["name"], continued)
    run_id = continued.run.get("wandb_id") if continued else None
    if run_id:  # also reaches a WandbLogger that the config describes
        os.environ["WANDB_RUN_ID"] = run_id
    trainer = trainer_settings.build(
        [RunFolder(folder, trainer_settings.plain)],
        logger=lambda: default_logger(folder, run_id),
        default_root_dir=lambda: folder,
    )
    runs = [logger for logger in trainer.loggers if isinstance(logger, WandbLogger)]
    if trainer.is_global_zero:
        folder.mkdir(parents=True, exist_ok=True)
        if runs:
            go_offline_unless_logged_in()
    status = 1
    try:
        trainer.fit(model, data, ckpt_path=resumed, weights_only=True)
        status = 0
    finally:
        os.environ.pop("WANDB_RUN_ID", None)
        if trainer.is_global_zero:
            if runs and (wandb_run := sys.modules["wandb"].run):
                wandb_run.finish(exit_code=status)
                sys.modules["wandb"].teardown()
            _print_next_step(folder, finished=status == 0)


def _is_fixed(key: str) -> bool:
    return key.startswith(FIXED_ON_RESUME) and not key.startswith(FREE_ON_RESUME)


def _saved_trainer(checkpoint: "Checkpoint", given: Settings) -> Settings:
    """The saved Trainer settings, without those that could name a class to import."""
    kept = {}
    for key, value in checkpoint.run.get("trainer", {}).items():
        if key == "default_root_dir":
            continue
        if isinstance(value, int | float) or str(value).replace("-", "_").isidentifier():
            kept[key] = value
        elif key not in given:
            config = checkpoint.path.with_name("config.yaml")
            print(f"trainer.{key} is not taken from checkpoints. To keep it, add --config {config}")
    return kept


def _ends_its_run(checkpoint: "Checkpoint") -> bool:
    """Any other checkpoint starts a new run, so as to overwrite nothing that lies beside it."""
    try:
        config = yaml.safe_load(checkpoint.path.with_name("config.yaml").read_bytes())
        at_home = config["problem"] == checkpoint.settings["problem"]
    except (OSError, LookupError, TypeError, yaml.YAMLError):
        return False
    return at_home and checkpoint.path.name == "last.ckpt"


def _choose_folder(root: str | None, problem: str, checkpoint: "Checkpoint | None") -> Path:
    if checkpoint:
        home = checkpoint.path.parent
        if root is None or home.resolve().is_relative_to(Path(root).resolve()):
            return home
    name = problem.replace(":", ".").rpartition(".")[2]
    return Path(root or "runs") / f"{name}-{datetime.now():%Y%m%d-%H%M%S}-{secrets.token_hex(2)}"


def _print_next_step(folder: Path, finished: bool) -> None:
    best, last, config = (
        shlex.quote(str(folder / name)) for name in ("best.ckpt", "last.ckpt", "config.yaml")
    )
    if finished and (folder / "best.ckpt").exists():
        print(f"Run folder: {folder}\nNext: lightning test --ckpt_path {best}")
    elif (folder / "last.ckpt").exists():
        print(f"Stopped. To resume: lightning fit --config {config} --ckpt_path {last}")
