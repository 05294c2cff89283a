"""Flight records as they are downloaded: layouts, archives, carriers, repeats and time zones."""

import bz2
import csv
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from pdlightning import ConfigError, DataError
from tests.helpers import ROOT, shared_data
from tests.problems.trips import BTS, history, links, timetables

pytestmark = pytest.mark.filterwarnings("ignore:.*(cancelled|knows no delays)")

CASES = ROOT / "tests/cases/bts"
LAYOUTS = ["data-expo.csv", "monthly-zip.csv", "selected-fields.csv"]
OPTIONS = {key: value for key, value in BTS["problem"].items() if key != "name"}
HEADER = "FlightDate,Carrier,TailNum,FlightNum,Origin,Dest,CRSDepTime,CRSArrTime,ArrDelay"


def flights(path, filter=None, tables=None, **options):
    data = BTS["data"] | {"filter": filter, "tables": tables}
    return history(path, data, **OPTIONS | options)


def summary(splits):
    (day,) = splits.train
    delays = day.scenarios[0].intrinsic.tolist()
    return splits.memory["history"], day.instance.labels, day.instance.slack.tolist(), delays


def two_days(*rows, header=f"{HEADER},CRSElapsedTime", days=("2008-01-13", "2008-01-14")):
    lines = [header, *(f"{day},{row}" for day in days for row in rows)]
    Path("flights.csv").write_text("\n".join(lines))
    return "flights.csv"


@pytest.fixture(scope="module")
def mesa():
    return summary(flights(CASES / LAYOUTS[0]))


def test_mesa_has_the_links_that_its_rows_give(mesa):
    rows = csv.DictReader((CASES / LAYOUTS[0]).read_text().splitlines())
    rows = [x for x in rows if x["DayofMonth"] == "14" and x["ArrDelay"] not in ("", "NA")]

    def minutes(hhmm):
        return int(hhmm) // 100 * 60 + int(hhmm) % 100

    waits = [
        minutes(v["CRSDepTime"]) - minutes(u["CRSArrTime"])
        for u in rows
        for v in rows
        if u["Dest"] == v["Origin"]
    ]
    assert len(rows) > 40
    assert sorted(mesa[2]) == sorted(wait - 15 for wait in waits if wait >= 15)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_reads_alike_and_packed_too(mesa, layout):
    with zipfile.ZipFile("download.zip", "w") as archive:
        archive.write(CASES / layout, "On_Time_(1987_present)_2008_1.csv")
        archive.writestr("readme.html", "<html>Fields</html>")
        archive.writestr("Term.csv", "TERM,DEFINITION\nCRS,Computer Reservation System\n")
    Path("2008.csv.bz2").write_bytes(bz2.compress((CASES / layout).read_bytes()))
    for path in (CASES / layout, "download.zip", "2008.csv.bz2"):
        assert summary(flights(path)) == mesa


@pytest.mark.parametrize("path", ["months", "months/*", ["months/2.zip", "months/1.csv"]], ids=str)
def test_several_files_of_different_layouts_are_one_table(mesa, path):
    first, second = (pd.read_csv(CASES / name, dtype=str) for name in LAYOUTS[1:])
    Path("months").mkdir()
    first[first.FlightDate == "2008-01-13"].to_csv("months/1.csv", index=False)
    second[second.FL_DATE.str.startswith("1/14")].to_csv("months/2.zip", index=False)
    assert summary(flights(path)) == mesa


def test_no_vehicle_crosses_carriers_and_a_filter_picks_one():
    path = two_days(
        "AA,N1,1,DEN,SLC,800,900,0,60",
        "AA,N1,2,SLC,DEN,1000,1100,0,60",
        "F9,N2,1,SLC,DEN,1000,1100,0,60",
        "F9,N2,3,DEN,SLC,1200,1300,0,60",
    )
    both = flights(path).train[0].instance
    assert links(both) == {("1", "2"): 45, ("1", "3"): 45}
    for column in ("fleet", "Carrier"):
        assert flights(path, {column: "F9"}).train[0].instance.labels == ["1", "3"]
    with pytest.raises(DataError, match="fleet is to be WN, and has 'AA', 'F9'"):
        flights(path, {"fleet": "WN"})


