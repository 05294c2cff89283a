"""Forecasts of the outcomes, and scenarios from their past errors.

An instance's contexts and outcomes are matrices, with a line for each of its rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from pdlightning import Array
from pdlightning.contexts import Ridge

KEPT_INSTANCES = 1000
NEIGHBOURS = (100, 50, 25)
JUDGED_INSTANCES = 150
# Narrowing the errors to those of like forecasts must gain this share of their score.
WORTHWHILE = 0.02
# Recent errors shift the forecast. One that is this many instances old counts half.
HALF_LIFE = 100
MOST_FACTORS = 5


class Draws(NamedTuple):
    """Possible outcomes of an instance, one matrix each, and their probabilities."""

    outcomes: Array
    weights: Array


@dataclass
class Forecaster:
    """A ridge regression on each row's context, with its errors on rows that it had not seen.

    Attributes:
        forecasts: Of each past row, by a fit without that row's instance.
        errors: Each past row's outcomes, less that forecast.
        fitted: Of each past row, by the whole fit. Likeness is judged on these, since a row's
            own error moves its left-out forecast.
        sizes: The number of rows of each past instance.
        limits: The least and the most that each outcome can be.
        whole: Whether each outcome is always a whole number.
        neighbours: How many instances with like forecasts lend their errors; 0 for all.
    """

    slopes: Array
    intercept: Array
    forecasts: Array
    errors: Array
    fitted: Array
    sizes: Array
    limits: Array
    whole: Array
    neighbours: int = 0

    @classmethod
    def fit(cls, contexts: Sequence[Array], outcomes: Sequence[Array]) -> Self:
        sizes, values = np.array([len(rows) for rows in outcomes]), np.concatenate(outcomes)
        owners = np.repeat(np.arange(len(sizes)), sizes)
        ridge = Ridge.fit(np.concatenate(contexts), values, groups=owners)
        limits, whole = _limits(values), (values % 1 == 0).all(axis=0)
        level, blend = values.mean(axis=0), _blend(values, ridge.residuals)
        forecasts = (level + (values - ridge.residuals - level) @ blend).clip(*limits)
        errors, ages = values - forecasts, len(sizes) - 1 - owners
        drift = np.average(errors, axis=0, weights=0.5 ** (ages / HALF_LIFE)) - errors.mean(axis=0)
        intercept = level + (ridge.intercept - level) @ blend + drift
        slopes = ridge.slopes @ blend
        fitted = (np.concatenate(contexts) @ slopes + intercept).clip(*limits)
        self = cls(slopes, intercept, forecasts, errors, fitted, sizes, limits, whole)
        counts = [count for count in NEIGHBOURS if 2 * count <= len(sizes)]
        if counts:
            scores = [self._score(count) for count in counts]
            if min(scores) < (1 - WORTHWHILE) * self._score(0):
                self.neighbours = counts[int(np.argmin(scores))]
        return self

    @classmethod
    def restore(cls, state: dict[str, Any]) -> Self:
        arrays: dict[str, Any] = {key: np.array(value) for key, value in state.items()}
        arrays["slopes"] = arrays["slopes"].reshape(-1, len(arrays["intercept"]))
        return cls(**arrays | {"neighbours": state["neighbours"]})

    @property
    def state(self) -> dict[str, Any]:
        """Plain data, with only the errors that scenarios are drawn from."""
        state = {key: getattr(self, key) for key in self.__dataclass_fields__}
        state["sizes"] = self.sizes[-KEPT_INSTANCES:]
        rows = state["sizes"].sum()
        state |= {key: state[key][-rows:] for key in ("forecasts", "errors", "fitted")}
        return {key: np.asarray(value).tolist() for key, value in state.items()}

    def __call__(self, contexts: Array) -> Array:
        return (contexts @ self.slopes + self.intercept).clip(*self.limits)

    def left_out(self, index: int) -> Array:
        """The forecast of the past instance `index`."""
        return self.forecasts[self._starts[index] :][: self.sizes[index]]

    def possible(self, outcomes: Array) -> Array:
        """The nearest values that outcomes can take."""
        return np.where(self.whole, outcomes.round(), outcomes).clip(*self.limits) + 0.0

    def draws(
        self, forecast: Array, count: int, own: int | None = None, neighbours: int | None = None
    ) -> Draws:
        """`forecast` plus past errors, but never those of the past instance `own`."""
        errors = self._pool(forecast, own, self.neighbours if neighbours is None else neighbours)
        outcomes, weights = thinned(forecast + errors, np.ones(len(errors)), count)
        return distinct(self.possible(outcomes), weights)

    @cached_property
    def _starts(self) -> Array:
        return self.sizes.cumsum() - self.sizes

    def _pool(self, forecast: Array, own: int | None, neighbours: int) -> Array:
        past = np.arange(len(self.sizes))[-KEPT_INSTANCES:]
        if own is not None:
            past = past[past != own]
        if not len(past):
            return np.zeros((1, *forecast.shape))
        rows = aligned_rows(self.sizes, len(forecast))[past]
        if neighbours:
            rows = rows[::-1]  # among equals, the latest
            spread = self.errors[rows].std(axis=(0, 1))
            gaps = (self.fitted[rows] - forecast) / np.where(spread > 0, spread, np.inf)
            rows = rows[np.square(gaps).sum(axis=(1, 2)).argsort(kind="stable")[:neighbours]]
        return self.errors[rows]

    def _score(self, neighbours: int) -> float:
        """The continuous ranked probability score of the scenarios of past instances."""
        total, spread = 0.0, self.errors.std(axis=0)
        for index in range(0, len(self.sizes), -(-len(self.sizes) // JUDGED_INSTANCES)):
            forecast = self.left_out(index)
            truth = forecast + self.errors[self._starts[index] :][: len(forecast)]
            drawn = np.sort((forecast + self._pool(forecast, index, neighbours)), axis=0)
            misses = truth - drawn.clip(*self.limits)
            levels = ((np.arange(len(drawn)) + 0.5) / len(drawn))[:, None, None]
            losses = (misses * (levels - (misses < 0))).mean(axis=(0, 1))
            total += (losses / np.where(spread > 0, spread, np.inf)).sum()
        return total


def aligned_rows(sizes: Array, size: int) -> Array:
    """For each past instance, `size` of its rows in order, starting over if it has fewer."""
    return (sizes.cumsum() - sizes)[:, None] + np.arange(size) % sizes[:, None]


def thinned(outcomes: Array, weights: Array, count: int) -> Draws:
    """At most `count` scenarios that stand for many.

    They are spread from the lowest in total to the highest. Then each outcome's values become the
    quantiles of all its values, in the same order, so that few scenarios still have its spread.
    """
    outcomes, weights = outcomes[weights > 0], weights[weights > 0] / weights.sum()
    if len(outcomes) <= count:
        return Draws(outcomes, weights)
    flat, levels = outcomes.reshape(len(outcomes), -1), (np.arange(count) + 0.5) / count

    def quantiles(values: Array) -> Array:
        order = values.argsort(kind="stable")
        return order[weights[order].cumsum().searchsorted(levels)]

    spread = flat.std(axis=0)
    chosen = flat[quantiles((flat / np.where(spread > 1e-9, spread, np.inf)).sum(axis=1))]
    # Breaking ties by position would make every outcome rise with every other.
    ties = np.random.default_rng(0).random(chosen.shape)
    ranks = np.lexsort((ties, chosen), axis=0).argsort(axis=0)
    matched = np.column_stack([values[quantiles(values)] for values in flat.T])
    matched = np.take_along_axis(matched, ranks, axis=0)
    return Draws(matched.reshape(count, *outcomes.shape[1:]), np.full(count, 1 / count))


def distinct(outcomes: Array, weights: Array) -> Draws:
    unique, owners = np.unique(outcomes, axis=0, return_inverse=True)
    return Draws(unique, np.bincount(owners.ravel(), weights))


def _blend(values: Array, residuals: Array) -> Array:
    """A matrix that draws forecasts toward their common factors, if that forecasts better.

    Outcomes that rise and fall together then share their evidence.
    """
    identity, spread = np.eye(values.shape[1]), residuals.std(axis=0)
    spread = np.where(spread > 1e-9 * np.abs(values).max(axis=0), spread, 1)
    actual = (values - values.mean(axis=0)) / spread
    forecasts = actual - residuals / spread
    factors = np.linalg.svd(forecasts, full_matrices=False)[2][:-1][:MOST_FACTORS]
    blends = [identity] + [
        share * factors[:count].T @ factors[:count] + (1 - share) * identity
        for count in range(1, len(factors) + 1)
        for share in (0.5, 1)
    ]
    best = min(blends, key=lambda blend: np.square(actual - forecasts @ blend).sum())
    return best * spread / spread[:, None]


def _limits(values: Array) -> Array:
    """Outcomes keep their sign, shares stay below 1, and a value often met is taken as a limit."""
    least, most = values.min(axis=0), values.max(axis=0)
    often = max(3, 0.02 * len(values))
    lower = np.where(least >= 0, np.where((values % 1).any(axis=0), least / 2, least > 0), -np.inf)
    upper = np.where((least >= 0) & (most <= 1), 1, np.where(most <= 0, 0, np.inf))
    return np.array(
        [
            np.where((values == least).sum(axis=0) >= often, least, lower),
            np.where((values == most).sum(axis=0) >= often, most, upper),
        ]
    )
