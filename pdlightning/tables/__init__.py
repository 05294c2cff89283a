"""The table reader and writer that every problem shares.

They load on first use, so that a config can name `TableFormat` without importing pandas.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pdlightning.tables.format import TableFormat
from pdlightning.tables.headers import Column, normalize_header

if TYPE_CHECKING:
    from pdlightning.tables.reader import read_table
    from pdlightning.tables.table import Table
    from pdlightning.tables.writer import write_table

__all__ = ["Column", "Table", "TableFormat", "normalize_header", "read_table", "write_table"]

_HOMES = {"Table": "table", "read_table": "reader", "write_table": "writer"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
