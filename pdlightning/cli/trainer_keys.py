"""A misspelt `trainer` setting shows at once, though importing Lightning takes seconds."""

import ast
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pdlightning.settings.options import refuse_unknown


def trainer_keys(section: Iterable[Any], flags: list[str]) -> list[str]:
    """The Trainer's arguments that a config's section and the flags name."""
    flagged = [flag[2:].partition("=")[0].partition(".")[2] for flag in flags]
    keys = (str(key).partition(".")[0].rstrip("+") for key in (*section, *flagged))
    return [key for key in keys if key]


def refuse_unknown_early(keys: list[str]) -> None:
    """Reads the Trainer's signature in its source. Failing that, `TrainerSettings` will check."""
    spec = find_spec("lightning")
    source = Path((spec and spec.origin) or "").parent / "pytorch" / "trainer" / "trainer.py"
    for node in ast.walk(ast.parse(source.read_bytes())) if keys and source.is_file() else ():
        if isinstance(node, ast.FunctionDef) and node.name == "__init__" and node.args.kwonlyargs:
            refuse_unknown(keys, [it.arg for it in node.args.kwonlyargs], "'trainer'")
