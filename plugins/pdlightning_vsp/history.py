"""Delay forecasts for a timetable, from earlier days."""

from collections.abc import Sequence
from typing import Any, NamedTuple, NotRequired, TypedDict

import numpy as np

from pdlightning import Array
from pdlightning_vsp.instance import Forecast


class PastDay(TypedDict):
    """A day's trips with their intrinsic delays, as plain data that a checkpoint can hold."""

    day: str
    origin: list[str]
    destination: list[str]
    departure: list[float]
    delay: list[float]
    known: NotRequired[dict[str, list[Any]]]
    fleet: NotRequired[list[str]]


class Timetable(NamedTuple):
    """What is known of a day beforehand. `known` has a number, a text or None for each trip."""

    day: str
    origin: Array
    destination: Array
    departure: Array
    arrival: Array
    known: dict[str, list[Any]]


def choose_forecaster(
    problem: Any, days: Sequence[PastDay], first_val: int, first_test: int
) -> dict[str, Any]:
    """The forecaster, as plain data. It never reads `days[first_test:]`."""
    return {"name": "nearest"}


def forecast_day(
    forecaster: dict[str, Any] | None, timetable: Timetable, past: Sequence[PastDay]
) -> Forecast:
    return forecast(timetable.origin, timetable.destination, timetable.departure, past)


def forecast(
    origin: Array, destination: Array, departure: Array, past: Sequence[PastDay]
) -> Forecast:
    """One draw for each past day: each trip takes the delay of that day's most similar trip.

    That is the nearest in time on its route; failing that, from its origin; failing that, of all.
    """
    draws = np.zeros((max(1, len(past)), len(departure)))
    for draw, day in zip(draws, past, strict=False):
        elsewhere = origin[:, None] != np.array(day["origin"])
        other_route = elsewhere | (destination[:, None] != np.array(day["destination"]))
        apart = np.abs(departure[:, None] - day["departure"])
        unlikeness = apart + (apart.max() + 1) * (other_route.astype(int) + elsewhere)
        draw[:] = np.array(day["delay"])[unlikeness.argmin(axis=1)]
    return Forecast(draws, np.zeros_like(draws))
