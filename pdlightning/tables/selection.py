"""What a source adds to its main table: the further files, and `data.filter`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pdlightning.errors import require


@dataclass(frozen=True)
class Selection:
    """It travels in the `TableFormat`, so that it reaches every problem that calls `read_table`.

    Attributes:
        paths: The main table's files. Reading the first stands for reading them all.
        other_tables: The source's other files, which may lie in the same folder.
        lists: The files of each other table that is given as a list, by the first.
        filter: For each column, the values of the rows to keep.
        optional: The filter's columns that a table may lack: those that a policy was trained with.
        done: Which of "paths" and "filter" a reader has honoured.
    """

    paths: Sequence[Path] = ()
    other_tables: Sequence[Path] = ()
    lists: Mapping[Path, Sequence[Path]] = field(default_factory=dict)
    filter: Mapping[str, list[str]] = field(default_factory=dict)
    optional: set[str] = field(default_factory=set)
    done: set[str] = field(default_factory=set)


def plain_filter(filter: Mapping[str, Any] | None) -> dict[str, list[str]]:
    """The setting as text. A column set to None is dropped, so that a flag can undo a config."""
    require(isinstance(filter, Mapping | None), "data.filter must map columns to values.")
    plain = {}
    for column, wanted in (filter or {}).items():
        values = wanted if isinstance(wanted, list | tuple) else [wanted]
        require(
            values and not any(isinstance(value, Mapping | list) for value in values),
            f"data.filter.{column} must be a value or a list of values, not {wanted!r}.",
        )
        if wanted is not None:
            plain[str(column)] = [str(value).strip() for value in values]
    return plain
