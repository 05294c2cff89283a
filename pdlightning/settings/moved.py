"""Import paths of earlier releases, which configs, checkpoints and programs may hold."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

#: Each former module of `pdlightning`, and the modules that now hold its names.
MOVED = {
    "atomic": "storage.atomic",
    "averaging": "learning.averaging",
    "cache": "storage.cache",
    "checkpoint": "storage.checkpoint",
    "components": "settings.components settings.options settings.plain",
    "kernels": "numerics.kernels",
    "registry": "settings.registry",
    "regularizers.calibration": "selection.calibration",
    "seeding": "numerics.seeding",
    "source": "data.source",
    "training.coordination": "learning.coordination",
    "training.evaluation": "evaluation.evaluator",
    "training.report": "evaluation.report evaluation.text",
    "training.split": "learning.split",
    "training.tasks": "learning.tasks",
}


class _Importer:
    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        package, _dot, module = name.partition(".")
        is_moved = package == "pdlightning" and module in MOVED
        return ModuleSpec(name, self) if is_moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for home in MOVED[module.__name__.partition(".")[2]].split():
            names = vars(import_module(f"pdlightning.{home}"))
            vars(module).update({key: it for key, it in names.items() if key[:2] != "__"})


def install() -> None:
    sys.meta_path.append(_Importer())