def test_identical_rows_collapse_with_a_count():
    with pytest.warns(UserWarning, match=r"row 3: 4 identical row\(s\)"):
        splits = flights(two_days(*["F9,N1,1,DEN,SLC,800,900,7,60"] * 3), duplicates="stop")
    assert splits.train[0].scenarios[0].intrinsic.tolist() == [7]


def test_a_clash_keeps_the_first_or_stops_and_quotes_the_file():
    path = two_days("F9,N1,1,DEN,SLC,2355,0055,7,60", "F9,N2,1,DEN,SLC,2355,0055,9,60")
    quoted = "row 3: duplicate of row 2.*CRSDepTime '2355'.*ArrDelay '7' and one ArrDelay '9'"
    with pytest.warns(UserWarning, match=f"{quoted}.*first is kept"):
        assert flights(path).train[0].scenarios[0].intrinsic.tolist() == [7]
    with pytest.raises(DataError, match=f"{quoted}.*problem.duplicates"):
        flights(path, duplicates="stop")


WESTWARD = [  # Huntsville is an hour behind Atlanta, and Los Angeles three
    "FL,N1,1,ATL,HSV,900,855,0,55",
    "FL,N1,2,HSV,ATL,930,1125,0,55",
    "FL,N1,3,ATL,LAX,1200,1350,0,290",
    "FL,N1,4,LAX,ATL,2230,540,0,250",
]
ZONES = "place,zone\nATL,America/New_York\nHSV,-6\nLAX,America/Los_Angeles\n"


@pytest.mark.parametrize("given", ["durations", "zones"])
def test_local_times_go_on_one_clock(given):
    Path("zones.csv").write_text(ZONES)
    if given == "zones":
        path = two_days(*(row.rpartition(",")[0] for row in WESTWARD), header=HEADER)
        day = flights(path, tables={"zones": "zones.csv"}).train[0].instance
    else:
        day = flights(two_days(*WESTWARD)).train[0].instance
    assert day.start.tolist() == [540, 630, 720, 1530]
    assert (day.end - day.start).tolist() == [55, 55, 290, 250]
    assert links(day) == {("1", "2"): 20, ("2", "3"): 20, ("3", "4"): 505}


def test_a_night_flight_is_an_hour_shorter_when_clocks_go_forward():
    Path("zones.csv").write_text(ZONES)
    days = ("2008-03-07", "2008-03-08")
    path = two_days("FL,N1,4,LAX,ATL,2230,640,0", header=HEADER, days=days)
    data = BTS["data"] | {"tables": {"zones": "zones.csv"}}
    assert [(x.end - x.start).item() for x in timetables(path, data)] == [310, 250]


@pytest.mark.parametrize(
    ("zones", "message"),
    [(ZONES.replace("HSV,-6\n", ""), "Origin 'HSV' is not in"), (ZONES + "X,Mars\n", "'Mars'")],
)
def test_a_missing_or_unknown_zone_is_named(zones, message):
    Path("zones.csv").write_text(zones)
    with pytest.raises(DataError, match=message):
        flights(two_days(*WESTWARD), tables={"zones": "zones.csv"})


def test_a_column_of_outcomes_is_not_known_in_advance():
    with (
        pytest.raises(ConfigError, match="only known after the day"),
        pytest.warns(UserWarning, match="really known"),
    ):
        flights(two_days(*WESTWARD), known_in_advance=["ArrDelay"])


def test_airtran_flights_last_as_long_as_scheduled():
    path = shared_data("airlines/FL_2008.parquet")
    data = BTS["data"] | {"filter": {"day": "2008-03-10"}}
    (day,) = timetables(path, data, **OPTIONS)
    assert day.tasks > 700
    assert (day.end - day.start).tolist() == day.rows.crsElapsedTime.astype(float).tolist()
