"""Where training starts: untrained weights, and the best rule."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import torch
from torch.nn.parameter import is_lazy

from pdlightning.encoders.scorer import Scorer
from pdlightning.errors import require
from pdlightning.learning import tasks
from pdlightning.learning.averaging import Iterates
from pdlightning.learning.decomposition import Hindsight
from pdlightning.learning.guide import Guide
from pdlightning.learning.learned import Learned
from pdlightning.learning.packing import packed, unpacked
from pdlightning.learning.recipe import Recipe, suited
from pdlightning.learning.split import Split
from pdlightning.numerics.arrays import Array
from pdlightning.numerics.seeding import stream
from pdlightning.oracles.workers import Job, Workers
from pdlightning.problem import ask
from pdlightning.regularizers.base import Regularizer
from pdlightning.regularizers.euclidean import Euclidean

# The variance between positions must be this many times what chance would give.
POSITIONS_MATTER = 3.0
ROUNDS, CANDIDATES, JUDGES = 4, 24, 1000


def untrained(recipe: Recipe, regularizer: Regularizer, train: Split, guide: Guide) -> Learned:
    torch.manual_seed(recipe.seed)
    scorer = Scorer(recipe.encoder, train.shape, guide.weights)
    if guide.asks_problem:
        scorer.encoder.start_at_zero()
    scorer.fit_scaling(train.graphs)
    if any(map(is_lazy, scorer.parameters())):
        scorer.rows(train.collate([0]))
    return Learned(Iterates(scorer), regularizer, guide)


def survey(recipe: Recipe, train: Split) -> Guide:
    """What the problem says of its history, its rule and its coordinates."""
    problem, options, summary = recipe.problem, recipe.options, {}
    if options.prior or options.search_budget:  # as a checkpoint will give it back
        summary = unpacked(packed(problem.summarise_history(train.examples)))
    latest = train.examples[-1].instance  # the first may have no past to go by
    asks_problem = options.prior and ask(problem, "prior_scores", latest, summary) is not None
    weighted = options.prior if options.named_weights == "auto" else options.named_weights
    names, by_position = [], ask(problem, "coordinate_names", latest) is None
    if not by_position and (weighted or options.prior):
        every = (problem.coordinate_names(example.instance) for example in train.examples)
        counts = Counter(name for names in every for name in (() if names is None else names))
        names = [str(name) for name, times in counts.items() if times >= min(2, len(train))]
    elif by_position and len(set(train.sizes)) == 1:
        is_wanted = options.named_weights is True or (options.prior and not asks_problem)
        names = [str(position) for position in range(train.sizes[0] * is_wanted)]
    require(
        names or options.named_weights is not True,
        "model.named_weights needs coordinates that recur: implement Problem.coordinate_names.",
    )
    guide = Guide(summary, asks_problem, names, len(names) * weighted, by_position)
    return replace(guide, counts_positions=options.named_weights is True, mark=train.mark)


def with_context_free_rule(
    guide: Guide, recipe: Recipe, workers: Workers, train: Split, hindsight: Hindsight
) -> Guide:
    """Where the problem has no rule, search for the scores that serve all examples best."""
    if guide.has_rule or not recipe.options.prior:
        return guide
    if suited(recipe.problem, train.examples[0]) == "euclidean":
        if not (guide.names and isinstance(rule := recipe.regularizer_for("euclidean"), Euclidean)):
            return guide
        # From zero, the optimiser would never reach an order of 1000 ± 10.
        pairs = zip(train.examples, hindsight.targets, strict=True)
        scores = [rule.scores_for(workers.oracle, it.instance, mu) for it, mu in pairs]
        return replace(guide, context_free=_by_name(guide, train, scores)[1], centres=True)
    if guide.by_position and not (guide.names and _positions_matter(hindsight.targets)):
        signs = np.array([[1.0], [-1.0]])
        side = _cheapest(workers, train, lambda index: signs.repeat(train.sizes[index], axis=1))
        return replace(guide, uniform=float(signs[side, 0]))
    if not guide.names:
        return guide
    slots, usage = _by_name(guide, train, hindsight.targets)

    def cheapest(candidates: Array) -> Array:
        padded = np.pad(candidates, ((0, 0), (0, 1)))
        return candidates[_cheapest(workers, train, lambda index: padded[:, slots[index]])]

    # Scores of ±1 leave the perturbed policy room to learn, and the usage breaks their ties.
    rng, tilt = stream(recipe.seed, "rule"), 0.1 * (usage - usage.mean()) / (np.ptp(usage) or 1)
    cuts = np.quantile(usage, np.linspace(0, 1, CANDIDATES - 1))
    best = cheapest(np.where(usage > np.append(cuts, -np.inf)[:, None], 1.0, -1.0) + tilt)
    for _ in range(ROUNDS):
        candidates = np.tile(best, (CANDIDATES + 1, 1))
        for row in candidates[1:]:
            for side in rng.permutation([best > 0, best < 0])[: rng.integers(1, 3)]:
                if side.any():
                    row[rng.choice(np.flatnonzero(side))] *= -1
        best = cheapest(candidates)
    return replace(guide, context_free=best)


def _cheapest(workers: Workers, train: Split, rows_of: Callable[[int], Array]) -> int:
    """Which of the rows of scores that each example is given costs least over them all."""
    jobs = [
        Job(train.where(index), (train.examples[index], np.ascontiguousarray(rows_of(index))))
        for index in range(len(train))[:: -(-len(train) // JUDGES)]
    ]
    return int(np.sum([*workers.map(tasks.argmax_costs, jobs, "best rule")], axis=0).argmin())


def _by_name(guide: Guide, train: Split, rows: Sequence[Array]) -> tuple[list[Array], Array]:
    """Each example's slots, and each name's mean over `rows`."""
    flat = replace(guide, context_free=np.zeros(len(guide.names)))
    slots = [aid.slots for aid in train.aids(flat)]
    size, every = len(guide.names) + 1, np.concatenate(slots) % (len(guide.names) + 1)
    totals = np.bincount(every, np.concatenate(rows), size)
    return slots, (totals / np.bincount(every, minlength=size).clip(1))[:-1]


def _positions_matter(rows: Sequence[Array]) -> bool:
    if len(targets := np.array(rows)) < 2:
        return True
    between, within = len(targets) * targets.mean(axis=0).var(), targets.var(axis=0, ddof=1).mean()
    return bool(between > POSITIONS_MATTER * within)
