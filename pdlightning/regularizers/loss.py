"""The Fenchel-Young loss."""

from collections.abc import Sequence

import numpy as np
from torch import Tensor

from pdlightning.problem import Array


def fenchel_young_loss(
    theta: Tensor,
    smooth_maxima: Sequence[tuple[float, Array]],
    targets: Sequence[Array],
    weights: Sequence[float],
    rows: Sequence[Array] | None = None,
) -> Tensor:
    """Σ_i weight_i · (F(θ_i) − θ_i·μ_i), where `theta` holds the θ_i end to end.

    `smooth_maxima` gives each F(θ_i) with its gradient. The term Ω(μ) does not depend on θ and is
    left out, so the value can be negative. `rows` are the θ_i, if `theta` lacks a constant prior.
    """
    values, marginals = zip(*smooth_maxima, strict=True)
    spread = np.repeat(weights, [len(target) for target in targets])
    target = spread * np.concatenate(targets)
    gradient = theta.new_tensor(spread * np.concatenate(marginals) - target)
    scores = theta.detach().cpu().double().numpy() if rows is None else np.concatenate(rows)
    value = np.dot(weights, values) - (scores * target).sum()
    return float(value) + ((theta - theta.detach()) * gradient).sum()
