"""From a request and a checkpoint to the model and its data."""

from collections.abc import Callable
from typing import Any

from lightning import seed_everything

from pdlightning.cli.main import shorten_warnings
from pdlightning.cli.settings import Request, Settings, flatten, merge
from pdlightning.errors import ConfigError, require
from pdlightning.oracles.base import build_oracle
from pdlightning.problem import build_problem
from pdlightning.settings import registry
from pdlightning.settings.components import UNSAVED, describe, parameters, validate_options
from pdlightning.storage.checkpoint import Checkpoint, require_same_problem
from pdlightning.training.data import ProblemData
from pdlightning.training.module import PrimalDual

GENERATED_ONLY = ("data.train", "data.val", "data.test", "data.seed")


def resolve(request: Request, checkpoint: Checkpoint | None) -> Settings:
    """The request's settings over the checkpoint's, which may name only trusted classes."""
    if checkpoint is None:
        return request.settings
    given = request.settings
    flat = flatten(given)
    require_same_problem(
        checkpoint.state, flat.get("problem.name", checkpoint.settings["problem"]["name"])
    )
    for kind in registry.KINDS:
        if ("problem.name" if kind == "problem" else f"model.{kind}.name") not in flat:
            checkpoint.component(kind, request.allow)
    saved = {
        key: checkpoint.settings[key] for key in ("seed_everything", "problem", "model", "data")
    }
    return merge(saved, given)


def build_model(settings: Settings) -> PrimalDual:
    shorten_warnings()  # importing Lightning has undone it
    seed = str(settings.get("seed_everything", 0))
    require(
        seed.isdecimal() and int(seed) < 2**32,
        f"seed_everything must be a whole number from 0 to 2^32 - 1, not {seed}.",
    )
    seed_everything(int(seed), verbose=False)
    require(
        settings.get("problem"),
        "No problem is set. Pass --config FILE; `pdlightning init` lists presets to start from.",
    )
    problem = build_problem(settings["problem"])
    options = dict(settings.get("model", {}))
    require("problem" not in options, "'problem' is a section of its own, not part of 'model'.")
    for name in options.keys() & {"epsilon", "kappa", "samples"}:
        raise ConfigError(f"Unknown setting 'model.{name}'. Use model.regularizer.{name}.")
    # Options given without a name are those of the default component.
    for kind in ("encoder", "regularizer"):
        if options.get(kind) is not None:
            options[kind] = {"name": parameters(PrimalDual.__init__)[kind].default, **options[kind]}
        else:
            options.pop(kind, None)
    if options.get("oracle") is not None and "name" not in options["oracle"]:
        options["oracle"] = describe("oracle", build_oracle(None, problem)) | options["oracle"]
    return _construct(PrimalDual, {**options, "problem": problem}, "model")


def build_data(settings: Settings, request: Request, model: PrimalDual) -> ProblemData:
    options = settings.get("data", {})
    require(
        options.get("path") != UNSAVED,
        "The checkpoint was trained on examples held in memory. Give a file with --data.path.",
    )
    generated_only = [*GENERATED_ONLY, *(f"problem.{n}" for n in model.problem.generator_options)]
    for flag in flatten(request.flags):
        if options.get("path") is None:
            require(flag != "data.split", f"--{flag} applies to a file, and data.path is not set.")
        else:
            require(flag not in generated_only, f"--{flag} applies only to generated data.")
    return _construct(ProblemData, {**options, "problem": model.problem}, "data")


def refuse_changes(
    settings: Settings, checkpoint: Checkpoint, is_fixed: Callable[[str], bool], reason: str
) -> None:
    """Stop at a fixed setting that differs from the checkpoint's."""
    saved = flatten(checkpoint.settings)
    for key, value in flatten(settings).items():
        require(
            not is_fixed(key) or _same(value, saved.get(key)),
            f"{key} is {saved.get(key)!r} in the checkpoint and cannot be {value!r}: {reason}.",
        )


def _same(given: Any, saved: Any) -> bool:
    try:
        return float(given) == float(saved)  # flags arrive as text
    except (TypeError, ValueError):
        return bool(given == saved or not (given or saved))


def _construct(cls: Any, options: Settings, section: str) -> Any:
    return cls(**validate_options(cls.__init__, options, f"'{section}'"))
