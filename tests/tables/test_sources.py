"""Several files as one table, and `data.filter`."""

import gzip
from pathlib import Path

import pytest

from pdlightning import ConfigError, DataError, Source
from pdlightning.tables import Column, read_table

COLUMNS = [Column("id"), Column("day", "date"), Column("size", "number")]


class Reader:
    extra_tables = ("more",)


@pytest.fixture(autouse=True)
def files(in_empty_folder):
    Path("data").mkdir()
    Path("data/a.csv").write_text("id,day,size,kind\n7,2026-01-31,1,x\n007,2026-01-31,2.0,y\n")
    Path("data/b.csv.gz").write_bytes(gzip.compress(b"Kind;Size;Day;ID\ny;3;1 Feb 2026;8\n"))


def read(path="data", **settings):
    source = Source.checked(Reader(), path, **settings)
    return read_table(source.path, COLUMNS, source.format)


@pytest.mark.parametrize("path", ["data", "data/*", ["data/a.csv", "data/*.*"]], ids=str)
def test_each_file_counts_once_under_the_first_one_s_headers(path):
    table = read(path)
    assert table.frame["size"].tolist() == [1, 2, 3]
    assert table.raw.kind.tolist() == ["x", "y", "y"]
    assert (
        str(table.error(table.frame.index[-1], "odd.")) == f"{Path('data/b.csv.gz')}, row 2: odd."
    )


def test_a_folder_s_notes_and_other_tables_are_passed_over(caplog):
    Path("data/notes.txt").write_text("Exported in March\n")
    Path("data/more.csv").write_text("id,day,size\n9,2026-03-01,4\n")
    Path("data/april.7z").touch()
    assert len(read(tables={"more": "data/more.csv"}).frame) == 3
    assert "notes.txt lacks the table's columns" in caplog.text
    assert "as no tables: april.7z." in caplog.text


def test_another_table_may_be_a_list_too():
    Path("main.csv").touch()
    source = Source.checked(Reader(), "main.csv", {"more": ["data/b*", "data/a.csv"]})
    again = Source.checked(Reader(), **source.locations())
    for each in (source, again):
        assert read_table(each.tables["more"], COLUMNS, each.format).frame["size"].sum() == 6


@pytest.mark.parametrize(
    ("filter", "ids"),
    [
        ({"kind": "y"}, ["007", "8"]),
        ({"id": 7}, ["7"]),
        ({"size": [2, 3], "id": ["007", "7"]}, ["007"]),
        ({"day": "2026-02-01"}, ["8"]),
        ({"kind": None}, ["7", "007", "8"]),
    ],
    ids=str,
)
def test_a_filter_compares_text_as_text_and_numbers_and_dates_by_value(filter, ids):
    assert read(filter=filter).frame.id.tolist() == ids


def test_a_filter_that_fits_nothing_says_what_there_is():
    with pytest.raises(DataError, match="kind is to be z, and has 'x', 'y'"):
        read(filter={"kind": "z"})
    with pytest.raises(DataError, match=r"no column 'kin' for data\.filter\. Did you mean 'kind'"):
        read(filter={"kin": "x"})


def test_a_filter_or_files_that_a_problem_ignores_are_refused():
    with pytest.raises(ConfigError, match=r"data\.filter does not apply"):
        Source.checked(Reader(), "data/a.csv", filter={"kind": "x"}).refuse_unread()
    with pytest.raises(ConfigError, match="names 2 files"):
        Source.checked(Reader(), "data/*").refuse_unread()
