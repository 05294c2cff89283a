"""What the Trainer iterates over. These are not DataLoaders, so it adds no sampler to them."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from lightning import Trainer
from torch_geometric.data import Batch

from pdlightning.numerics.seeding import stream
from pdlightning.problem import Array
from pdlightning.training.split import Split

AUTO_STEPS, AUTO_PASSES = 100, 5


class Minibatch(NamedTuple):
    """Targets are looked up by index, since they change after the loader has started."""

    indices: Array  # Lightning would visit each item of a list, to move it to the device
    weights: Array
    graphs: Batch


class Minibatches:
    """All the Adam steps of one iteration."""

    def __init__(
        self,
        split: Split,
        batch_size: int,
        passes: int | Literal["auto"],
        seed: int,
        trainer: Trainer,
    ) -> None:
        self.split, self.seed, self.trainer = split, seed, trainer
        self.count = -(-len(split) // batch_size)
        self.passes = max(AUTO_PASSES, AUTO_STEPS // self.count) if passes == "auto" else passes

    def __len__(self) -> int:
        return self.passes * self.count

    def __iter__(self) -> Iterator[Minibatch]:
        rng = stream(self.seed, "order", self.trainer.current_epoch)
        # Collating costs as much as a step, so the passes of an iteration share their batches.
        groups = np.array_split(rng.permutation(len(self.split)), self.count)
        batches = [self._collate(group.tolist()) for group in groups]
        for _ in range(self.passes):
            yield from (batches[index] for index in rng.permutation(self.count))

    def _collate(self, group: list[int]) -> Minibatch:
        """Each example stands for its (context, scenario) pairs, and weighs as many."""
        examples = self.split.examples
        pairs_per_batch = sum(len(example.scenarios) for example in examples) / self.count
        weights = [len(examples[index].scenarios) / pairs_per_batch for index in group]
        return Minibatch(np.array(group), np.array(weights), self.split.collate(group))


class WholeSplit:
    """A single step that evaluates a split, so that all ranks take the same number of steps."""

    def __init__(self, split: Split) -> None:
        self.split = split

    def __len__(self) -> int:
        return min(1, len(self.split))

    def __iter__(self) -> Iterator[Split]:
        return iter([self.split] * len(self))
