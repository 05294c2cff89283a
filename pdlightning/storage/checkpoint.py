"""Reading checkpoints: plain data and tensors only, under a format version."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from pdlightning.errors import CheckpointError
from pdlightning.settings import registry

FORMAT_VERSION = 1
SECTION = "pdlightning"
RUN_SECTION = "pdlightning_run"


@dataclass
class Checkpoint:
    """The parts of a Lightning checkpoint that `PrimalDual` and `RunFolder` wrote."""

    path: Path
    state: dict[str, Any]
    weights: dict[str, Any]
    run: dict[str, Any]

    @classmethod
    def read(cls, path: str | Path) -> "Checkpoint":
        path = Path(path)
        if not path.is_file():
            raise CheckpointError(f"{path}: no such checkpoint file.")
        try:
            contents = torch.load(path, map_location="cpu", weights_only=True)
        except Exception as error:
            raise CheckpointError(
                f"{path} is truncated or damaged, or holds more than weights and plain data."
            ) from error
        state = our_section(contents, path)
        return cls(path, state, contents["state_dict"], contents.get(RUN_SECTION, {}))

    @property
    def settings(self) -> dict[str, Any]:
        return self.state["settings"]

    def component(self, kind: str, allow: Iterable[Any]) -> dict[str, Any]:
        """The saved spec of a component, provided that it is registered or allowed."""
        spec = self.settings["problem"] if kind == "problem" else self.settings["model"][kind]
        name = spec["name"]
        allowed = {
            item if isinstance(item, str) else registry.name_of(kind, item) for item in allow
        }
        if name in registry.installed(kind) or name in allowed:
            return spec
        if "." not in name:
            raise CheckpointError(f"{self.path} needs the {kind} plugin '{name}': install it.")
        raise CheckpointError(
            f"{self.path} names the {kind} '{name}', which is not a registered plugin. If you "
            f"trust it, pass --allow {name}, or allow=['{name}'] in Python."
        )


def our_section(contents: Any, path: object = "The checkpoint") -> dict[str, Any]:
    state = contents.get(SECTION) if isinstance(contents, Mapping) else None
    if not isinstance(state, dict) or not isinstance(state.get("format"), int):
        raise CheckpointError(f"{path} was not written by pdlightning.")
    if state["format"] > FORMAT_VERSION:
        raise CheckpointError(
            f"{path} has format {state['format']}, and this pdlightning reads formats up to "
            f"{FORMAT_VERSION}. Upgrade pdlightning."
        )
    return state


def require_same_problem(state: Mapping[str, Any], name: str) -> None:
    saved = state["settings"]["problem"]["name"]
    # A class keeps its identity when its script is imported under another module name.
    if saved.rpartition(".")[2] != name.rpartition(".")[2]:
        raise CheckpointError(f"The checkpoint is for the problem '{saved}', not '{name}'.")
