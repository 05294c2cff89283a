"""The `--help` of the commands that take settings."""

import inspect
from contextlib import suppress
from typing import Any

from pdlightning.cli.settings import COMPONENTS, Request
from pdlightning.settings import registry
from pdlightning.settings.plain import flatten

SETTINGS = """
Settings, from --config FILE (repeatable) or as dotted flags, which win:
  --seed_everything N
  --problem NAME              --problem.OPTION VALUE
  --model.oracle NAME         --model.oracle.OPTION VALUE
  --model.encoder NAME        --model.encoder.OPTION VALUE
  --model.regularizer NAME    --model.regularizer.OPTION VALUE
  --optimizer NAME            --optimizer.OPTION VALUE
  --lr_scheduler NAME         --lr_scheduler.OPTION VALUE
  --model.OPTION VALUE        --data.OPTION VALUE
  --trainer.OPTION VALUE      any argument of lightning.Trainer
  --allow IMPORT.PATH         trust unregistered code that the checkpoint names

With a config or a component's name, --help lists their options too."""


def print_help(usage: str | None, request: Request) -> None:
    print(inspect.cleandoc(usage or ""), SETTINGS, sep="\n")
    if not (flat := flatten(request.settings)):
        return
    from jsonargparse import ArgumentParser

    from pdlightning.learning.dataset import Dataset
    from pdlightning.learning.options import TrainingOptions

    classes: dict[str, Any] = {"model": TrainingOptions, "data": Dataset}
    for prefix in COMPONENTS:
        kind = prefix.rpartition(".")[2]
        if (name := flat.get(f"{prefix}.name")) in registry.installed(kind):
            classes[prefix] = registry.load(kind, name)
    for prefix, cls in classes.items():
        parser = ArgumentParser(usage="", add_help=False)
        with suppress(ValueError, TypeError):  # a function has no options
            parser.add_class_arguments(cls, prefix, skip={"problem"}, fail_untyped=False)
        print(parser.format_help().removeprefix("usage:").strip("\n "), end="\n\n")
