"""Made-up files in the layouts of real agencies, and units as people write them."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from pytest import approx

from hydroroll import InputError, check, read_record
from scenarios.records.units.parser import doubt_about_gallons, water_unit
from tests.cases import basin, town, write_toml

DAYS = [date(2003, 1, 1) + timedelta(days) for days in range(59)]
JANUARY, FEBRUARY = DAYS[:31], DAYS[31:]
ACRE_FOOT, CUBIC_FOOT = 1233.48183754752, 0.028316846592


def means(text, name="record.txt", **options):
    Path(name).write_text(text, "utf-8")
    return read_record(name, **options).frame()


def rdb(site, days, **columns):
    names = [f"{name[1:]}{code}" for name in columns for code in ("", "_cd")]
    rows = [["agency_cd", "site_no", "datetime", *names], ["5s", "15s", "20d", *["14n", "10s"] * len(columns)]]
    rows += [["USGS", site, str(day), *(c for value in columns.values() for c in (value(day), "A"))] for day in days]
    return f"# Data provided for site {site}\n" + "".join("\t".join(map(str, row)) + "\n" for row in rows)


def test_gauges_that_follow_one_another_stay_apart():
    frame = means(
        rdb("0901", JANUARY, _7_00060_00003=lambda _: 40) + rdb("0902", FEBRUARY, _8_00060_00003=lambda _: 90)
    )
    np.testing.assert_array_equal(frame, [[40, np.nan], [np.nan, 90]])


def test_gauge_height_is_no_flow():
    second = rdb("0902", DAYS, _8_00065_00003=lambda _: 3.5, _9_00060_00003=lambda _: 90)
    assert means(rdb("0901", DAYS, _7_00060_00003=lambda _: 40) + second).values.tolist() == [[40, 90]] * 2


def test_a_dry_river_has_no_flow_and_no_gap():
    flow = {1: 62, 2: "ZFl"}
    assert means(rdb("0901", JANUARY, _7_00060_00003=lambda day: flow.get(day.day, "Dry"))).values.tolist() == [[2]]


def test_station_notes_are_skipped_with_their_dates():
    notes = "Gauge:   Elm Weir\nDatum:\n from:       height [m]:\n  01.03.1961   88.10\n  01.09.1990   88.25\nValues:\n"
    text = (
        notes + "".join(f"{day:%d.%m.%Y} 00:00:00   {day.month}.250\n" for day in DAYS) + "01.03.2003 00:00:00  Lücke\n"
    )
    assert means(text).iloc[:, 0].to_dict() == {"2003-01": 1.25, "2003-02": 2.25}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("".join(f"{day:%Y%m%d}0800 {day.month}.5\n" for day in DAYS), [1.5, 2.5]),
        ("time,q\n" + "".join(f"{day} {hour:02}:00,{hour}\n" for day in DAYS for hour in (0, 8, 16)), [8, 8]),
        (
            "date,q\n" + "".join(f"2003-0{month}-{day:02},{day}\n" for month in (1, 2) for day in (1, 11, 21)),
            [(10 + 110 + 21 * 11) / 31, (10 + 110 + 21 * 8) / 28],
        ),
        ("YEAR,WEEK,q\n" + "".join(f"{y},{week},6\n" for y in (2003, 2004) for week in range(1, 53)), [6] * 24),
    ],
    ids=["compact times", "hours", "ten days", "numbered weeks"],
)
def test_other_steps_become_months(text, expected):
    assert list(means(text).iloc[:, 0]) == approx(expected)


def test_parquet_types_are_honoured():
    months = pd.date_range("2003-01", periods=4, freq="MS")
    pd.DataFrame({"date": months, "q": np.float32([310, -999.9, 420, 500])}).to_parquet("single.parquet")
    assert list(read_record("single.parquet").frame().index) == ["2003-01", "2003-03", "2003-04"]
    pd.DataFrame({"day": pd.period_range("2003-01-01", periods=59), "q": 7.0}).to_parquet("periods.parquet")
    assert read_record("periods.parquet").frame()["q"].to_dict() == {"2003-01": 7, "2003-02": 7}


def test_a_workbook_that_counts_days_from_1904():
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    for row in [["Date", "q"], *([(date(2003, month, 1) - date(1904, 1, 1)).days, month] for month in range(1, 13))]:
        book.active.append(row)
    book.save("mac.xlsx")
    assert read_record("mac.xlsx").frame()["q"]["2003-02"] == 2


VOLUMES = {"10亿m3": 1e9, "100万m3": 1e6, "1E6 m3": 1e6, "100 million m3": 1e8, "亿方": 1e8, "10⁸ m³": 1e8}
VOLUMES |= {"10 thousand acre-feet": 1e4 * ACRE_FOOT, "1,000 acre-feet": 1e3 * ACRE_FOOT, "TMC": 1e9 * CUBIC_FOOT}
RATES = {"m3 s-1": 1, "m³·s⁻¹": 1, "l s-1": 1e-3, "立方米/秒": 1, "kcfs": 1e3 * CUBIC_FOOT, "MLD": 1e3 / 86400}
RATES |= {"MGD": 3785.411784 / 86400, "imperial MGD": 4546.09 / 86400}


def test_a_unit_is_a_number_times_a_unit():
    for units, rate in ((VOLUMES, False), (RATES, True)):
        for text, size in units.items():
            assert (water_unit(text).size, bool(water_unit(text).powers.time)) == (approx(size), rate), text
    assert "US gallons" in doubt_about_gallons("MGD")
    with pytest.raises(InputError, match="lost its superscript"):
        water_unit("108 m3")


@pytest.mark.parametrize(("unit", "warned"), [("m3/s", False), ("cfs", True)])
def test_a_unit_that_the_file_contradicts_gets_a_warning(unit, warned):
    Path("q.csv").write_text("month,q (m³/s)\n" + "".join(f"2003-{m:02},5\n" for m in range(1, 13)), "utf-8")
    record = {"file": "q.csv", "unit": unit, "sites": {"lake": "q (m³/s)"}}
    warnings = check(basin(record=record, units={"water": "hm3"})).to_dict()["warnings"]
    assert any("the file states" in warning for warning in warnings) == warned


def test_csv_for_excel_starts_with_its_mark(cli):
    case = write_toml(basin(cities=[town(name="西安")]))
    cli("simulate", case, "--policy", "myopic", "--levels", 1, "--out", "study")
    marked, plain = cli("export", "study", "--excel").out, cli("export", "study").out
    assert marked == "\ufeff" + plain and "西安" in plain


def test_the_reference_files(shared):
    expected = {
        "two-sites.rdb": [100, 700, 100, 700],
        "dry-creek.rdb": [1, 2],
        "day-periods.parquet": [7, 7],
        "station-notes.dat": [1.5, 2.5],
        "compact-times.dat": [1.5, 2.5],
        "hourly.csv": [9],
    }
    read = {name: read_record(shared / "faults" / "records" / name).means.ravel().tolist() for name in expected}
    assert read == expected
