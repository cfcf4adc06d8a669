"""A case as its owner has it: quantities with units, and elements in tables. The conversions are worked by hand."""

import shutil
from datetime import date, timedelta
from pathlib import Path

import openpyxl
import pytest
from pytest import approx

from hydroroll import InputError, Setting, compare, load_case, load_study, plan, stress
from tests.cases import basin, grid, run, town, write_toml

UNITS = {"water": "hm3", "energy": "GWh", "cost": "k$"}
GAS = {"name": "gas", "max": "377 MW", "cost": "57.6 $/MWh"}


def system(**tables):
    lake = {"initial": "50 GL", "turbine_max": "447 m3/s", "efficiency": "0.44 MW/(m3/s)"}
    return basin(lake, **{"units": UNITS, "buses": [grid("500 MW", "$1000/MWh")], "thermals": [GAS]} | tables)


def limits(case, month=2, **overrides):
    return Setting.of(load_case(case, overrides)).basin.limits(month)


def test_a_rate_takes_each_months_length():
    february, seconds = limits(system(cities=[town("120 MGD", "0.15 $/m3")])), 28 * 86400
    assert february.thermal_max == approx([0.377 * 28 * 24]) and february.thermal_cost[0] == approx([57.6])
    assert february.turbine_max == approx([447 * seconds / 1e6]) and february.efficiency == approx([0.44 / 3.6])
    assert february.city_demand == approx([120 * 3785.411784 * 28 / 1e6]) and february.city_cost[0] == approx([150])
    assert limits(system(), 1, **{"thermals.gas.max": [100] + [0] * 11 + ["MW"]}).thermal_max == approx([74.4])


def test_a_rate_takes_each_blocks_hours():
    case = system(blocks={"peak": 0.25, "rest": 0.75}, buses=[grid({"peak": "800 MW", "rest": "400 MW"})])
    assert limits(case).bus_demand == approx([0.8 * 168, 0.4 * 504])
    assert limits(case).thermal_max == approx([0.377 * 168, 0.377 * 504])


def test_a_plant_is_limited_by_its_capacity():
    case = system()
    case["reservoirs"][0] |= {"capacity": "100 MW"}
    assert run(case, "myopic", [2000])[0]["lake", "energy"][0] == approx(74.4)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"thermals.gas.max": "447 m3/s"}, r"thermals\.gas\.max: 'm3/s' is a flow\. Give a power"),
        ({"reservoirs.lake.max": "3 MW"}, "is a power. Give a volume"),
        ({"thermals.gas.cost": "5 €/MWh"}, "another currency"),
        ({"units": {}}, "under \\[units\\]"),
    ],
)
def test_the_wrong_kind_of_unit_says_which_is_wanted(overrides, words):
    with pytest.raises(InputError, match=words):
        load_case(system(), overrides)


def test_units_work_in_settings_events_rules_and_states(cli):
    case = system(buses=[grid("300 MW", "1000 $/MWh")])
    case["reservoirs"][0] |= {"initial": 0}
    words = ["--policy", "myopic", "--levels", 1, "--set", "thermals.gas.cost=10 $/MWh", "--json"]
    assert cli("simulate", write_toml(case), *words).json()["policies"]["myopic"]["total_cost"] == approx(0.3 * 87600)
    change = {"what": "thermals.gas.max", "value": "200 MW", "start": "February", "months": 1}
    summary = stress(
        case, "myopic", events={"events": [{"name": "e", "years": 1, "changes": [change]}]}, jobs=1
    ).summary
    assert summary["total_cost"]["e", "myopic"] == approx(0.3 * 8760 * 57.6 + 0.1 * 672 * (1000 - 57.6))
    state = {"month": 2, "storage": {"lake": "3e6 m3"}, "inflow": {"lake": "10 m3/s"}}
    assert plan(case, state, "myopic").tables["reservoirs"]["turbined"].item() == approx(3 + 24.192)
    rules = {"releases": {"lake": {"by_storage": [["0 GL", "10 m3/s"]]}}}
    assert run(case | {"rules": rules}, "rule-curve", [50])[0]["lake", "turbined"][0] == approx(26.784)


STATIONS = "Name,Max (MW),Cost [$/MWh],Owner\ngas,377,57.6,A\n"


@pytest.mark.parametrize(
    ("text", "encoding", "entry"),
    [
        (STATIONS, "utf-8", {}),
        ("Stations of 2024\r\n\r\nNAME;max_mw;cost, $/MWh\r\ngas;377;57,6\r\nTotal;377;\r\n", "utf-16", {}),
        ("name\tmax\tcost\n\tMW\t$/MWh\ngas\t377\t57.6\n", "utf-8-sig", {}),
        (
            "% Capacity in MW\nSTATION,CAPACITY,MIN\ngas,377,NA\n",
            "cp1252",
            {"columns": {"name": "Station", "max": "Capacity"}, "units": {"max": "MW"}, "cost": "57.6 $/MWh"},
        ),
    ],
)
def test_a_table_of_elements_reads_as_they_are_written_out(text, encoding, entry):
    Path("stations.csv").write_bytes(text.encode(encoding))
    assert load_case(system(thermals={"file": "stations.csv"} | entry)) == load_case(system())


