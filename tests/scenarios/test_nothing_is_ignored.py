"""Whatever a heading or a key says is used, refused, or named in a warning."""

import re
import zipfile
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from hydroroll import InputError, check, compare, load_case, plan, read_record
from scenarios.case.system.basin import Basin
from scenarios.inflows.build import inflow_model
from scenarios.loading import read_case
from scenarios.variants import load_variants
from simulator.shell import command_line
from tests.cases import basin, grid, levels, town, village

UNITS = {"water": "hm3", "energy": "GWh", "cost": "k$"}
TABLE = {"file": "table.csv"}
MONTHS = [f"{year}-{month:02}" for year in range(2001, 2005) for month in range(1, 13)]


def write(*lines, name="table.csv"):
    Path(name).write_text("\n".join(lines) + "\n", "utf-8")


def system(demand="100 MW", **tables):
    return basin(units=UNITS, buses=[grid(demand)]) | tables


def windy(**series):
    wind = {"name": "wind", "output": {"series": "wind", "factor": "100 MW"}}
    return system(renewables=[wind], series={"wind": TABLE | series})


def said(case, overrides=None):
    return " ".join(read_case(case, overrides).warnings)


@pytest.mark.parametrize("heading", ["grid (avg MW)", "Average MW", "grid, MW mean", "MW grid", "load_MW_avg"])
def test_words_beside_a_unit_do_not_hide_it(heading):
    write(f'month,"{heading}"', *(f"{month},100" for month in range(1, 13)))
    assert load_case(system(TABLE)).buses[0].demand[0] == approx(74.4)


@pytest.mark.parametrize(
    ("heading", "named"),
    [("grid (GWh, thousands)", "thousands"), ("grid (net of solar)", "net solar"), ("Daily GWh", "day")],
)
def test_other_words_of_a_heading_are_named_until_a_unit_settles_them(heading, named):
    write(f'month,"{heading}"', *(f"{month},100" for month in range(1, 13)))
    assert named in said(system(TABLE))
    assert said(system(TABLE | {"unit": "GWh"})) == ""


@pytest.mark.parametrize(("heading", "cell"), [("Capacity factor %", 30), ("CF in percent", 30), ("wind", "30%")])
def test_a_series_in_percent_is_a_share(heading, cell):
    write(f"month,{heading}", *(f"{month},{cell}" for month in MONTHS))
    assert load_case(windy()).series["wind"].values == approx([0.3] * 48)


@pytest.mark.parametrize(
    ("heading", "options"), [("Hour Ending", {}), ("Interval end time", {}), ("time", {"times": "ending"})]
)
def test_a_time_that_ends_its_hour_is_not_taken_to_start_it(heading, options):
    starts = [datetime(2031, 1, 1) + timedelta(hours=at) for at in range(8760)]
    write(
        f"{heading},MW", *(f"{start + timedelta(hours=1)},{200 if 8 <= start.hour < 20 else 100}" for start in starts)
    )
    case = system(TABLE | {"hours": {"peak": [8, 20]}} | options, blocks={"peak": "50%", "night": 0.5}, start_year=2031)
    assert [each[0] for each in load_case(case).buses[0].demand.values()] == approx([74.4, 37.2])


def by_year(heading, **options):
    write(f"{heading},town (hm3/year)", "2025,365", "2026,730", "2027,730")
    return basin(units=UNITS, start_year=2025, start_month=10, cities=[town(TABLE | options)])


@pytest.mark.parametrize(
    ("heading", "options", "october"),
    [
        ("Water Year", {}, 62),
        ("Year", {"year_label": "end"}, 62),
        ("Year", {"year_label": "start", "year_begins": 10}, 31),
        ("Fiscal year ending", {"year_begins": 7}, 62),
        ("Year", {}, 31),
    ],
)
def test_rows_of_other_years_hold_from_their_own_first_month(heading, options, october):
    assert Basin(load_case(by_year(heading, **options))).limits_at(0).city_demand == approx([october])


