"""Tables as their owners keep them are read rightly or refused, and never read otherwise."""

import json
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from pytest import approx

from hydroroll import InputError, check, load_case, read_record
from scenarios.records.cells import formats
from tests.cases import grid, run, town, write_toml
from tests.scenarios.test_units_and_tables import limits, system

FEBRUARY = 28 * 24 / 1000  # GWh from one MW
BLOCKS = {"peak": 0.25, "night": 0.75}


def write(name, *lines):
    Path(name).write_text("\n".join(lines) + "\n", "utf-8")
    return name


def units_from(*lines, **keys):
    case = load_case(system(thermals={"file": write("units.csv", *lines)} | keys))
    return dict(zip([each.name for each in case.thermals], limits(case).thermal_max / FEBRUARY, strict=True))


def demand_from(*lines, month=2, more=None, **keys):
    case = system(buses=[grid({"file": write("load.csv", *lines)} | keys)], start_year=2031, **more or {})
    return limits(case, month).bus_demand


def hours_of(days=365):
    return [datetime(2031, 1, 1) + timedelta(hours=hour) for hour in range(24 * days)]


@pytest.mark.parametrize("label", ["Grand Total", "Summe", "合计", "Yhteensä", ""])
def test_a_total_is_the_sum_of_the_rows_above(label):
    assert units_from("name,max (MW),cost", "a,10,1", "b,25,2", f"{label},35,") == approx({"a": 10, "b": 25})


def test_a_total_in_an_unknown_language_is_named_and_the_case_can_settle_it(caplog):
    lines = ("name,max (MW),cost", "a,10,1", "b,25,2", "Jimla,35,")
    assert list(units_from(*lines)) == ["a", "b"] and "'Jimla' is the sum of the rows above" in caplog.text
    assert list(units_from(*lines, totals=[], cost=3)) == ["a", "b", "Jimla"]


def test_subtotals_go_and_units_that_only_look_like_totals_or_comments_stay():
    lines = ["name,max (MW),cost", "#1 Coal,10,1", "#2 Coal,10,1", "Coal total,20,", "Total Gas Ltd,7,2", "Total,27,"]
    assert units_from(*lines) == approx({"#1 Coal": 10, "#2 Coal": 10, "Total Gas Ltd": 7})
    with pytest.raises(InputError, match=r"units\.csv.*4.*'Total' is not the sum"):
        units_from("name,max (MW),cost", "a,10,1", "b,25,2", "Total,99,")


@pytest.mark.parametrize("heading", ["Load [MW] actual", "MW load", "Load (MWe)", "MW", "load_MW"])
def test_a_unit_is_found_anywhere_in_a_heading(heading):
    assert demand_from(f"month,{heading}", *(f"{month},400" for month in range(1, 13))) == approx([400 * FEBRUARY])


@pytest.mark.parametrize("last", ["", "#REF!", "n/a"])
def test_a_table_of_values_has_no_gaps(last):
    with pytest.raises(InputError, match=r"load\.csv.*4"):
        demand_from("year,load (MW)", "2030,1", "2031,2", f"2032,{last}")


def test_a_price_that_looks_like_a_gap_code_is_a_price():
    days = [f"{day:%Y-%m-%d},{-99 if day.day == 3 else 41}" for day in hours_of()[::24]]
    market = {"name": "pool", "buy_price": {"file": write("price.csv", "date,price ($/MWh)", *days)}, "buy_max": 5}
    assert limits(system(markets=[market], start_year=2031)).buy_price == approx([(27 * 41 - 99) / 28])


