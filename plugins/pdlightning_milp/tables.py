"""Read the table: which columns are what, and which rows make an instance."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from pdlightning import Array, Source, require
from pdlightning.contexts import ContextEncoding
from pdlightning.tables import Column, Table, normalize_header, read_table
from pdlightning_milp.builder import Row
from pdlightning_milp.patterns import matches, near_names


class Record(NamedTuple):
    """An instance, the positions of its rows in the table, and their outcomes if known."""

    row: Row
    positions: Array
    outcomes: Array


@dataclass
class Layout:
    """The roles of the training table's columns, under its headers. It is plain data.

    Attributes:
        kinds: How to read each column that is known before deciding.
        whole: Those of them that hold only whole numbers.
        grouped: Whether some instance has several rows, so that the model gets arrays.
    """

    outcomes: list[str]
    context: list[str]
    instance: str | None
    kinds: dict[str, Any]
    whole: list[str]
    grouped: bool

    @classmethod
    def detect(
        cls,
        source: Source,
        outcomes: Sequence[str],
        context: Sequence[str] | None,
        instance: str | None,
    ) -> Self:
        # Plain names help to find the header row, and the sheet.
        named = dict.fromkeys(map(normalize_header, [*outcomes, *(context or ())]))
        hints = [Column(name, required=False, allow_missing=True) for name in named]
        table = read_table(source.path, hints, source.format)
        headers = [header for header in table.raw if not header.startswith("Unnamed: ")]
        later = _choose(table, "outcomes", outcomes, headers)
        known = [header for header in headers if header not in later]
        key = _choose(table, "instance", [instance], headers)[0] if instance else None
        require(key not in later, f"problem.instance: '{key}' is also an outcome.")
        detected = ContextEncoding.detect(table, known, source.format)
        kinds = {header: column.kind for header, column in zip(known, detected, strict=True)}
        # An instance's name says nothing of a new instance, unless it is a date.
        features = [header for header in known if header != key or kinds[header] == "date"]
        if context is not None:
            features = [x for x in _choose(table, "context", context, headers) if x not in later]
            for name in {*map(normalize_header, context)} & {*map(normalize_header, later)}:
                raise table.error(None, f"problem.context: '{name}' is also an outcome.")
        return cls(later, features, key, kinds, [], False)

    def read(self, source: Source, *, history: bool, needed: Sequence[str] = ()) -> Table:
        """A `history` has the outcomes. Of the other columns, only those `needed` must be there."""
        columns = [
            Column(
                normalize_header(header),
                kind,
                required=header == self.instance or normalize_header(header) in needed,
                allow_missing=header != self.instance,
            )
            for header, kind in self.kinds.items()
        ]
        columns += [Column(normalize_header(name), "number") for name in self.outcomes if history]
        return read_table(source.path, columns, source.format)

    def learn(self, table: Table) -> None:
        """Note what only the parsed training table shows."""
        cells = {header: table.frame[normalize_header(header)] for header in self.kinds}
        numbers = [header for header, kind in self.kinds.items() if kind == "number"]
        self.whole = [header for header in numbers if not (cells[header].dropna() % 1).any()]
        self.grouped = bool(self.instance and cells[self.instance].duplicated().any())
        for header in [header for header, kind in self.kinds.items() if kind == "date"][:1]:
            days = cells[header].dropna()
            if days.nunique() > 2 and days.is_monotonic_decreasing:
                warnings.warn(
                    f"{table.path}: '{header}' runs backwards, so the policy learns from the "
                    "future and is tested on the past. Sort the rows, oldest first.",
                    stacklevel=2,
                )

    def context_columns(self) -> list[Column]:
        return [
            Column(normalize_header(header), self.kinds[header], allow_missing=True)
            for header in self.context
        ]

    def records(self, table: Table) -> list[Record]:
        """The instances, in the order of their first rows."""
        frame, names = table.frame, [normalize_header(header) for header in self.outcomes]
        outcomes = frame[[name for name in names if name in frame]].to_numpy(float)
        present = [header for header in self.kinds if normalize_header(header) in frame]
        cells = {header: self._values(header, frame) for header in present}
        keys: Any = range(1, len(frame) + 1)
        if self.instance:
            keys = [_name(key) for key in frame[normalize_header(self.instance)]]
            if not self.grouped:
                table.require_unique(normalize_header(self.instance))
        records = []
        codes, labels = pd.factorize(np.array(keys, dtype=object))
        groups = np.split(codes.argsort(kind="stable"), np.bincount(codes).cumsum()[:-1])
        for label, positions in zip(labels, groups, strict=True):
            known = tuple(
                (header, tuple(values[positions]) if self.grouped else values[positions[0]])
                for header, values in cells.items()
            )
            where = _place(table, positions[0]) + (f" (instance {label})" * bool(self.instance))
            row = Row(str(label), where, known, tuple(self.outcomes), self.grouped)
            records.append(Record(row, positions, outcomes[positions]))
        return records

    def _values(self, header: str, frame: pd.DataFrame) -> Array:
        """Python's own numbers. Arrays stay floats, since highspy refuses NumPy's integers."""
        values = frame[normalize_header(header)].tolist()
        if header in self.whole and not self.grouped:
            values = [int(value) if value.is_integer() else value for value in values]
        return np.array(values, dtype=object)


def _choose(table: Table, setting: str, patterns: Sequence[str], headers: list[str]) -> list[str]:
    """The headers that match, in the order of the patterns."""
    chosen = []
    for pattern in patterns:
        found = [x for x in headers if matches(normalize_header(x), [normalize_header(pattern)])]
        if not found:
            hint = near_names(pattern, headers)
            raise table.error(None, f"problem.{setting}: no column matches '{pattern}'. {hint}")
        chosen += found
    return list(dict.fromkeys(chosen))


def _name(key: object) -> str:
    return str(int(key)) if isinstance(key, float) and key.is_integer() else str(key)


def _place(table: Table, position: int) -> str:
    return str(table.error(table.frame.index[position], "")).removesuffix(": ")