def test_years_that_cannot_be_placed_are_named_or_refused():
    assert "'Crop Year' were taken as calendar years" in said(by_year("Crop Year"))
    with pytest.raises(InputError, match="year_label"):
        load_case(by_year("Year", year_begins=7))


def test_a_week_with_both_of_its_ends_starts_on_the_earlier():
    firsts = [date(2031, 1, 1) + timedelta(7 * week) for week in range(10)]
    write("Week_begins,Date,flow", *(f"{day},{day + timedelta(6)},{100 if day.day == 1 else 0}" for day in firsts))
    assert read_record("table.csv").means[0, 0] == approx(700 / 31)


def test_a_note_beside_the_table_is_left_out_and_named():
    write("month,flow,,,", *(f"{month},3" + ",,Months under the mark,41" * (month == "2001-05") for month in MONTHS))
    record = read_record("table.csv")
    assert record.sites == ["flow"] and record.sums.sum() == 144 and "under the mark 41" in record.warnings[0]


def test_fixed_places_may_leave_out_the_name_and_the_years_zero():
    days = [date(1999, 12, 1) + timedelta(at) for at in range(62)]
    rows = (f"{'AB1' * (day.day < 9):8}{day.month:2}{day.year % 100:2}{day.day:4}{6:8}" for day in days)
    write("ID      moyr  dy    flow", *rows)
    assert read_record("table.csv", century=1900).frame(total=True).iloc[:, 0].to_dict() == {
        "1999-12": 186,
        "2000-01": 186,
    }


def test_hours_may_each_have_a_word_and_a_column_of_flags():
    days = [date(2031, 1, 1) + timedelta(at) for at in range(31)]
    write(
        "," + ",,".join(f"{hour}時" for hour in range(1, 25)), *(f"{day}," + "2, ," * 12 + "4, ," * 12 for day in days)
    )
    assert read_record("table.csv").means.tolist() == [[3]]


@pytest.mark.parametrize(
    "lines",
    [
        ["Day,limit", "1,60", "31,60", "60,89", "335,89", "365,60"],
        ["date,limit", "Jan 1,60", "Jan 31,60", "1 Mar,89", "1-Dec,89", "Dec 31,60"],
        ["month,day,limit", "1,1,60", "1,31,60", "3,1,89", "12,1,89", "12,31,60"],
        ["Index,limit", *(f"{day},{np.clip(day + 29, 60, 89)}" for day in range(1, 366))],
    ],
    ids=["day of the year", "dates", "month and day", "numbered days"],
)
def test_a_rule_curve_by_its_corners_or_its_numbered_days(lines):
    """February's days rise from 61 to 88."""
    write(*lines)
    assert load_case(basin({"max": TABLE})).reservoirs[0].max[:3] == approx([60, 74.5, 89])


def test_any_curve_may_be_in_a_file():
    write("Outflow (m3/s),Level (m)", "0,100", "10,110")
    lake = {"elevations": [[100, 0], [120, 200]], "release_max": {"by_storage": TABLE}}
    [_, (storage, flows)] = load_case(basin(lake, units=UNITS)).reservoirs[0].release_max["by_storage"]
    assert (storage, flows[0]) == (100, approx(26.784))
    write("flow,energy", "10,12", "30,22")
    assert load_case(basin({"turbine_curve": TABLE})).reservoirs[0].turbine_curve == [(10, 12), (30, 22)]


HEADINGS = ["name", "max", "cost", "outage.rate (%)", "outage.months (h)"]


def write_xls():
    import xlwt

    sheet = (book := xlwt.Workbook()).add_sheet("units")
    for at, (heading, cell) in enumerate(zip(HEADINGS, ["gas", 5, 56, 0.08, 73], strict=True)):
        sheet.write(0, at, heading)
        sheet.write(1, at, cell, xlwt.easyxf(num_format_str="0%" if at == 3 else "General"))
    book.save("units.xls")
    return "units.xls"


