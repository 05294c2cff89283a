"""Sharding by hand. Lightning's sampler pads uneven shards, which would bias the means."""

from collections.abc import Sequence
from typing import Any, TypeVar

import torch.distributed as dist

T = TypeVar("T")


def rank() -> int:
    return dist.get_rank() if dist.is_initialized() else 0


def world_size() -> int:
    return dist.get_world_size() if dist.is_initialized() else 1


def share(items: Sequence[T]) -> Sequence[T]:
    """This rank's part of `items`."""
    return items[rank() :: world_size()]


def from_each_rank(value: T) -> list[T]:
    if world_size() == 1:
        return [value]
    values: list[Any] = [None] * world_size()
    dist.all_gather_object(values, value)
    return values


def gather(results: list[T]) -> list[T]:
    """Every rank's results for its `share`, in the order of the whole."""
    parts = from_each_rank(results)
    return [parts[i % len(parts)][i // len(parts)] for i in range(sum(map(len, parts)))]
