"""One day's trips: the links between them, and what its observed delays say."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pdlightning import Array
from pdlightning_vsp.history import PastDay, Timetable
from pdlightning_vsp.instance import Operated
from pdlightning_vsp.places import Places

# NA is an id, and UNKNOW is how older flight records put it.
UNKNOWN_VEHICLES = ("", "-", "?", "n/a", "#n/a", r"\n", "null", "unknown", "unknow")


@dataclass
class Day:
    """`trips` are in order of `start`. `rows` are the same trips as `predict` writes them."""

    name: str
    trips: pd.DataFrame
    rows: pd.DataFrame
    known: dict[str, list[Any]]
    places: Places
    turnaround: float
    _columns: dict[str, Array] = field(default_factory=dict, init=False)

    def column(self, name: str) -> Array:
        if name not in self._columns:
            cells = self.trips[name].tolist() if name in self.trips else [""] * len(self.trips)
            self._columns[name] = np.array(cells)
        return self._columns[name]

    @cached_property
    def timetable(self) -> Timetable:
        """It keeps the local departure, which is the same from day to day."""
        origin, destination, departure = map(self.column, ("origin", "destination", "departure"))
        arrival = self.column("end") + (departure - self.column("start"))
        return Timetable(self.name, origin, destination, departure, arrival, self.known)

    def links(self) -> tuple[Array, Array, Array, Array]:
        """The tail, head, slack and empty minutes of each link."""
        between = self.places.minutes(self.timetable.destination[:, None], self.timetable.origin)
        slack = self.column("start") - self.column("end")[:, None] - self.turnaround - between
        fleet = pd.factorize(self.column("fleet"))[0]
        # Times with seconds are rounded, and a link with no slack must survive that.
        allowed = np.triu((slack > -1e-9) & (fleet == fleet[:, None]), 1)
        tails, heads = map(np.ascontiguousarray, np.nonzero(allowed))
        return tails, heads, slack[tails, heads].clip(0), between[tails, heads]

    def observe(self) -> tuple[PastDay, Operated | None]:
        """Take out of each observed delay what its vehicle's previous trip passed on."""
        timetable, observed = self.timetable, self.column("delay").clip(0)
        u, v, vehicles = self._operated_links(observed)
        empty = self.places.minutes(timetable.destination[u], timetable.origin[v])
        empty[np.isinf(empty)] = 0
        slack = self.column("start")[v] - self.column("end")[u] - self.turnaround - empty
        own = observed.copy()
        own[v] = (observed[v] - (observed[u] - slack.clip(0)).clip(0)).clip(0)
        past = PastDay(
            day=self.name,
            origin=timetable.origin.tolist(),
            destination=timetable.destination.tolist(),
            departure=timetable.departure.tolist(),
            delay=own.tolist(),
            known=self.known,
        )
        if "fleet" in self.trips:
            past["fleet"] = self.trips.fleet.tolist()
        totals = (float(minutes.sum()) for minutes in (own, observed - own, empty))
        return past, Operated(vehicles, *totals) if vehicles else None

    def _operated_links(self, observed: Array) -> tuple[Array, Array, int]:
        """Each pair of trips that a known vehicle ran in a row, and the number of such vehicles."""
        fleet, vehicle = self.column("fleet").tolist(), self.column("vehicle").tolist()
        links, latest = [], dict[tuple[str, str], int]()
        # A vehicle cannot leave twice at once, so such records are taken from the latest down.
        for v in np.lexsort((-observed, self.column("start"))).tolist():
            if vehicle[v].lower() not in UNKNOWN_VEHICLES:
                if (u := latest.get((fleet[v], vehicle[v]))) is not None:
                    links.append((u, v))
                latest[fleet[v], vehicle[v]] = v
        tails, heads = np.array(links, dtype=int).reshape(-1, 2).T
        return tails, heads, len(latest)
