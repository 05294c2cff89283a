"""Read a table: rows from the file, a grid under the header, then parsed columns."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from functools import cache
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from pdlightning.errors import DataError, suggest
from pdlightning.tables.cells import CellParser
from pdlightning.tables.delimited import read_delimited
from pdlightning.tables.format import TableFormat
from pdlightning.tables.headers import (
    HEAD_ROWS,
    Cell,
    Column,
    Row,
    find_header,
    header_choices,
    normalize_header,
    squeeze,
)
from pdlightning.tables.table import Table, error_at
from pdlightning.tables.typed import read_parquet, read_workbook


def read_table(
    path: str | Path,
    columns: Sequence[Column],
    format: TableFormat | None = None,
    *,
    others: Literal["text", "number"] | None = None,
) -> Table:
    """Read `columns` from a delimited text, xlsx or Parquet file, or raise a `DataError`.

    With `others`, every remaining column is read as that kind, under its normalised header.
    """
    path, format = Path(path).expanduser(), format or TableFormat()
    groups = [group for column in columns for group in header_choices(column, format)]
    wanted = {squeeze(name) for group in groups for name in group}
    rows, delimiter = _read_rows(path, format, wanted)
    if not rows:
        raise error_at(path, None, "the file is empty.")
    position, _ = find_header(rows[:HEAD_ROWS], wanted)
    header_row = rows[position][0] or None  # Parquet's header is not a row
    names = _index_headers(path, header_row, [str(cell) for cell in rows[position][1]])
    headers = _match_columns(path, header_row, names, columns, format)
    grid = _grid(path, rows[position], rows[position + 1 :])

    used = {header for group in headers.values() for header in group}
    remaining = [name for name in names if names[name] not in used] if others else []
    unnamed = [header for header in grid.columns[1:] if header not in names.values()]
    if others and unnamed:  # the first column is spared: it is where programs write an index
        raise error_at(path, header_row, "a column has values but no header. Name or remove it.")
    for name in remaining:
        if name in headers:
            cause = f"column '{names[name]}' clashes with data.format.columns.{name}. Rename it."
            raise error_at(path, header_row, cause)
        headers[name] = [names[name]]
    present = [column for column in columns if column.name in headers]
    present += [Column(name, others) for name in remaining if others]

    frame = _parse(path, grid, present, headers, format, delimiter)
    table = Table(path, frame, grid.astype(str), remaining, headers)
    _refuse_totals(table)
    return table


def _read_rows(
    path: Path, format: TableFormat, wanted: Collection[str]
) -> tuple[list[Row], str | None]:
    """The rows and the delimiter, if any. Content tells the format, as suffixes can be wrong."""
    try:
        with path.open("rb") as file:
            magic = file.read(4)
        if magic == b"\xd0\xcf\x11\xe0":
            raise error_at(path, None, "an xls or encrypted workbook. Save it as plain xlsx.")
        if magic not in (b"PK\x03\x04", b"PAR1"):
            return read_delimited(path, format, wanted)
    except OSError as error:
        raise error_at(path, None, f"cannot be read: {str(error.strerror).lower()}.") from None
    try:
        if magic == b"PAR1":
            return read_parquet(path), None
        return read_workbook(path, format.sheet, wanted), None
    except DataError:
        raise
    except Exception as error:  # a damaged file can fail anywhere in the zip, XML or Arrow layers
        raise error_at(path, None, f"not a readable xlsx or Parquet file ({error}).") from error


def _index_headers(path: Path, row: int | None, headers: list[str]) -> dict[str, str]:
    """The original of each normalised header."""
    names: dict[str, str] = {}
    for header in headers:
        name = normalize_header(header)
        if name in names:
            raise error_at(path, row, f"duplicate header: '{names[name]}' and '{header}'.")
        if name:
            names[name] = header
    return names


def _match_columns(
    path: Path,
    row: int | None,
    names: dict[str, str],
    columns: Sequence[Column],
    format: TableFormat,
) -> dict[str, list[str]]:
    """The original headers behind each column that is present."""
    squeezed = {squeeze(name): header for name, header in names.items()}
    headers = {}
    for column in columns:
        groups = header_choices(column, format)
        setting = f"data.format.columns.{column.name}"
        if len(groups[0]) > 1 and column.kind != "date":
            raise error_at(path, None, f"{setting} must be one header: only a date takes three.")
        if found := [group for group in groups if squeezed.keys() >= set(map(squeeze, group))]:
            headers[column.name] = [names.get(x) or squeezed[squeeze(x)] for x in found[0]]
        elif column.required:
            absent = next(name for name in groups[0] if squeeze(name) not in squeezed)
            advice = f"Rename a column, or set {setting} to its header."
            raise error_at(path, row, f"no column '{absent}'. {suggest(absent, names)} {advice}")
        format.note_column(column.name, bool(found))
    return headers


def _grid(path: Path, header: Row, rows: list[Row]) -> pd.DataFrame:
    """The cells under the original headers. A column without one is kept only if it has values."""
    if not rows:
        raise error_at(path, header[0] or None, "the table has a header but no rows.")
    names = [str(cell) if normalize_header(str(cell)) else "" for cell in header[1]]
    width = max((i + 1 for i, name in enumerate(names) if name), default=0)
    usual = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    for row, cells in rows:
        # A delimiter that ends every row is harmless; one in a single row has shifted its cells.
        shifted = len(cells) > len(names) and (len(cells) != usual or any(cells[len(names) :]))
        if shifted or len(cells) < width:
            cause = f"{len(cells)} cells, but the header has {width}. The row begins '{cells[0]}'."
            raise error_at(path, row, cause)
    index = pd.Index([row for row, _ in rows], name="row")
    grid = pd.DataFrame([cells for _, cells in rows], index, dtype=object)
    grid = grid.where(grid.notna(), "") if grid.shape[1] > width else grid
    keep = [i for i in grid.columns[: len(names)] if names[i] or grid[i].any()]
    return grid[keep].set_axis([names[i] or f"Unnamed: {i}" for i in keep], axis="columns")


def _parse(
    path: Path,
    grid: pd.DataFrame,
    columns: list[Column],
    headers: dict[str, list[str]],
    format: TableFormat,
    delimiter: str | None,
) -> pd.DataFrame:
    cells = {name: _cells(grid, group) for name, group in headers.items()}
    numbers = [cells[column.name] for column in columns if column.kind == "number"]
    # Where decimal commas are the custom, commas do not separate cells.
    parser = CellParser(path, format, numbers, point_is_default=delimiter in (",", None))
    parsed = {column.name: parser.parse(cells[column.name], column) for column in columns}
    dates = [parsed[column.name] for column in columns if column.kind == "date"]
    for column in columns:
        if column.kind == "time" and dates:
            parsed[column.name] += 1440 * parser.days_after(cells[column.name], dates[0])
    return pd.DataFrame(parsed, grid.index)


def _cells(grid: pd.DataFrame, headers: list[str]) -> pd.Series:
    """One column's cells, or those of a year, a month and a day joined into a date."""
    if len(headers) == 1:
        return grid[headers[0]]
    year, month, day = (grid[header].map(cache(_date_part)) for header in headers)
    joined = (year + "-" + month + "-" + day).str.replace(r"^(\d\d-)", r"20\1", regex=True)
    return joined.str.strip("-").astype(object).rename(", ".join(headers))


def _date_part(cell: Cell) -> str:
    """A month's name as it is, or a number without the decimals that an export may add."""
    try:
        return f"{float(str(cell).replace(',', '.')):02g}"
    except ValueError:
        return str(cell).strip()


def _refuse_totals(table: Table) -> None:
    """A row of totals would otherwise pass for one more record."""
    label = re.compile(r"\s*(grand )?(totals?|sum|summe|gesamt):?\s*", re.IGNORECASE)
    if len(table.frame) > 1 and any(map(label.fullmatch, table.raw.iloc[-1])):
        numbers = table.frame.select_dtypes(float)
        if np.isclose(numbers.iloc[:-1].sum(), numbers.iloc[-1], rtol=1e-3, atol=0).any():
            raise table.error(table.frame.index[-1], "this is a row of totals. Remove it.")
