"""What a policy knows apart from its weights: the best rule, and the coordinates that recur."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pdlightning.errors import require
from pdlightning.numerics.arrays import Array
from pdlightning.problem import Problem


class Aid(NamedTuple):
    """For one instance: the rule's scores, and each coordinate's place among the names, or −1.

    A problem's rule is in units of θ, and the context-free one in units of the regularizer's scale.
    """

    prior: Array | None
    is_relative: bool
    slots: Array

    def rule(self, scale: float) -> Array | None:
        return self.prior * scale if self.prior is not None and self.is_relative else self.prior


@dataclass(frozen=True, eq=False)
class Guide:
    """Found from the training examples before the first iteration.

    Attributes:
        summary: The problem's `summarise_history`.
        asks_problem: Whether the rule is its `prior_scores`.
        names: The recurring coordinates.
        weights: How many of them have a weight of their own: all or none.
        by_position: Whether the problem names none, so that `names` stand for positions.
        context_free: Each name's score, where the rule is the best context-free decision.
        centres: Whether that is only the quantities' mean, which imitation starts from too.
        uniform: Every coordinate's score, where the rule is to take all or nothing.
        counts_positions: Whether positions have weights even without such a rule.
        mark: The `Split.mark` of the training examples.
    """

    summary: dict[str, Any] = field(default_factory=dict)
    asks_problem: bool = False
    names: Sequence[str] = ()
    weights: int = 0
    by_position: bool = False
    context_free: Array | None = None
    centres: bool = False
    uniform: float = 0.0
    counts_positions: bool = False
    mark: float = 0.0

    @property
    def has_rule(self) -> bool:
        return self.asks_problem or self.context_free is not None or bool(self.uniform)

    @property
    def is_guess(self) -> bool:
        """Whether the rule rests on coordinates that the problem has not said are the same."""
        return self.has_rule and self.by_position and not (self.asks_problem or self.centres)

    def if_used(self, is_used: bool) -> "Guide":
        """A guess that is not used must not tie the policy to the order of its coordinates."""
        return self if is_used or not self.is_guess else replace(self, context_free=None, uniform=0)

    def aid(self, problem: Problem, instance: Any, size: int) -> Aid:
        slots = self.slots(problem, instance, size)
        if self.uniform:
            return Aid(np.full(size, self.uniform), True, slots)
        if self.context_free is not None:
            return Aid(np.append(self.context_free, 0.0)[slots], True, slots)
        prior = problem.prior_scores(instance, self.summary) if self.asks_problem else None
        if prior is not None:
            prior = np.asarray(prior, dtype=float).ravel()
            is_usable = len(prior) == size and np.isfinite(prior).all()
            require(is_usable, f"prior_scores must give {size} finite scores, one a coordinate.")
        return Aid(prior, False, slots)

    def slots(self, problem: Problem, instance: Any, size: int) -> Array:
        if self.by_position and (self.counts_positions or self.context_free is not None):
            if size == len(self.names):
                return np.arange(size)
            warnings.warn(
                f"The policy has learned each of {len(self.names)} coordinates by its position, "
                f"and this instance has {size}. To vary sizes, fit with model.prior: false.",
                stacklevel=1,
            )
        names = problem.coordinate_names(instance) if self.names and not self.by_position else None
        if names is None:
            return np.broadcast_to(-1, size)
        require(len(names) == size, f"coordinate_names gave {len(names)} names, not {size}.")
        return np.array([self._slot_of.get(str(name), -1) for name in names], dtype=int)

    @cached_property
    def _slot_of(self) -> dict[str, int]:
        return {name: slot for slot, name in enumerate(self.names)}