def write_ods():
    def cell(value):
        kind = "string" if isinstance(value, str) else "percentage" if value < 1 else "float"
        stored = f' o:value="{value}"'.replace("o:", "office:") * (kind != "string")
        return f'<table:table-cell office:value-type="{kind}"{stored}><text:p>{value}</text:p></table:table-cell>'

    rows = (
        f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in (HEADINGS, ["gas", 5, 56, 0.08, 73])
    )
    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    body = f'<office:spreadsheet><table:table table:name="units">{"".join(rows)}</table:table></office:spreadsheet>'
    with zipfile.ZipFile("units.ods", "w") as file:
        file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        file.writestr("META-INF/manifest.xml", "<manifest/>")
        file.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body>{body}</office:body></office:document-content>",
        )
    return "units.ods"


@pytest.mark.parametrize("written", [write_xls, write_ods])
def test_a_cell_shown_as_8_percent_is_8_percent(written):
    outage = load_case(system(thermals={"file": written()})).thermals[0].outage
    assert (outage.rate, outage.months) == approx((0.08, 0.1))


def test_a_formula_that_was_never_worked_out_is_an_error():
    """XlsxWriter stores 0 as its result, and asks for all to be worked out when the file is opened."""
    from openpyxl import Workbook

    book = Workbook()
    book.active.append(["name", "max", "cost"])
    book.active.append(["gas", 5, "=7*8"])
    book.save("plain.xlsx")
    with zipfile.ZipFile("plain.xlsx") as plain, zipfile.ZipFile("units.xlsx", "w") as file:
        for name in plain.namelist():
            file.writestr(name, re.sub(rb"</f><v ?/>|</f><v></v>", b"</f><v>0</v>", plain.read(name)))
    with pytest.raises(InputError, match=r"column 'cost'.*formula"):
        load_case(system(thermals={"file": "units.xlsx"}))


def test_a_rate_that_is_a_sum_by_chance_makes_no_total():
    write(
        "name,max,cost,outage.rate,outage.months",
        *(f"u{at},12,90,0.02,1" for at in range(5)),
        "v,20,130,0.1,2",
        "w,9,9,0.1,2",
    )
    assert said(system(thermals=TABLE)) == ""


@pytest.mark.parametrize("option", [{"sheet": "a"}, {"century": 1900}, {"year_label": "end"}, {"weeks": "ending"}])
def test_an_option_that_a_file_has_no_use_for_is_named_wherever_it_stands(option):
    write("month,lake", *(f"{month},{1 + at % 7}" for at, month in enumerate(MONTHS)))
    write("name,max,cost", "gas,5,1", name="units.csv")
    for case in (
        system(TABLE | option, start_year=2001),
        windy(unit="1", **option),
        system(thermals={"file": "units.csv"} | option),
        system(record=TABLE | {"unit": "hm3"} | option, inflows={"model": "historical"}),
        system(inflows=TABLE | {"model": "ensemble", "unit": "hm3"} | option),
        system(forecasts=[{"name": "f", "months": 1, "skill": 0.5} | option]),
    ):
        assert re.search(rf"{next(iter(option))}(: warning:)? has no effect", said(case))


def test_every_quantity_takes_its_natural_unit():
    upper = {
        "name": "lake",
        "initial": 0,
        "max": "160 1000 AF",
        "flows_to": {"weir": "100%"},
        "travel_months": "73 days",
    }
    coal = {"name": "coal", "max": 100, "cost": 1, "outage": {"rate": "8%", "months": "73 h"}}
    cap = {
        "name": "cap",
        "limit": "0.6 Mt",
        "thermals": {"coal": "900 kg/MWh"},
        "carry_over": {"share": "50%", "cap": "9 kt"},
    }
    reservoirs, demand = [upper, {"name": "weir", "run_of_river": True}], {"base": 9, "growth": "2%"}
    case = load_case(system(demand, reservoirs=reservoirs, thermals=[coal], quotas=[cap], start_year=2030))
    [lake, _], [unit], [quota] = case.reservoirs, case.thermals, case.quotas
    assert (lake.max, lake.travel_months, unit.outage.months) == approx((197.357, 2.4, 0.1), rel=1e-5)
    assert (quota.unit, quota.limit, quota.thermals["coal"], quota.carry_over.cap) == (
        "Mt",
        0.6,
        approx(9e-4),
        approx(0.009),
    )
    assert (case.buses[0].demand["growth"], quota.carry_over.share) == (0.02, 0.5)
    assert load_case(case) == case


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"reservoirs.lake.travel_months": "3 m3/s"}, 'is a flow. Give a time, such as "15 days"'),
        ({"discount": "1 year"}, "has a unit, which cannot be used here. Write a plain number"),
        ({"quotas.licence.limit": "600 kt"}, "is a mass"),
        ({"forecasts.f": {"months": 1, "skill": 1.5}}, r"forecasts\.f\.skill: 1\.5 is not a share"),
        ({"cities.Town": {"demand": 3}}, "Did you mean 'town'"),
    ],
)
def test_a_refusal_gives_advice_that_works(overrides, message):
    with pytest.raises(InputError, match=message):
        load_case(village() | {"units": UNITS}, overrides)


