"""All that a fit produces, and the policies that it holds."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from pdlightning.encoders.shape import FeatureShape
from pdlightning.errors import ConfigError, require, suggest
from pdlightning.learning import tasks
from pdlightning.learning.delivery import Plan
from pdlightning.learning.guide import Aid, Guide
from pdlightning.learning.options import TrainingOptions
from pdlightning.learning.packing import packed, unpacked
from pdlightning.learning.pools import Pools
from pdlightning.learning.split import Split
from pdlightning.numerics.arrays import Array
from pdlightning.oracles.workers import Job, Workers
from pdlightning.regularizers.base import Regularizer

if TYPE_CHECKING:  # a linear policy decides without torch
    from pdlightning.encoders.base import Encoder
    from pdlightning.encoders.scorer import Scorer
    from pdlightning.learning.averaging import Iterates

SEARCH = "+search"
SEARCHES = (f"averaged{SEARCH}", f"rule{SEARCH}")
POLICIES = ("delivered", "averaged", "imitation", "current", "rule", *SEARCHES)


@dataclass(frozen=True)
class Choice:
    """What tuning has chosen. The defaults are the paper's algorithm."""

    #: Whether θ is the rule's scores plus the encoder's.
    prior: bool = False
    #: Multiplies the cost scale, from which `auto` derives ε.
    scale: float = 1.0
    weight_decay: float = 0.0
    #: The policy to deliver, and the one to deliver without a budget for search.
    form: str = "averaged"
    plain_form: str = "averaged"
    #: What the folds preferred of "rule" and "averaged", if there were any.
    on_folds: str = ""
    #: Whether the fit has kept what forecast scenarios need.
    can_search: bool = False


@dataclass(eq=False)
class Learned:
    iterates: Iterates
    uncalibrated: Regularizer
    guide: Guide = field(default_factory=Guide)
    choice: Choice = field(default_factory=Choice)
    #: The typical cost of one wrong coordinate.
    cost_scale: float = 1.0
    #: The `Splits.memory` of the training data.
    memory: dict[str, Any] = field(default_factory=dict)
    #: The solutions found in the iteration under way, with a `solve_ratio` below 1.
    pools: Pools | None = None

    @property
    def regularizer(self) -> Regularizer:
        return self.uncalibrated.calibrated(self.cost_scale * self.choice.scale)

    def form(self, name: str, deliver: str = "auto", budget: float = 1.0) -> str:
        """The policy behind a name, under the settings `deliver` and `search_budget`."""
        require(name in POLICIES, f"Unknown policy '{name}'. {suggest(name, POLICIES)}")
        if name == "delivered":
            chosen = self.choice.form if budget else self.choice.plain_form
            name = chosen if deliver == "auto" else deliver
        require(self.guide.has_rule or "rule" not in name, "This fit had no rule to start from.")
        require(
            self.choice.can_search or not (budget and name.endswith(SEARCH)),
            "This fit had no search: its problem gives no forecast, or its search_budget was 0.",
        )
        return name if budget else name.removesuffix(SEARCH)

    def describe(self, options: TrainingOptions) -> str:
        form = self.form("delivered", options.deliver, options.search_budget)
        weights = f", with the weights of iteration {self.iterates.best_iteration}"
        text = f"Delivered: {form}{weights * ('rule' not in form)}."
        if self.guide.is_guess and not self.guide.uniform:
            text += " It knows the coordinates by position, so keep them in their order."
        return text

    def scorer(self, form: str, sizes: Collection[int]) -> Scorer | None:
        weights, guide = form.removesuffix(SEARCH), self.guide
        if weights == "rule" and guide.is_guess and not guide.uniform:
            weights = weights if {*sizes} == {len(guide.names)} else "averaged"  # it knows one size
        return None if weights == "rule" else getattr(self.iterates, weights)

    def plan(self, form: str, budget: float) -> Plan:
        if form.endswith(SEARCH):
            return Plan(self.regularizer, self.guide.summary, budget)
        return Plan(self.regularizer, {}, 0)

    def theta(
        self, aids: Sequence[Aid], corrections: Sequence[Array] | None
    ) -> list[tuple[Array, Array | None]]:
        """θ = prior + scale · φ_w(x) for each instance, with the rule's own scores."""
        scale, pairs = self.regularizer.scale, []
        adds_rule = self.choice.prior or self.guide.centres
        for index, aid in enumerate(aids):
            rule = aid.rule(scale)
            if corrections is None:
                theta = np.zeros(len(aid.slots)) if rule is None else rule
            else:
                theta = np.multiply(corrections[index], scale)
                if rule is not None and adds_rule:
                    theta += rule
            pairs.append((theta, rule))
        return pairs

    def scores(self, form: str, split: Split) -> list[tuple[Array, Array | None]]:
        scorer = self.scorer(form, split.sizes)
        corrections = split.corrections(scorer, self.guide) if scorer else None
        return self.theta(split.aids(self.guide), corrections)

    def decide(
        self, form: str, split: Split, workers: Workers, budget: float = 0, phase: str = ""
    ) -> tuple[Array, Sequence[Array]]:
        """The cost and the decision of each example."""
        plan, scores = self.plan(form, budget), self.scores(form, split)
        jobs = [Job(split.where(i), (plan, it, *scores[i])) for i, it in enumerate(split.examples)]
        results = workers.map(tasks.decide, jobs, phase, timed=not plan.budget)
        costs, decisions = zip(*results, strict=True)
        return finite(costs, split), decisions

    def state(self) -> dict[str, Any]:
        """What a checkpoint holds beside the weights."""
        guide = {it.name: packed(getattr(self.guide, it.name)) for it in fields(self.guide)}
        return {
            "shape": asdict(self.iterates.current.shape),
            "cost_scale": self.cost_scale,
            "memory": self.memory,
            "guide": guide,
            "choice": asdict(self.choice),
        }

    @classmethod
    def restore(cls, state: Mapping[str, Any], encoder: Encoder, regularizer: Regularizer) -> Self:
        """The counterpart of `state`, with weights yet to be loaded."""
        from pdlightning.encoders.scorer import Scorer
        from pdlightning.learning.averaging import Iterates

        scorer = Scorer(encoder, FeatureShape(**state["shape"]), state["guide"].get("weights", 0))
        vars(scorer.encoder)["former_rounding"] = state.get("former_rounding", False)
        return cls.around(Iterates(scorer), state, regularizer)

    @classmethod
    def around(cls, iterates: Any, state: Mapping[str, Any], regularizer: Regularizer) -> Self:
        guide, choice = Guide(**unpacked(state["guide"])), Choice(**state["choice"])
        return cls(iterates, regularizer, guide, choice, state["cost_scale"], state["memory"])


def finite(costs: Sequence[float], split: Split) -> Array:
    for index in np.flatnonzero(~np.isfinite(costs)).tolist():
        raise ConfigError(f"The cost of {split.where(index)} is {costs[index]}.")
    return np.array(costs, dtype=float)
