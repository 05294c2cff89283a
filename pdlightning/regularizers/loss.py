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
) -> Tensor:
    """Σ_i weight_i · (F(θ_i) − θ_i·μ_i), where `theta` holds the θ_i end to end.

    `smooth_maxima` gives each F(θ_i) with its gradient. The term Ω(μ) does not depend on θ and is
    left out, so the value can be negative.
    """
    values, marginals = zip(*smooth_maxima, strict=True)
    spread = np.repeat(weights, [len(target) for target in targets])
    target = spread * np.concatenate(targets)
    gradient = theta.new_tensor(spread * np.concatenate(marginals) - target)
    value = np.dot(weights, values) - (theta.detach().cpu().double().numpy() * target).sum()
    return float(value) + ((theta - theta.detach()) * gradient).sum()
