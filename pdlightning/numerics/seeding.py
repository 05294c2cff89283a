"""Random streams named by what they are for, so that no result depends on the order of work."""

import os
import zlib

import numpy as np

from pdlightning.errors import require

Key = tuple[int, str, *tuple[int, ...]]


def stream(seed: int, purpose: str, *indices: int) -> np.random.Generator:
    """The generator for one purpose and place, such as `(seed, "targets", iteration, example)`."""
    spawn_key = (zlib.crc32(purpose.encode()), *indices)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=spawn_key))


def resolve_seed(seed: int | None) -> int:
    """`seed`, or else the one given to `lightning.seed_everything`, or else 0."""
    seed = int(os.environ.get("PL_GLOBAL_SEED", 0)) if seed is None else seed
    require(seed >= 0, f"A seed cannot be negative, and this one is {seed}.")
    return seed
