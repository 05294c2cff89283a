"""The last boundary between iterations, which is what every checkpoint holds.

An iteration depends only on the state at its start. So a checkpoint written in the middle of one
describes that start, and resuming does the iteration again, to the same weights.
"""

import copy
from collections.abc import Mapping
from typing import Any

from lightning import LightningModule, Trainer


class Boundary:
    def __init__(self) -> None:
        #: The Trainer's finished epochs and optimiser steps.
        self.position = [0, 0]
        #: The module's state, while an iteration is under way.
        self.state: Mapping[str, Any] | None = None

    def leave(self, model: LightningModule) -> None:
        state = model.state_dict()
        self.position = [model.current_epoch, model.global_step]
        self.state = {k: it.clone() if hasattr(it, "clone") else it for k, it in state.items()}

    def reach(self, trainer: Trainer) -> None:
        self.position, self.state = [trainer.current_epoch + 1, trainer.global_step], None


def rewind(checkpoint: dict[str, Any], epochs: int, steps: int) -> None:
    """Set Lightning's own counters in a checkpoint to a boundary."""
    checkpoint |= {"epoch": epochs, "global_step": steps}
    loop = copy.deepcopy(checkpoint.get("loops", {}).get("fit_loop"))
    if not loop:
        return
    checkpoint["loops"]["fit_loop"] = loop
    optimizer = loop["epoch_loop.automatic_optimization.optim_progress"]["optimizer"]
    for progress, total, current in [
        (loop["epoch_progress"], epochs, epochs),
        (loop["epoch_loop.batch_progress"], steps, 0),
        (loop["epoch_loop.val_loop.batch_progress"], 0, 0),
        (optimizer["step"], steps, 0),
    ]:
        for tracker, value in (("total", total), ("current", current)):
            progress[tracker] = dict.fromkeys(progress[tracker], value)
        if "is_last_batch" in progress:
            progress["is_last_batch"] = False
