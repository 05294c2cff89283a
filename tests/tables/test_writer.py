"""What is written reads back, and never runs as a formula."""

from datetime import date, datetime, time, timedelta
from decimal import Decimal

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from pdlightning.errors import ConfigError, DataError
from pdlightning.tables import Column, read_table, write_table

SUFFIXES = [".csv", ".tsv", ".xlsx", ".PARQUET"]
RISKY = pd.DataFrame({"=id": ["=1+1", "@a", "-b", "-5"], "n": [-1, 2, 3, 4]})
texts = st.text("=+-@'\",;\t\n 05aé", max_size=6).map(str.strip)


@pytest.mark.parametrize("suffix", SUFFIXES)
@settings(derandomize=True, max_examples=15, deadline=None, database=None)
@given(cells=st.lists(texts, min_size=1, max_size=8))
@example(cells=["'=1", "''=1", "'-5", "-5", "'", "#N/A", "007"])
def test_output_reads_back(tmp_path_factory, suffix, cells):
    path = tmp_path_factory.getbasetemp() / f"out{suffix}"
    frame = pd.DataFrame({"=id": cells, "n": -0.25, "day": date(2026, 3, 4)})
    write_table(frame, path)
    columns = [Column("=id", allow_missing=True), Column("n", "number"), Column("day", "date")]
    assert read_table(path, columns).frame.to_dict("list") == frame.to_dict("list")


def test_csv_formulas_get_an_apostrophe(tmp_path):
    write_table(RISKY, tmp_path / "out.csv")
    lines = (tmp_path / "out.csv").read_text().splitlines()
    assert lines == ["'=id,n", "'=1+1,-1", "'@a,2", "'-b,3", "-5,4"]


def test_a_carriage_return_does_not_start_a_row(tmp_path):
    write_table(pd.DataFrame({"a": ["b\r=c"]}), tmp_path / "out.csv")
    assert read_table(tmp_path / "out.csv", [Column("a")]).frame.a.tolist() == ["b\r=c"]


def test_workbook_formulas_are_text_cells(tmp_path):
    write_table(RISKY, tmp_path / "out.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "out.xlsx").active["A"]
    assert [(x.value, x.data_type) for x in cells] == [(x, "s") for x in ["=id", *RISKY["=id"]]]


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "out.xlsx"
    path.write_text("old")
    with pytest.raises(DataError, match="control characters"):
        write_table(pd.DataFrame({"a": ["\x1b"]}), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_an_unknown_suffix_is_refused(tmp_path):
    with pytest.raises(ConfigError, match=r"Did you mean '\.xlsx'"):
        write_table(RISKY, tmp_path / "out.xls")


def test_parquet_columns_keep_their_types(tmp_path):
    columns = {
        "id": pa.array(["007", None]),
        "count": pa.array([None, 2**60 + 1]),
        "small": pa.array([1, 2], pa.int8()),
        "share": pa.array([0.1, 2], pa.float32()),
        "price": pa.array([Decimal("1.50"), None]),
        "flag": pa.array([True, None]),
        "day": pa.array([date(2026, 3, 4), None]),
        "at": pa.array([datetime(2026, 3, 4, 6, 20), None], pa.timestamp("ms", "Europe/Paris")),
        "clock": pa.array([time(6, 20), None]),
        "kind": pa.array(["a", "b"]).dictionary_encode(),
        "nothing": pa.array([None, None], pa.int32()),
        "list": pa.array([[1], []]),
    }
    pq.write_table(pa.table(columns), tmp_path / "in.parquet")
    rows = read_table(tmp_path / "in.parquet", [Column("small", "number")]).raw
    write_table(rows.assign(vehicle=[1, 2]), tmp_path / "out.parquet")
    expected = pq.read_table(tmp_path / "in.parquet").append_column("vehicle", pa.array([1, 2]))
    assert pq.read_table(tmp_path / "out.parquet").equals(expected)


def test_workbook_cells_keep_their_types_and_formats(tmp_path):
    def cells(name):
        row = openpyxl.load_workbook(tmp_path / name).active[2]
        return [(cell.value, cell.data_type, cell.number_format) for cell in row]

    book = openpyxl.Workbook()
    values = [7, "007", 0.25, True, date(2026, 3, 4), time(6, 20), timedelta(hours=25.5)]
    for row in ("abcdefg", values):
        book.active.append(list(row))
    book.active["A2"].number_format, book.active["C2"].number_format = "000", "0%"
    book.save(tmp_path / "in.xlsx")
    write_table(read_table(tmp_path / "in.xlsx", [Column("a")]).raw, tmp_path / "out.xlsx")
    assert cells("out.xlsx") == cells("in.xlsx")
