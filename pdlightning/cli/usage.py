"""The `--help` of the commands that take settings."""

import inspect
from typing import Any

from pdlightning.cli.settings import COMPONENTS, Request, flatten
from pdlightning.settings import registry
from pdlightning.settings.components import parameters

SETTINGS = """
Settings, from --config FILE (repeatable) or as dotted flags, which win:
  --seed_everything N
  --problem NAME              --problem.OPTION VALUE
  --model.oracle NAME         --model.oracle.OPTION VALUE
  --model.encoder NAME        --model.encoder.OPTION VALUE
  --model.regularizer NAME    --model.regularizer.OPTION VALUE
  --model.OPTION VALUE        --data.OPTION VALUE
  --trainer.OPTION VALUE      any argument of lightning.Trainer
  --allow IMPORT.PATH         trust an unregistered class that the checkpoint names

With a config or a component's name, --help lists their options too."""


def print_help(usage: str, request: Request) -> None:
    print(inspect.cleandoc(usage), SETTINGS, sep="\n")
    if not (flat := flatten(request.settings)):
        return
    from pdlightning import PrimalDual, ProblemData

    _print_options("model", PrimalDual)
    _print_options("data", ProblemData)
    for path in COMPONENTS:
        if (name := flat.get(".".join([*path, "name"]))) in registry.installed(path[-1]):
            _print_options(".".join(path), registry.load(path[-1], name))


def _print_options(prefix: str, plugin: Any) -> None:
    print(f"\n[{prefix}] {inspect.getdoc(plugin)}")
    for name, parameter in parameters(plugin.__init__).items():
        if parameter.default is not parameter.empty:
            print(f"  --{prefix}.{name} (default: {parameter.default})")
