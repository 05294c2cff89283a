"""The coordination step: minibatches, and the loss on each."""

from collections.abc import Iterator, Sequence
from itertools import count, islice
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from pdlightning.errors import require
from pdlightning.learning.blockwise import quickest
from pdlightning.learning.learned import Learned
from pdlightning.learning.split import Split
from pdlightning.learning.tasks import smooth_max
from pdlightning.numerics.arrays import Array
from pdlightning.numerics.seeding import stream
from pdlightning.oracles.workers import Job, Workers
from pdlightning.regularizers.loss import fenchel_young_loss


class Minibatch(NamedTuple):
    """Targets are looked up by index, since they change after the loader has started."""

    split: Split
    indices: Array  # Lightning would visit each item of a list
    weights: Array
    graphs: Any


def batch_count(split: Split, batch_size: int) -> int:
    return -(-len(split) // batch_size)


def minibatches(
    split: Split, batch_size: int, steps: int, seed: int, iteration: int
) -> Iterator[Minibatch]:
    """Each example stands for its (context, scenario) pairs, and weighs as many."""
    rng, parts = stream(seed, "order", iteration - 1), batch_count(split, batch_size)
    pairs = np.array([len(example.scenarios) for example in split.examples])
    # Collating costs as much as a step, so the passes of an iteration share their batches.
    batches = [
        Minibatch(split, group, pairs[group] / (pairs.sum() / parts), split.collate(group))
        for group in np.array_split(rng.permutation(len(split)), parts)
    ]
    return islice((batches[index] for _ in count() for index in rng.permutation(parts)), steps)


def coordination_loss(
    learned: Learned,
    workers: Workers,
    batch: Minibatch,
    targets: Sequence[Array],
    seed: int,
    step: int,
) -> Tensor:
    """F(θ) − θ·μ over the batch's contexts, divided by ε so that it has no unit."""
    scorer, rule, split = learned.iterates.current, learned.regularizer, batch.split
    indices, iteration = batch.indices.tolist(), learned.iterates.count + 1
    every_aid = split.aids(learned.guide)
    aids = [every_aid[index] for index in indices]
    slots = None if scorer.named is None else np.concatenate([aid.slots for aid in aids])
    corrections = scorer(batch.graphs, slots)
    rows = [theta for theta, _ in learned.theta(aids, scorer.split(corrections, batch.graphs))]
    jobs = []
    for index, theta in zip(indices, rows, strict=True):
        key = (seed, "gradient", iteration, step, index)
        jobs.append(Job(split.where(index), (rule, split.examples[index].instance, theta, key)))
    # Ranks share the oracle calls. Each runs the encoder on the whole batch, since a sum of
    # partial gradients would round differently, and the run would drift from a single process's.
    if learned.pools:
        smooth_maxima = list(learned.pools.map(workers, smooth_max, jobs, indices))
    else:
        smooth_maxima = list(workers.map(quickest(smooth_max, workers.oracle, rule), jobs))
    wanted = [targets[index] for index in indices]
    weights = (batch.weights / rule.scale).tolist()
    loss = fenchel_young_loss(rule.scale * corrections, smooth_maxima, wanted, weights, rows)
    require(loss.isfinite(), "The loss is not finite. Lower model.learning_rate.")
    return loss
