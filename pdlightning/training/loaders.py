"""What the Trainer iterates over. These are not DataLoaders, so it adds no sampler to them."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil
from typing import Any

from pdlightning.learning.coordination import Minibatch, batch_count, minibatches
from pdlightning.learning.split import Split


@dataclass
class Minibatches:
    """All the steps of one iteration of `model`."""

    split: Split
    batch_size: int
    model: Any

    def __len__(self) -> int:
        return self.model.recipe.steps(batch_count(self.split, self.batch_size))

    def __iter__(self) -> Iterator[Minibatch]:
        model = self.model
        yield from minibatches(self.split, self.batch_size, len(self), model.seed, model.iteration)


class WholeSplit:
    """A single step that evaluates a split, so that all ranks take the same number of steps.

    The Trainer's `limit` keeps the first share of the contexts, or as many batches of them.
    """

    def __init__(self, split: Split, limit: float, batch_size: int) -> None:
        is_share = isinstance(limit, float)
        count = ceil(limit * len(split)) if is_share else int(limit) * batch_size
        self.split = split if count >= len(split) else split.part(slice(count))
        # Lightning takes the share of this length, which must leave the one step.
        self._length = ceil((1 + 1e-9 * (limit < 1)) / limit) if is_share and limit else 1

    def __len__(self) -> int:
        return self._length if len(self.split) else 0

    def __iter__(self) -> Iterator[Split]:
        return iter([self.split] * len(self))
