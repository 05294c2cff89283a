"""Choosing settings and the delivered form on rolling folds.

Each fold trains on the examples before it, roughly and briefly, and is scored on the next ones.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TypeVar

import numpy as np

from pdlightning.learning.coordination import batch_count
from pdlightning.learning.decomposition import Decomposer, Hindsight
from pdlightning.learning.descent import Descent
from pdlightning.learning.learned import Choice
from pdlightning.learning.recipe import Recipe
from pdlightning.learning.split import Split
from pdlightning.numerics.arrays import Array
from pdlightning.oracles.workers import Workers
from pdlightning.regularizers.base import Regularizer
from pdlightning.selection.calibration import calibrate
from pdlightning.selection.start import survey, untrained, with_context_free_rule
from pdlightning.selection.trial import Trial
from pdlightning.storage.cache import public_state

T = TypeVar("T")
CUTS = (0.4, 0.6, 0.8, 1.0)
FEWEST_EXAMPLES = 15
SCALES, DECAY = (0.25, 4.0), 0.3
FINALISTS = 2
STEP_SHARE, SCENARIOS = 1 / 4, 5


def pick(costs: Mapping[T, Array]) -> T:
    """The first whose mean cost is within a standard error of the least, by paired differences."""
    best = min(costs.values(), key=np.mean)
    excesses = ((key, row - best) for key, row in costs.items())
    return next(key for key, it in excesses if it.mean() <= it.std(ddof=1) / np.sqrt(len(it)))


@dataclass
class Tuner:
    """`examples` are the training and validation ones in order, and `hindsight` is theirs."""

    recipe: Recipe
    regularizer: Regularizer
    workers: Workers
    examples: Split
    hindsight: Hindsight
    batch_size: int

    def tune(self, default: Choice, iterations: int) -> Choice:
        """Leave `default` only for what beats it by more than a standard error."""
        candidates = self._candidates(default)
        ends = [round(cut * len(self.examples)) for cut in CUTS]
        held_out = [self.examples.part(slice(*span)) for span in pairwise(ends)]
        folds = [self._trials(slice(end), candidates) for end in ends[:-1]]

        def costs(choice: Choice, form: str) -> Array:
            budget = self.recipe.options.search_budget
            models = [(fold[choice].learned, it) for fold, it in zip(folds, held_out, strict=True)]
            parts = [one.decide(form, it, self.workers, budget, "folds")[0] for one, it in models]
            return np.concatenate(parts)

        # Short fits all get the same trials, so that extending one changes nothing.
        length = max(4, iterations // 4)
        for stage in (max(2, length // 3), length):
            runs = [fold[choice] for choice in candidates for fold in folds]
            for trial in self.workers.track(iter(runs), len(runs), "tuning"):
                trial.run(stage)
            scores = {choice: costs(choice, "averaged") for choice in candidates}
            best = sorted(candidates[1:], key=lambda choice: scores[choice].mean())
            candidates = [default, *best[: FINALISTS - 1]]
        winner = pick(scores)

        # Trials learn less than the fit will, which is all the head start that the rule needs.
        has_rule = default.prior and all(fold[winner].learned.guide.has_rule for fold in folds)
        forms = ({"rule": costs(winner, "rule")} if has_rule else {}) | {"averaged": scores[winner]}
        form = plain = min(forms, key=lambda name: forms[name].mean())
        if default.can_search:  # a search leans on the forecast alone, so it stays unless beaten
            form = pick({default.form: costs(winner, default.form), plain: forms[plain]})
        return replace(winner, form=form, plain_form=plain)

    def _candidates(self, default: Choice) -> list[Choice]:
        candidates, rule = [default], self.regularizer
        if public_state(rule.calibrated(1.0)) != public_state(rule.calibrated(2.0)):  # auto
            candidates += [replace(default, scale=scale) for scale in SCALES]
        if self.recipe.options.weight_decay == "auto" and not self.recipe.options.optimizer:
            candidates.append(replace(default, weight_decay=DECAY))
        return [*candidates, replace(default, prior=False)] if default.prior else candidates

    def _trials(self, span: slice, candidates: list[Choice]) -> dict[Choice, Trial]:
        recipe, workers = self.recipe, self.workers
        train, hindsight = self.examples.part(span), self.hindsight.part(span)
        guide = with_context_free_rule(survey(recipe, train), recipe, workers, train, hindsight)
        scenarios = min(SCENARIOS, recipe.auto("scenario_batch", None) or SCENARIOS)
        decomposer = Decomposer(workers, train, recipe.seed, scenarios, recipe.options.solve_ratio)
        steps = max(1, round(STEP_SHARE * recipe.steps(batch_count(train, self.batch_size))))
        descent = Descent(recipe.options, recipe.encoder.learning_rate)
        trials: dict[Choice, Trial] = {}
        for choice in candidates:
            learned = untrained(recipe, self.regularizer.lightened(), train, guide)
            learned.choice = replace(choice, prior=choice.prior and guide.has_rule)
            if learned.choice.prior and trials:
                learned.cost_scale = trials[candidates[0]].learned.cost_scale
            elif learned.choice.prior:
                calibrate(learned, workers, train, hindsight)
            trials[choice] = Trial(
                learned, decomposer, hindsight, descent, self.batch_size, steps, STEP_SHARE
            )
        return trials