def workbook(rows, then=lambda sheet: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    then(book.active)
    book.save("table.xlsx")
    return {"file": "table.xlsx"}


@pytest.mark.parametrize("cell", ["#REF!", "#DIV/0!", "=A1*2"])
def test_a_workbooks_error_is_no_zero(cell):
    with pytest.raises(InputError, match=r"table\.xlsx.*3.*'max'"):
        load_case(system(thermals=workbook([["name", "max", "cost"], ["a", 1, 1], ["b", cell, 1]])))


def test_a_workbooks_percentages_and_merged_cells_are_kept():
    def dressed(sheet):
        sheet["D2"].number_format = sheet["D3"].number_format = "0%"
        sheet.merge_cells("C2:C3")

    lines = workbook(
        [["from", "to", "max", "loss (%)"], ["grid", "far", 7, 0.03], ["far", "grid", None, 0.05]], dressed
    )
    case = load_case(system(buses=[grid(), grid(name="far")], thermals=[], lines=lines), {"reservoirs.1.bus": "grid"})
    assert [(line.max, line.loss) for line in case.lines] == [(7, approx(0.03)), (7, approx(0.05))]


@pytest.mark.parametrize(
    ("key", "text", "right"),
    [
        ("thermals.gas.cost", "2 100 $/MWh", 2100),
        ("thermals.gas.cost", "5.5 c/kWh", 55),
        ("thermals.gas.cost", "0.002 $M/GWh", 2),
        ("thermals.gas.max", "2.4 GWh/day", 2.4 * 28),
        ("thermals.gas.max", ["100 MW"] + ["0.2 GW"] * 11, 200 * FEBRUARY),
    ],
)
def test_a_quantity_is_one_number_and_its_unit(key, text, right):
    month = limits(system(), **{key: text})
    assert (month.thermal_max if key.endswith("max") else month.thermal_cost[0]) == approx([right])


@pytest.mark.parametrize("text", ["3 50 MW", "80%", "5 MVA", "5 NaN", "1 $/(1e300 m3)^2", "1 " + "m/" * 2000 + "s"])
def test_what_is_no_such_quantity_is_refused(text):
    with pytest.raises(InputError, match=r"thermals\.gas\.max"):
        limits(system(), **{"thermals.gas.max": text})


def test_a_key_knows_what_its_unit_is_per():
    case = system(cities=[town("2 Mgal/d")], quotas=[{"name": "q", "limit": "10 hm3/month"}])
    assert limits(case).quota_limit == approx([120]) and limits(case).city_demand == approx([2 * 28 * 3785.41 / 1e6])


def test_a_quantity_in_a_cell_takes_the_tables_decimal_mark():
    lakes = {"file": write("lakes.csv", "name;initial;max", "lake;0,5;0,125 km3")}
    assert load_case(system(reservoirs=lakes)).reservoirs[0].max == approx(125)


def test_a_unit_may_be_a_multiple():
    assert units_from("name,max,cost", "a,0.5,1", units={"max": "100 MW"}) == approx({"a": 50})


def test_a_name_in_two_tables_is_an_error():
    table = {"file": write("units.csv", "name,max,cost", "a,1,1")}
    with pytest.raises(InputError, match="'a'"):
        load_case(system(thermals=[table, {"file": write("more.csv", "name,max,cost", "a,2,1")}]))


def test_one_cause_gives_one_error():
    with pytest.raises(InputError) as error:
        units_from("name,max (m3/s),cost", *(f"unit {at},{at + 1},1" for at in range(148)))
    assert len(error.value.problems) == 1


def test_a_table_beyond_the_limit_is_refused():
    with pytest.raises(InputError, match="the limit is 5,000"):
        units_from("name,max,cost", *(f"u{at},1,1" for at in range(20_000)))


def test_a_file_is_read_once_however_many_values_come_from_it(monkeypatch):
    write("limits.csv", "month,a,b,c", *(f"{month},1,2,3" for month in range(1, 13)))
    opened, read = [], formats.read_grids
    monkeypatch.setattr(
        "scenarios.records.tables.shelf.read_grids", lambda *given: opened.append(given) or read(*given)
    )
    units = [{"name": name, "max": {"file": "limits.csv"}, "cost": 1} for name in "abc"]
    assert list(limits(load_case(system(thermals=units))).thermal_max) == [1, 2, 3] and len(opened) == 1


def test_hours_become_months_and_load_blocks():
    lines = ["time,load (MW)", *(f"{at:%Y-%m-%d %H:%M},{900 if 16 <= at.hour < 22 else 300}" for at in hours_of())]
    by_block = np.array([900 * 0.25, 300 * 0.75]) * FEBRUARY
    assert demand_from(*lines) == approx([by_block.sum()])
    assert demand_from(*lines, more={"blocks": BLOCKS}, hours={"peak": [16, 22]}) == approx(by_block)
    assert demand_from(*lines, more={"blocks": BLOCKS}, sorted_by="load") == approx(by_block)


def test_wind_is_split_by_the_sorted_load():
    rows = (f"{at:%Y-%m-%dT%H:%M},{at.hour},{10 if at.hour >= 18 else 50}" for at in hours_of())
    wind = {"file": write("hours.csv", "time,load,wind (MW)", *rows), "sorted_by": "load"}
    case = system(blocks=BLOCKS, start_year=2031, renewables=[{"name": "wind", "output": wind}])
    assert limits(case).renewable_output == approx(np.array([10 * 0.25, 50 * 0.75]) * FEBRUARY)


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("Date;Hours;SE3", lambda at: f"{at:%d-%m-%Y};{at.hour:02} - {(at.hour + 1) % 24:02};{at.hour}"),
        ("MTU;Price", lambda at: f"{at:%d.%m.%Y %H:%M} - {at + timedelta(hours=1):%d.%m.%Y %H:%M};{at.hour}"),
        ("Year,Month,Day,Period,North", lambda at: f"{at.year},{at.month},{at.day},{at.hour + 1},{at.hour}"),
    ],
)
def test_hours_as_markets_write_them(heading, row):
    record = read_record(write("hours.csv", heading, *map(row, hours_of(59))))
    assert record.frame().to_numpy().tolist() == [[approx(11.5)]] * 2


