"""Instances and scenarios. All times are in minutes."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pdlightning import Array

MAX_TASKS = 3000


class Scenario(NamedTuple):
    """Along a vehicle's path, d_v = intrinsic_v + max(d_u − slack_uv, 0)."""

    intrinsic: Array
    slack: Array


class Operated(NamedTuple):
    """The schedule that was really run, with its totals in minutes."""

    vehicles: int
    own_delay: float
    passed_delay: float
    empty_minutes: float


@dataclass
class Forecast:
    """Draws known before deciding, never the evaluated ones: a row a draw, a column a task."""

    intrinsic: Array
    late_start: Array

    def scenarios(self, instance: "Instance") -> list[Scenario]:
        return [
            Scenario(intrinsic, instance.slack + late_start[instance.heads])
            for intrinsic, late_start in zip(self.intrinsic, self.late_start, strict=True)
        ]


@dataclass
class Instance:
    """Tasks in order of start, and the links u → v between them, sorted, with u < v.

    A decision has one coordinate for each arc: depot → task, then the links, then task → depot.
    `slack` has one entry a link and `travel` one an arc. `rows` is the user's table, if any,
    and `origin` is what writing their file back needs. `fleets` may name each task's fleet.
    """

    start: Array
    end: Array
    tails: Array
    heads: Array
    slack: Array
    travel: Array
    forecast: Forecast
    vehicle_cost: float
    delay_cost: float
    rows: Any = None
    labels: Any = None
    name: str = ""
    empty_run_cost: float = 0.0
    fleets: Any = None
    operated: Operated | None = None
    origin: Any = None

    @property
    def tasks(self) -> int:
        return len(self.start)

    @property
    def dimension(self) -> int:
        return len(self.tails) + 2 * self.tasks

    def checked(self, theta: Array) -> Array:
        """Rows of θ that compiled code, which checks no index, can safely read."""
        if theta.shape[1] != self.dimension:
            raise ValueError(f"θ has {theta.shape[1]} columns for {self.dimension} arcs.")
        return np.ascontiguousarray(theta, dtype=float)

    def decision(self, links: Array) -> Array:
        """The decision that uses these links, given by index, and the depot arcs they leave."""
        decision = np.ones(self.dimension)
        decision[self.tasks : -self.tasks] = 0
        decision[self.tasks + links] = 1
        decision[self.heads[links]] = 0
        decision[self.tails[links] - self.tasks] = 0
        return decision

    def vehicles(self, decision: Array) -> Array:
        """Each task's vehicle, numbered from 1 in order of first departure."""
        vehicles = decision[: self.tasks].cumsum().astype(int)
        for link in np.flatnonzero(decision[self.tasks : -self.tasks]):
            vehicles[self.heads[link]] = vehicles[self.tails[link]]
        return vehicles
