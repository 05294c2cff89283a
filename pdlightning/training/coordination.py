"""The loss that the coordination step minimises, on one minibatch."""

from __future__ import annotations

from typing import TYPE_CHECKING

from torch import Tensor

from pdlightning.errors import require
from pdlightning.oracles.workers import Job
from pdlightning.regularizers.loss import fenchel_young_loss
from pdlightning.training.distributed import gather, share
from pdlightning.training.loaders import Minibatch
from pdlightning.training.tasks import smooth_max

if TYPE_CHECKING:
    from pdlightning.training.module import PrimalDual


def coordination_loss(model: PrimalDual, batch: Minibatch, step: int) -> Tensor:
    """F(θ) − θ·μ over the batch's contexts, divided by ε so that it has no unit."""
    scorer, rule, train = model.iterates.current, model.regularizer, model.train_split
    theta = rule.scale * scorer(batch.graphs)
    jobs = []
    for index, row in zip(batch.indices.tolist(), scorer.split(theta, batch.graphs), strict=True):
        key = (model.seed, "gradient", model.iteration, step, index)
        jobs.append(Job(train.where(index), (rule, train.examples[index].instance, row, key)))
    # Ranks share the oracle calls. Each runs the encoder on the whole batch, since a sum of
    # partial gradients would round differently, and the run would drift from a single process's.
    smooth_maxima = gather(list(model.workers.map(smooth_max, share(jobs))))
    targets = [model.targets[index] for index in batch.indices]
    weights = (batch.weights / rule.scale).tolist()
    loss = fenchel_young_loss(theta, smooth_maxima, targets, weights)
    require(loss.isfinite(), "The loss is not finite. Lower model.learning_rate.")
    return loss