@pytest.mark.parametrize(("unit", "given"), [("1", "30 MW"), ("MW", "30 m3/s"), ("MW", "30%")])
def test_a_unit_of_the_wrong_kind_for_a_series_is_an_error(unit, given):
    write("month,wind", *(f"{month},0.3" for month in MONTHS))
    case = windy(unit=unit)
    case["renewables"][0]["output"] |= {"factor": 1} if unit == "MW" else {}
    with pytest.raises(InputError, match=r"series\.wind.*does not fit"):
        plan(case, {"month": 1, "storage": {"lake": 0}, "series": {"wind": given}}, "myopic")


@pytest.mark.parametrize(("cost", "yearly"), [("1 M$/month", 12e3), ("1 M$/year", 1e3), ("2 k$/day", 730)])
def test_a_capital_cost_is_for_the_time_that_it_says(cost, yearly):
    variants = {"variants": [{"name": "dam", "capital_cost": cost, "set": {"reservoirs.lake.max": 200}}]}
    assert load_variants(variants, load_case(system()))[0].capital_cost == approx(yearly)


def test_a_variant_with_other_seasons_is_said_to_meet_other_weather():
    variants = {"variants": [{"name": "drier", "set": {"inflows.seasons": levels([0.5, 0.5], lake=[9, 1])["seasons"]}}]}
    assert "weather" in str(compare(village(), "myopic", variants=variants, runs=3, jobs=1))


def test_check_says_how_values_with_two_meanings_were_taken():
    write("year,grid (GWh)", "2030,1200")
    case = system(TABLE, start_year=2030, blocks={"peak": 0.25, "rest": 0.75}, cities=[town()])
    case |= {"quotas": [{"name": "q", "limit": "9 hm3/month"}], "inflows": levels(lake=["5 m3/s"])}
    case["thermals"] = [{"name": "gas", "max": {"peak": "4 GWh/day", "rest": 0}, "cost": 1}]
    keys = [line.partition(":")[0] for line in check(case).to_dict()["taken"]]
    assert sorted(keys) == ["buses.grid.demand", "inflows.seasons[1]", "quotas.q.limit", "thermals.gas.max"]


def test_a_short_gauge_is_extended_by_a_long_one_and_the_fit_says_so():
    """The brook is always half of the river. Its seven years are wet ones, and twice as wet as the 33 before them."""
    river = np.random.default_rng(0).uniform(8, 12, 480) * np.where(np.arange(480) < 396, 1, 2)
    volumes = {"lake": list(river), "brook": [None] * 396 + list(river[396:] / 2)}
    case = basin(reservoirs=[{"name": name, "run_of_river": True} for name in volumes], inflows={"model": "par"})
    case["record"] = {"first_month": "1981-01", "volumes": volumes}
    assert inflow_model(load_case(case)).lattice().mean.mean(axis=0) == approx([river.mean(), river.mean() / 2])
    assert "'brook' has 84. The fit uses 480 months" in said(case)
    assert "A replay uses only the 84" in said(case, {"inflows.model": "historical"})


def test_a_suggested_command_has_quotes_that_every_shell_takes():
    assert (
        command_line(["compare", r"C:\My cases\case.toml", "--runs", "5"])
        == r'compare "C:\My cases\case.toml" --runs 5'
    )
