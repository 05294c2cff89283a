"""Sharding jobs by hand. Lightning's sampler pads uneven shards, which would bias the means."""

import os
import socket
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import loky

T = TypeVar("T")
JOBS_BETWEEN_EXCHANGES = 128  # for each rank; it bounds the results held at once


class Ranks(NamedTuple):
    """This process among those of its Trainer, which may be fewer than torch's group."""

    rank: int = 0
    size: int = 1

    def from_each(self, value: T) -> list[T]:
        if self.size == 1:
            return [value]
        import torch.distributed as dist

        values: list[Any] = [None] * self.size
        dist.all_gather_object(values, value)
        return values

    def unanimous(self, vote: bool) -> bool:
        return all(self.from_each(vote))

    def spread(
        self, run: Callable[[Sequence[T]], Iterator[Any]], jobs: Sequence[T]
    ) -> Iterator[Any]:
        """The results of all `jobs` in order, of which this rank runs its share."""
        if self.size == 1:
            yield from run(jobs)
            return
        for start in range(0, len(jobs), step := JOBS_BETWEEN_EXCHANGES * self.size):
            block = jobs[start : start + step]
            parts = self.from_each(list(run(block[self.rank :: self.size])))
            yield from (parts[i % self.size][i // self.size] for i in range(len(block)))

    def cores(self) -> int:
        """This rank's share of the cores that it may use. A scheduler may have given it its own."""
        allowed = getattr(os, "sched_getaffinity", lambda _: {0})(0)
        mine = {(socket.gethostname(), core) for core in allowed}
        sharers = sum(bool(mine & theirs) for theirs in self.from_each(mine))
        return max(1, loky.cpu_count() // sharers)
