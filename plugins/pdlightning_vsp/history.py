"""Delay forecasts for a timetable, from earlier days."""

from collections.abc import Sequence
from typing import TypedDict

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
