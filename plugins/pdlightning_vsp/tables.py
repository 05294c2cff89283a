"""Users' trips tables: one row for each trip of each day."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from pdlightning import Array, DataError, Example, Source, Splits
from pdlightning.tables import Column, Table, normalize_header, read_table
from pdlightning_vsp.history import PastDay, forecast
from pdlightning_vsp.instance import MAX_TASKS, Instance, Scenario

if TYPE_CHECKING:
    from pdlightning_vsp.problem import VehicleScheduling

TIMETABLE = [
    Column("day", "date"),
    *map(Column, ("trip", "origin", "destination")),
    Column("departure", "time"),
    Column("arrival", "time"),
]
OUTCOMES = [
    Column("delay", "number", allow_missing=True),
    Column("vehicle", required=False, allow_missing=True),
]
EMPTY_RUNS = [Column("origin"), Column("destination"), Column("minutes", "number")]
MINUTES_A_DAY = 1440
LONG_TRIP = 20 * 60
UNKNOWN_VEHICLES = ("", "-", "?", "n/a", "#n/a", r"\n", "null", "unknown")  # NA is an id


class TripsReader:
    def __init__(self, problem: VehicleScheduling, source: Source) -> None:
        self.problem, self.source, memory = problem, source, source.memory
        self.past: list[PastDay] = memory.get("history", [])
        runs = (
            self._read_empty_runs() if "empty_runs" in source.tables else memory.get("empty_runs")
        )
        self.empty_runs: dict[tuple[str, str], float] = {(a, b): m for a, b, m in runs or []}

    def read_history(self) -> Splits:
        """One example a day after the warm-up, with features from earlier days alone."""
        if "history" in self.source.tables:
            raise DataError("data.tables.history is for predict. To train, put it in data.path.")
        table, warm_up = self._read(self.source.path, OUTCOMES), self.problem.warm_up_days
        self.past = [old for old in self.past if old["day"] < str(table.frame.day.min())]
        examples = []
        for day, trips in _days(table, _completed(table)):
            observed = self._observe(day, trips)
            if len(self.past) >= warm_up:
                instance = self._instance(day, trips, table, self.past)
                scenario = Scenario(np.array(observed["delay"]), instance.slack)
                examples.append(Example(instance, [scenario], name=day))
            self.past = [*self.past, observed]
        memory = {
            "history": self.past[-self.problem.history_days :],
            "empty_runs": [[*route, minutes] for route, minutes in self.empty_runs.items()],
        }
        unit = f"days after the {warm_up} of problem.warm_up_days"
        return self.source.split(examples, memory, unit=unit)

    def read_timetables(self) -> list[Instance]:
        known = {day["day"]: day for day in self.past}
        if path := self.source.tables.get("history"):
            table = self._read(path, OUTCOMES)
            known |= {
                day: self._observe(day, trips) for day, trips in _days(table, _completed(table))
            }
        if not known:
            warnings.warn(
                "The policy was trained on generated data and knows no delays for these trips. "
                "Give past days with --data.tables.history.",
                stacklevel=1,
            )
        past = [known[day] for day in sorted(known)]
        table = self._read(self.source.path, [])
        return [
            self._instance(day, trips, table, [old for old in past if old["day"] < day] or past)
            for day, trips in _days(table, table.frame)
        ]

    def _read(self, path: Path, outcomes: list[Column]) -> Table:
        table = read_table(path, [*TIMETABLE, *outcomes], self.source.format)
        table.require_unique("day", "trip", *(["departure"] if self.problem.multi_leg else []))
        frame = table.frame
        midnights = np.ceil((frame.departure - frame.arrival).clip(lower=0) / MINUTES_A_DAY)
        frame["arrival"] += MINUTES_A_DAY * midnights
        for row in frame.index[(midnights > 0) & (frame.arrival - frame.departure > LONG_TRIP)][:1]:
            cause = "this trip arrives before it departs, so it is taken to last nearly a day."
            warnings.warn(str(table.error(row, cause)), stacklevel=1)
        self._warn_of_misspelt_places(table)
        return table

    def _warn_of_misspelt_places(self, table: Table) -> None:
        """A second spelling is another place, which would cost vehicles without a word."""
        known = [*self.empty_runs, *(day["origin"] for day in self.past)]
        places = {*table.frame.origin, *table.frame.destination}.union(*known)
        spellings: dict[str, str] = {}
        for place in sorted(places):
            letters = "".join(filter(str.isalnum, normalize("NFKC", place).casefold()))
            if (first := spellings.setdefault(letters, place)) != place:
                message = f"{table.path}: '{first}' and '{place}' count as two places."
                warnings.warn(message, stacklevel=1)

    def _read_empty_runs(self) -> list[list[Any]]:
        table = read_table(self.source.tables["empty_runs"], EMPTY_RUNS, self.source.format)
        table.require_unique("origin", "destination")
        for row in table.frame.index[table.frame.minutes < 0]:
            raise table.error(row, "an empty run cannot take negative minutes.")
        return table.frame.to_numpy().tolist()

    def _observe(self, day: str, trips: pd.DataFrame) -> PastDay:
        """Take out of each observed delay what its vehicle's previous trip passed on."""
        observed = trips.delay.to_numpy().clip(0)
        intrinsic, previous = observed.copy(), dict[str, int]()
        origin, destination = trips.origin.tolist(), trips.destination.tolist()
        departure, arrival = trips.departure.tolist(), trips.arrival.tolist()
        vehicles = trips["vehicle"].tolist() if "vehicle" in trips else [""] * len(trips)
        # A vehicle cannot leave twice at once, so such records are taken from the latest down.
        for v in np.lexsort((-observed, departure)):
            vehicle = vehicles[v]
            if vehicle.lower() not in UNKNOWN_VEHICLES and (u := previous.get(vehicle)) is not None:
                route = destination[u], origin[v]
                empty_run = 0 if route[0] == route[1] else self.empty_runs.get(route, 0)
                slack = departure[v] - arrival[u] - self.problem.turnaround - empty_run
                intrinsic[v] = max(observed[v] - max(observed[u] - max(slack, 0), 0), 0)
            previous[vehicle] = v
        return PastDay(
            day=day,
            origin=origin,
            destination=destination,
            departure=departure,
            delay=intrinsic.tolist(),
        )

    def _instance(
        self, day: str, trips: pd.DataFrame, table: Table, past: Sequence[PastDay]
    ) -> Instance:
        problem = self.problem
        origin, destination = (np.array(trips[end].tolist()) for end in ("origin", "destination"))
        start, end = trips.departure.to_numpy(copy=True), trips.arrival.to_numpy(copy=True)
        between = self._empty_minutes(destination, origin)
        slack = start - end[:, None] - problem.turnaround - between
        tails, heads = map(np.ascontiguousarray, np.nonzero(np.triu(slack >= 0, 1)))
        return Instance(
            start,
            end,
            tails,
            heads,
            slack[tails, heads],
            np.pad(between[tails, heads], len(trips)),
            forecast(origin, destination, start, past[-problem.history_days :]),
            problem.vehicle_cost,
            problem.delay_cost,
            rows=table.raw.loc[trips.index],
            labels=trips.trip.tolist(),
            name=day,
        )

    def _empty_minutes(self, sources: Array, targets: Array) -> Array:
        """From each source place to each target place; infinite where there is no empty run."""
        (starts, rows), (ends, columns) = (
            np.unique(p, return_inverse=True) for p in (sources, targets)
        )
        minutes = [
            [0.0 if start == end else self.empty_runs.get((start, end), np.inf) for end in ends]
            for start in starts
        ]
        return np.array(minutes)[rows[:, None], columns]