def test_a_sheet_of_a_workbook_whose_unused_columns_are_named_once(caplog):
    book = openpyxl.Workbook()
    book.active.append(["About this file"])
    sheet = book.create_sheet("Thermal")
    for row in (["Name", "Max (MW)", "Cost ($/MWh)", "Owner"], ["gas", 377, 57.6, "A"], ["oil", 10, 200, "B"]):
        sheet.append(row)
    book.save("stations.xlsx")
    case = load_case(system(thermals={"file": "stations.xlsx", "sheet": "Thermal"}), {"thermals.oil.max": 0})
    assert case.thermals[0] == load_case(system()).thermals[0] and case.thermals[1].max == 0
    assert caplog.text.count("'Owner'") == 1


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("oil,lots,9,B", r"stations\.csv: line 3, column 'Max \(MW\)'"),
        ("oil,-5,9,B", r"line 3, column 'Max \(MW\)'.*negative"),
        ("oil,,9,B", r"line 3.*max: is missing"),
    ],
)
def test_a_flaw_in_a_table_names_its_file_row_and_column(row, words):
    Path("stations.csv").write_text(STATIONS + row)
    with pytest.raises(InputError, match=words):
        load_case(system(thermals={"file": "stations.csv"}))


def test_a_table_without_rows_is_refused():
    Path("stations.csv").write_text("name,max,cost\n")
    with pytest.raises(InputError, match="no rows"):
        load_case(system(thermals={"file": "stations.csv"}))


def demand_by_block(text):
    Path("demand.csv").write_text(text)
    return limits(system(blocks={"peak": 0.25, "night": 0.75}, buses=[grid({"file": "demand.csv"})])).bus_demand


def test_the_months_may_stand_in_any_column_and_any_order():
    # January's peak is 9, or the first column would itself run from 1 to 12.
    rows = "".join(f"{9 if month == 1 else month},{2 * month},7,7,{month}\n" for month in range(12, 0, -1))
    assert demand_by_block("grid peak (GWh),grid night (GWh),a,b,month\n" + rows) == approx([2, 4])


@pytest.mark.parametrize(
    ("second", "cell", "words"), [("grid night", "lots", "line 2.*'lots'"), ("grid nite", 1, "no column 'grid night'")]
)
def test_a_flaw_in_one_blocks_column_is_named(second, cell, words):
    with pytest.raises(InputError, match=words):
        demand_by_block(f"month,grid peak,{second}\n1,1,{cell}\n" + "".join(f"{m},1,1\n" for m in range(2, 13)))


@pytest.mark.parametrize(("heading", "value", "february"), [("grid (MW)", 100, 67.2), ("grid (GWh)", 3, 84)])
def test_a_demand_by_day_becomes_months(heading, value, february):
    days = [date(2019, 1, 1) + timedelta(days) for days in range(365)]
    Path("demand.csv").write_text(f"date,{heading}\n" + "".join(f"{day},{value}\n" for day in days))
    assert limits(system(buses=[grid() | {"demand": {"file": "demand.csv"}}])).bus_demand == approx([february])


def test_a_limit_by_week_becomes_months():
    # Week 5 has three days in January, and so four of February's 28.
    weeks = "".join(f"2019,{week},{700 if week == 5 else 0}\n" for week in range(1, 53))
    Path("gas.csv").write_text("YEAR,WEEK,gas\n" + weeks)
    case = system(thermals=[GAS | {"max": {"file": "gas.csv", "unit": "MW"}}])
    assert limits(case).thermal_max == approx([0.7 * 4 * 24])


def test_sites_feed_the_reservoirs_of_their_names_and_any_other_is_named(caplog):
    Path("flows.csv").write_text("month,Lake,Laek 2\n" + "".join(f"2000-{month:02},7,1\n" for month in range(1, 13)))
    case = load_case(system(record={"file": "flows.csv", "unit": "hm3"}))
    assert case.record.volumes == {"lake": [7] * 12} and "'Laek 2', so they feed none" in caplog.text


def test_the_power_starter_runs_and_its_study_needs_no_other_file(cli):
    assert cli("new", "mine", "--kind", "power").status == 0
    words = ["--policy", "rule-curve", "--set", "water_values=given", "--runs", 2, "--jobs", 1, "--out", "study"]
    outcome = cli("compare", "mine", *words)
    assert outcome.status == 0 and "warning" not in outcome.err
    shutil.rmtree("mine")
    study = load_study("study")
    assert compare(study.case, "rule-curve", runs=2, jobs=1).runs["total_cost"].equals(study.runs["total_cost"])


@pytest.mark.full_size
def test_new_zealand_in_under_80_lines_beside_its_tables(shared):
    shutil.copytree(shared / "basins" / "new-zealand", "nz", copy_function=shutil.copyfile)
    text = (Path(__file__).parents[2] / "benchmarks" / "new-zealand.toml").read_text("utf-8")
    Path("nz").chmod(0o755)
    Path("nz/short.toml").write_text(text, "utf-8")
    replay = {"inflows": {"model": "historical", "period": [1970, 1979]}, "water_values": "given"}
    long, short = (
        compare(f"nz/{name}.toml", "foresight", years=10, overrides=replay, jobs=1).runs["total_cost"].item()
        for name in ("case", "short")
    )
    assert short == approx(long, rel=0.01) and text.count("\n") < 80


@pytest.mark.parametrize(("value", "warned"), [(300, True), ("300 MW", False), (0, False)])
def test_a_plain_number_that_replaces_a_quantity_is_warned_of(caplog, value, warned):
    load_case(system(), {"thermals.gas.max": value})
    assert ("was in MW" in caplog.text) == warned
