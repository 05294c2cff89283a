"""Write a table in the format that its suffix names."""

from pathlib import Path

import pandas as pd
from openpyxl.utils.exceptions import IllegalCharacterError

from pdlightning.errors import require, suggest
from pdlightning.storage.atomic import atomic_path
from pdlightning.tables.formulas import escape
from pdlightning.tables.table import error_at

SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet")
_SHEET_ROWS = 2**20 - 1


def write_table(frame: pd.DataFrame, path: str | Path) -> None:
    """Write `frame` without its index, whole or not at all. Text never becomes a formula."""
    path = Path(path).expanduser()
    suffix = path.suffix.lower()
    require(suffix in SUFFIXES, f"{path}: unknown table suffix. {suggest(suffix, SUFFIXES)}")
    if suffix == ".xlsx" and len(frame) > _SHEET_ROWS:
        raise error_at(path, None, f"a sheet holds {_SHEET_ROWS} rows. Write CSV or Parquet.")
    try:
        with atomic_path(path) as scratch:
            if suffix == ".parquet":
                frame.to_parquet(scratch, index=False)
            elif suffix == ".xlsx":
                _write_workbook(frame, scratch)
            else:
                _write_delimited(frame, scratch, "\t" if suffix == ".tsv" else ",")
    except OSError as error:
        raise error_at(path, None, f"cannot be written: {error.strerror or error}.") from None
    except IllegalCharacterError:
        raise error_at(path, None, "a sheet cannot hold control characters. Write CSV.") from None


def _write_delimited(frame: pd.DataFrame, path: Path, delimiter: str) -> None:
    def safe(cell: object) -> object:
        return escape(cell) if isinstance(cell, str) else cell

    text = frame.apply(lambda cells: cells.map(safe) if cells.dtype.kind in "OU" else cells)
    text = text.rename(columns=safe)
    content = text.to_csv(sep=delimiter, index=False, lineterminator="\n")
    if "\r" in content:  # a cell is quoted only for the characters that end our lines
        content = text.to_csv(sep=delimiter, index=False, lineterminator="\r\n")
    path.write_bytes(content.encode())


def _write_workbook(frame: pd.DataFrame, path: Path) -> None:
    with path.open("wb") as file, pd.ExcelWriter(file, engine="openpyxl") as writer:
        frame.to_excel(writer, index=False)
        for cells in writer.book.active.iter_rows():
            for cell in cells:
                if cell.data_type in ("f", "e"):  # openpyxl took text for a formula or an error
                    cell.data_type = "s"
