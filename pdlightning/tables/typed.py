"""Rows from the formats that store typed cells: xlsx and Parquet."""

import math
import warnings
from collections.abc import Collection, Iterator
from contextlib import closing
from datetime import datetime, time, timedelta
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq

from pdlightning.errors import suggest
from pdlightning.tables.headers import HEAD_ROWS, Cell, Row, find_header
from pdlightning.tables.table import error_at


def read_parquet(path: Path) -> list[Row]:
    """The header as row 0, then the rows that are not empty."""
    with path.open("rb") as file:
        table = pq.ParquetFile(file).read()
    table = table.drop_columns([x for x in table.column_names if x.startswith("__index_level_")])
    columns = [
        # Through text, a single-precision 0.1 stays 0.1.
        column.cast(pa.string()).cast(pa.float64()) if column.type == pa.float32() else column
        for column in table.columns
    ]
    records = zip(*(map(_cell, column.to_pylist()) for column in columns), strict=True)
    return [(0, table.column_names), *(row for row in enumerate(records, 1) if _is_filled(row))]


def read_workbook(path: Path, sheet: str | None, wanted: Collection[str]) -> list[Row]:
    """The rows that are not empty, from the named sheet or the one that has the wanted columns."""
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
            if sheet is not None and sheet not in book.sheetnames:
                hint = suggest(sheet, book.sheetnames)
                raise error_at(path, None, f"data.format.sheet: no sheet '{sheet}'. {hint}")
            rows = list(_rows(book[sheet or _choose_sheet(path, book, wanted)]))
    width = max((len(cells) for _, cells in rows), default=0)
    return [(row, [*cells, *[""] * (width - len(cells))]) for row, cells in rows]


def _choose_sheet(path: Path, book: Any, wanted: Collection[str]) -> str:
    found = {
        sheet.title: find_header(head, wanted)[1]
        for sheet in book.worksheets
        if sheet.sheet_state == "visible" and (head := list(islice(_rows(sheet), HEAD_ROWS)))
    }
    best = [name for name in found if found[name] == max(found.values())]
    if len(best) > 1:
        cause = f"the table could be on any of the sheets {best}. Set data.format.sheet."
        raise error_at(path, None, cause)
    return (best or book.sheetnames)[0]


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs declare a wrong size
    rows = enumerate(([_sheet_cell(cell) for cell in cells] for cells in sheet.iter_rows()), 1)
    return filter(_is_filled, rows)


def _is_filled(row: Row) -> bool:
    return any(str(cell).strip() for cell in row[1])


def _sheet_cell(cell: Any) -> Cell:
    value = cell.value
    if isinstance(value, datetime) and value.year == 1900:  # how a clock time past 24:00 is stored
        value -= datetime(1899, 12, 31)
    if isinstance(value, int) and set(cell.number_format) == {"0"}:  # 7 shown as 007
        return str(value).zfill(len(cell.number_format))
    return _cell(value)


def _cell(value: object) -> Cell:
    """A stored value as one would type it. Only fractional numbers keep their type."""
    if isinstance(value, float | Decimal):
        number = float(value)
        if number.is_integer() and abs(number) < 1e20:
            return str(int(value))
        return "" if math.isnan(number) else number
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}".removesuffix(":00")
    if isinstance(value, datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, time):
        return value.isoformat("auto" if value.second else "minutes")
    if isinstance(value, bytes):
        return value.decode()
    return "" if value is None else str(value)
