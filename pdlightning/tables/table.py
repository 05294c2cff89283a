"""A table that has been read, and errors that point into its file."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from pdlightning.errors import DataError


def error_at(path: Path, row: int | None, cause: str) -> DataError:
    return DataError(f"{path}: {cause}" if row is None else f"{path}, row {row}: {cause}")


@dataclass(frozen=True, eq=False)
class Table:
    """Both frames are indexed by the row number that an editor or a spreadsheet shows.

    Attributes:
        frame: The parsed columns, under our names.
        raw: Every column as the user's own text, under the file's headers.
        others: The names in `frame` of the columns that were not asked for by name.
        headers: The file's headers behind each column of `frame`.
    """

    path: Path
    frame: pd.DataFrame
    raw: pd.DataFrame
    others: list[str]
    headers: dict[str, list[str]]

    def header(self, name: str) -> str | None:
        """The file's header for a column, if it is present. A date's three are comma-joined."""
        return ", ".join(self.headers[name]) if name in self.headers else None

    def error(self, row: int | None, cause: str) -> DataError:
        return error_at(self.path, row, cause)

    def require_unique(self, *names: str) -> None:
        """Raise a `DataError` if two rows agree on all of these columns."""
        keys = self.frame[list(names)]
        repeats = keys.duplicated()
        if repeats.any():
            row = repeats.idxmax()
            first = keys.loc[:row].duplicated(keep="last").idxmax()
            key = ", ".join(f"{name} '{keys.at[row, name]}'" for name in names)
            raise self.error(row, f"duplicate of row {first}: both have {key}.")
