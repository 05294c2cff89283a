"""Choosing settings and the delivered form on rolling folds.

Each fold trains on the examples before it, roughly and briefly, and is scored on the next ones.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from pdlightning.learning.coordination import batch_count
from pdlightning.learning.decomposition import Decomposer, Hindsight
from pdlightning.learning.descent import Descent
from pdlightning.learning.learned import Choice
from pdlightning.learning.recipe import Recipe
from pdlightning.learning.split import Split
from pdlightning.numerics.arrays import Array
from pdlightning.numerics.paired import pick
from pdlightning.oracles.workers import Workers
from pdlightning.regularizers.base import Regularizer
from pdlightning.selection.calibration import calibrate
from pdlightning.selection.start import survey, untrained, with_context_free_rule
from pdlightning.selection.trial import Trial
from pdlightning.storage.cache import public_state

CUTS = (0.4, 0.6, 0.8, 1.0)
FEWEST_EXAMPLES = 15
SCALES, DECAY = (0.25, 4.0), 0.3
STEP_SHARE, SCENARIOS = 1 / 4, 5


@dataclass
class Tuner:
    """`examples` are the training and validation ones in order, and `hindsight` is theirs."""

    recipe: Recipe
    regularizer: Regularizer
    workers: Workers
    examples: Split
    hindsight: Hindsight
    batch_size: int

    def tune(self, default: Choice, iterations: int, is_guess: bool) -> Choice:
        """Leave `default` only for what beats it by more than a standard error.

        A rule that `is_guess` has to earn its place in the same way.
        """
        ends, bare = (
            [round(cut * len(self.examples)) for cut in CUTS],
            replace(default, prior=False),
        )
        held_out = [self.examples.part(slice(*span)) for span in pairwise(ends)]
        every = [*self._variants(default), *(self._variants(bare) if is_guess else [bare])]
        folds = [self._trials(slice(end), [*dict.fromkeys(every)]) for end in ends[:-1]]

        def costs(choice: Choice, form: str) -> Array:
            budget = self.recipe.options.search_budget
            models = [(fold[choice].learned, it) for fold, it in zip(folds, held_out, strict=True)]
            parts = [one.decide(form, it, self.workers, budget, "folds")[0] for one, it in models]
            return np.concatenate(parts)

        def race(choices: list[Choice], length: int) -> dict[Choice, Array]:
            runs = [fold[choice] for choice in choices for fold in folds]
            for trial in self.workers.track(iter(runs), len(runs), "tuning"):
                trial.run(length)
            return {choice: costs(choice, "averaged") for choice in choices}

        # Short fits all get the same trials, so that extending one changes nothing.
        length = max(4, iterations // 4)
        if is_guess:
            scores = race([bare, default], length)
            scores[default] = min(scores[default], costs(default, "rule"), key=np.mean)
            default = pick(scores)
        rivals = self._variants(default)[1:] + [bare] * (default.prior and not is_guess)
        early = race(rivals, max(2, length // 3))
        scores = race([default, *sorted(rivals, key=lambda it: early[it].mean())[:1]], length)
        winner = pick(scores)

        # Trials learn less than the fit will, which is all the head start that the rule needs.
        has_rule = default.prior and all(fold[winner].learned.guide.has_rule for fold in folds)
        forms = ({"rule": costs(winner, "rule")} if has_rule else {}) | {"averaged": scores[winner]}
        form = plain = pick(forms, errors=0)
        if default.can_search:  # a search leans on the forecast alone, so it stays unless beaten
            form = pick({default.form: costs(winner, default.form), plain: forms[plain]})
        return replace(winner, form=form, plain_form=plain, on_folds=plain)

    def _variants(self, default: Choice) -> list[Choice]:
        variants, rule = [default], self.regularizer
        if public_state(rule.calibrated(1.0)) != public_state(rule.calibrated(2.0)):  # auto
            variants += [replace(default, scale=scale) for scale in SCALES]
        if self.recipe.options.weight_decay == "auto" and not self.recipe.options.optimizer:
            variants.append(replace(default, weight_decay=DECAY))
        return variants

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
            learned = untrained(
                recipe, self.regularizer.lightened(), train, guide.if_used(choice.prior)
            )
            learned.choice = replace(choice, prior=choice.prior and guide.has_rule)
            if learned.choice.prior and trials:
                learned.cost_scale = trials[candidates[0]].learned.cost_scale
            elif learned.choice.prior:
                calibrate(learned, workers, train, hindsight)
            trials[choice] = Trial(
                learned, decomposer, hindsight, descent, self.batch_size, steps, STEP_SHARE
            )
        return trials
