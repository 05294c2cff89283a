"""The table reader and writer that every problem shares."""

from pdlightning.tables.format import TableFormat
from pdlightning.tables.headers import Column, normalise_header
from pdlightning.tables.reader import read_table
from pdlightning.tables.table import Table
from pdlightning.tables.writer import write_table

__all__ = ["Column", "Table", "TableFormat", "normalise_header", "read_table", "write_table"]