def _completed(table: Table) -> pd.DataFrame:
    cancelled = table.frame.delay.isna()
    if cancelled.any():
        warnings.warn(
            f"{table.path}: {cancelled.sum()} trip(s) without a delay are taken as cancelled and "
            f"left out, the first in row {cancelled.idxmax()}.",
            stacklevel=1,
        )
    return table.frame[~cancelled]


def _days(table: Table, frame: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each day's trips, in an order that does not depend on the file's."""
    for day, trips in frame.sort_values(["departure", "arrival", "trip"]).groupby("day"):
        if len(trips) > MAX_TASKS:
            cause = f"{day} has {len(trips)} trips, and the limit is {MAX_TASKS} a day."
            raise table.error(trips.index.min(), cause)
        yield str(day), trips


def tabulate(instances: Sequence[Instance], decisions: Sequence[Array]) -> pd.DataFrame:
    """The user's rows in their order, or the generated tasks, with a `vehicle` column."""
    parts = []
    for index, (instance, decision) in enumerate(zip(instances, decisions, strict=True)):
        rows = instance.rows
        if rows is None:
            tasks = {"task": range(instance.tasks), "start": instance.start, "end": instance.end}
            rows = pd.DataFrame({"instance": index, **tasks})
        header = next((name for name in rows if normalize_header(name) == "vehicle"), "vehicle")
        parts.append(rows.assign(**{header: instance.vehicles(decision)}))
    table = pd.concat(parts)
    return table if instances[0].rows is None else table.sort_index()