def test_flows_without_dates_take_their_first_month():
    write("flows.txt", *map(str, range(10, 34)))
    with pytest.raises(InputError, match=r"first.month"):
        read_record("flows.txt")
    flows = read_record("flows.txt", first_month="1974-10").frame().iloc[:, 0]
    assert (flows["1974-10"], flows["1976-09"]) == (10, 33)


def test_a_line_can_go_both_ways():
    case = system(
        buses=[grid(0), grid(5, name="far")], lines=[{"from": "far", "to": "grid", "max": 3, "both_ways": True}]
    )
    case["reservoirs"][0] |= {"bus": "grid"}
    case["thermals"] = [case["thermals"][0] | {"bus": "grid"}]
    assert run(case, "myopic", [0])[1]["power_shortage"] == approx(2)


def test_an_efficiency_can_be_a_share_of_what_the_head_gives():
    month = limits(system(), **{"reservoirs.lake.efficiency": "90%", "reservoirs.lake.head": "100 m"})
    assert month.efficiency == approx([0.9 * 1000 * 9.81 * 100 * 1e6 / 3.6e12], rel=1e-3)


def test_an_elevation_table_may_lie_on_its_side():
    write("lake.csv", "Elevation (m),100,110,120", "Storage (km3),0,0.04,0.1")
    lake = load_case(system(), {"reservoirs.lake.elevations": {"file": "lake.csv"}}).reservoirs[0]
    assert np.array(lake.elevations) == approx(np.array([[100, 0], [110, 40], [120, 100]]))


def test_set_adds_an_element():
    case = load_case(system(), {"thermals.diesel": {"max": "10 MW", "cost": 300}})
    assert [each.name for each in case.thermals] == ["gas", "diesel"]


def test_check_shows_what_was_read_in_the_owners_unit(cli):
    write_toml(system(thermals={"file": write("units.csv", "name,max (MW),cost", "a,1000,1", "b,840,2")}))
    assert "1,840 MW" in cli("check", "case.toml").out


@pytest.mark.parametrize(
    ("overrides", "words"),
    [({"buses.grid.demand": "500 GW"}, "times all that can supply it"), ({"reservoirs.lake.max": "5 L"}, "next to")],
)
def test_sizes_that_cannot_be_meant_get_a_warning(overrides, words, caplog):
    check(system(), overrides={"reservoirs.lake.initial": 0, "inflows.seasons.1.local.lake": [9]} | overrides)
    assert words in caplog.text


@pytest.mark.thorough
def test_the_reference_tables_give_their_right_values(shared, cli, monkeypatch):
    monkeypatch.chdir(shared / "faults" / "tables")
    for fault in json.loads(Path("cases.json").read_text("utf-8")):
        outcome = cli(*fault["arguments"], "--json", "--jobs", 1)
        if not (outcome.status == 2 and fault["message_is_enough"]):
            assert outcome.json()["policies"]["myopic"][fault["key"]] == approx(fault["right"], rel=1e-3), fault["name"]
