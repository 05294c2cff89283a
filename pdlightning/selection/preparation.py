"""All that happens before the first iteration of a fit."""

import copy
from dataclasses import replace

from pdlightning.contract.preflight import check_before_fit
from pdlightning.learning.coordination import batch_count
from pdlightning.learning.decomposition import Decomposer, Hindsight
from pdlightning.learning.descent import Descent
from pdlightning.learning.learned import SEARCH, Choice, Learned
from pdlightning.learning.recipe import Recipe
from pdlightning.learning.split import Split
from pdlightning.problem import ask
from pdlightning.regularizers.base import Regularizer
from pdlightning.selection.calibration import calibrate
from pdlightning.selection.start import survey, with_context_free_rule
from pdlightning.selection.trial import Trial
from pdlightning.selection.tuning import FEWEST_EXAMPLES, Tuner


def prepare(
    learned: Learned,
    recipe: Recipe,
    decomposer: Decomposer,
    val: Split,
    batch_size: int,
    iterations: int,
) -> Hindsight:
    """Give `learned` its rule and its choice, and return the targets of imitation."""
    options, workers, train = recipe.options, decomposer.workers, decomposer.split
    rule, is_primal_dual = learned.uncalibrated, options.targets == "decomposition"
    if options.check_oracle:
        is_argmax = type(rule).decide is Regularizer.decide
        check_before_fit(workers, train.examples, train.sizes, train.places, is_argmax)
    hindsight = decomposer.hindsight(rule.calibrated(1.0), options.targets)
    tunes = (
        recipe.auto("tune", True) and is_primal_dual and len(train) + len(val) >= FEWEST_EXAMPLES
    )
    guide = with_context_free_rule(learned.guide, recipe, workers, train, hindsight)
    guide = learned.guide = guide.if_used(tunes or not guide.uniform)  # only folds can support it
    latest, budget = train.examples[-1].instance, options.search_budget
    searches = budget and ask(recipe.problem, "forecast_scenarios", latest, guide.summary)
    learned.choice = Choice(
        prior=guide.has_rule and is_primal_dual and not guide.centres,
        weight_decay=recipe.auto("weight_decay", 0.0),
        form="averaged" + SEARCH * bool(searches),
        can_search=bool(searches),
    )
    learned.form("delivered", options.deliver, budget)  # refuses a form that cannot be had
    if tunes:
        later = replace(decomposer, split=val).hindsight(rule.calibrated(1.0).lightened())
        known = hindsight.then(later)
        tuner = Tuner(recipe, rule, workers, train.part(slice(None), val), known, batch_size)
        learned.choice = tuner.tune(learned.choice, iterations, guide.is_guess)
        learned.guide = guide.if_used(learned.choice.prior or "rule" in options.deliver)
    if learned.choice.prior:
        calibrate(learned, workers, train, hindsight)
        # No iteration will imitate hindsight, so that baseline is trained on the side.
        side = copy.copy(learned)
        side.iterates, side.uncalibrated = copy.deepcopy(learned.iterates), rule.lightened()
        steps = recipe.steps(batch_count(train, batch_size))
        descent = Descent(options, recipe.encoder.learning_rate)
        Trial(side, decomposer, hindsight, descent, batch_size, steps).coordinate(hindsight.targets)
        learned.iterates.imitation.load_state_dict(side.iterates.current.state_dict())
    return hindsight


def carry_over(learned: Learned, recipe: Recipe, train: Split) -> None:
    """For a fit that goes on with other data: the folds' verdict on the rule no longer holds."""
    guide, choice = learned.guide, learned.choice
    if guide.summary:
        guide = replace(guide, summary=survey(recipe, train).summary)
    learned.guide = replace(guide, mark=train.mark)
    form = choice.form.replace("rule", "averaged")
    learned.choice = replace(choice, form=form, plain_form="averaged", on_folds="")
