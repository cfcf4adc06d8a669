import codecs
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scenarios import Case, City, Cost, Inflows, InputError, Reservoir, Season, load_case
from scenarios.case.system.basin import Basin
from tests.cases import YEAR, basin, grid, town, village, write_toml
from tests.random_basins import random_basin, seeds


def problems(case, overrides=None):
    with pytest.raises(InputError) as error:
        load_case(case, overrides)
    return error.value.problems


@pytest.mark.parametrize("command", ["check", "compare", "stress", "audit", "train"])
def test_every_problem_is_listed_at_once(cli, command):
    case = basin(
        reservoirs=[
            {"name": "lake", "initial": 500, "max": 100, "flows_to": {"pond": 0.7}, "turbine_mxa": 3},
            {"name": "pond", "initial": float("nan"), "max": 5, "flows_to": {"lake": 1}},
        ],
        cities=[town(quadratic=-1, sources=["laek"]), town([1, 2])],
        inflows={"seasons": [{"months": YEAR[:10], "probabilities": [0.5, 0.4], "local": {"lake": [1, 2]}}]},
    )
    outcome = cli(command, write_toml(case))
    assert (outcome.status, outcome.out) == (2, "")
    assert all(line.startswith("error: case.toml: ") for line in outcome.err.splitlines())
    for expected in (
        "reservoirs.lake.turbine_mxa: unknown key. Did you mean 'turbine_max'?",
        "reservoirs.lake.initial: 500 is above max (100)",
        "reservoirs.lake.flows_to: the shares sum to 0.7",
        "reservoirs.pond.initial: nan is not a finite number",
        "water runs in a loop",
        "cities.town.shortage_cost.quadratic: -1 is negative, so the cost is not convex",
        "cities.town.sources: there is no reservoir 'laek'. Did you mean 'lake'?",
        "cities.town.demand: has 2 values",
        "the name 'town' is a duplicate",
        "probabilities sum to 0.9",
        "months 11, 12 are missing",
    ):
        assert expected in outcome.err


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        (basin({"target": 5}), "penalties.below_target: is missing"),
        (basin({"min_release": 5}), "penalties.below_min_release: is missing"),
        (basin({"min": [0] * 11 + [101]}), "101 is above max (100) in month 12"),
        (basin({"max": True}), "is not a number"),
        (basin({"turbine_curve": [[1, 1], [2, 5]]}), "is not concave"),
        (basin({"turbine_max": 1, "efficiency": 1}, buses=[grid(name="a"), grid(name="b")]), "lake.bus: is missing"),
        (basin(cities=[town(returns_to={"lake": 0.5})]), "loop: lake -> lake"),
        (basin(quotas=[{"name": "q", "limit": 5, "year_starts": 7}]), "quotas.q.used: is missing"),
        (basin(buses=[{"name": "b", "demand": 5}]), "buses.b.shortage_cost: is missing"),
        (basin(buses=[{"name": "b", "demand": 5, "shortage_cost": "dear"}]), "is not a number"),
        (
            basin(buses=[{"name": "b", "shortage_tiers": [{"share": 0.5, "cost": {"linear": c}} for c in (9, 3)]}]),
            "not convex",
        ),
        (basin(buses=[grid()], lines=[{"from": "grid", "to": "gird", "max": 1}]), "Did you mean 'grid'?"),
        (basin(inflows={"model": "par"}), "a [record] to fit"),
        (basin(format=2), "Upgrade hydroroll"),
        (basin(reservoirs=[{"name": f"r{n}"} for n in range(1001)]), "more than the limit of 1000"),
    ],
)
def test_a_problem_is_named(case, expected):
    [problem] = problems(case)
    assert expected in problem


@settings(max_examples=300)
@given(seeds, st.randoms(use_true_random=False))
def test_no_mangled_case_gives_anything_but_an_input_error(seed, random):
    node = case = random_basin(seed, harsh=True)
    while True:
        key = random.choice(list(node) if isinstance(node, dict) else range(len(node)))
        if not (isinstance(node[key], dict | list) and node[key] and random.random() < 0.85):
            break
        node = node[key]
    node[key] = random.choice([None, "text", "3", -1, 0, 1e400, [], {}, [[]], [{}], ["x"], {"x": "y"}, True, 10**40])
    try:
        assert Basin(load_case(case)).reservoirs
    except InputError as error:
        assert error.problems


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le"])
def test_a_case_reads_the_same_however_it_is_saved(encoding):
    text = Path(write_toml(basin(cities=[town(name="西安")]))).read_text("utf-8")
    Path("saved.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_case("saved.toml") == load_case("case.toml")


def test_a_legacy_code_page_may_not_rename_an_element():
    text = Path(write_toml(basin())).read_text()
    Path("case.toml").write_bytes(f"# año\n{text}".encode("latin-1"))
    assert load_case("case.toml").name == "test"
    Path("case.toml").write_bytes(text.replace('"test"', '"año"').encode("latin-1"))
    assert "Save the file as UTF-8" in problems("case.toml")[0]
    Path("case.toml").write_bytes(codecs.BOM_UTF8 + b"name = unquoted")
    assert "line 1" in problems("case.toml")[0] or "end of document" in problems("case.toml")[0]


def test_overrides_reach_any_value():
    case = basin(cities=[town(name="St. John"), town()])
    changes = {
        "cities.St. John.demand": 3,
        "cities.*.shortage_cost.linear": 7,
        "inflows.seasons.1.local.lake": [4],
        "units.water": "hm3",
    }
    loaded = load_case(case, changes)
    assert [(city.demand, city.shortage_cost.linear) for city in loaded.cities] == [(3, 7), (10, 7)]
    assert (loaded.inflows.seasons[0].local, loaded.units.water) == ({"lake": [4]}, "hm3")
    assert "Did you mean 'licence'?" in problems(village(), {"quotas.license.limit": 1})[0]
    assert "Did you mean 'limit'?" in problems(village(), {"quotas.licence.limt": 1})[0]
    assert "Did you mean 'yellow-river'?" in problems("yelow-river")[0]


def test_python_objects_make_the_same_case():
    objects = Case(
        name="test",
        reservoirs=[Reservoir(name="lake", initial=0, max=100)],
        cities=[City(name="town", sources=["lake"], demand=10, shortage_cost=Cost(linear=5))],
        inflows=Inflows(seasons=[Season(months=YEAR, local={"lake": [0]})]),
    )
    assert load_case(objects) == load_case(basin(cities=[town()]))


@pytest.mark.parametrize("name", ["yellow-river", "yellow-river-tables"])
def test_bundled_cases_have_the_reference_figures(shared, name):
    assert load_case(name) == load_case(shared / "cases" / f"{name}.toml")


MONTHS = "Jan Feb Mär Apr Mai Jun Jul Aug Sep Okt Nov Dez".split()
DEMAND = [month + 0.5 for month in YEAR]


@pytest.mark.parametrize(
    "text",
    [
        "Bedarf\n\nMonat;other;town\n"
        + "".join(f"{MONTHS[m - 1]};1;{m},5\n" for m in YEAR[9:] + YEAR[:9])
        + "Summe;12;84\n",
        "month,town\n" + "".join(f"{m},{m}.5\n" for m in reversed(YEAR)),
        "".join(f"{m}.5\n" for m in YEAR),
        "city," + ",".join(MONTHS) + "\nother" + ",1" * 12 + "\ntown," + ",".join(map(str, DEMAND)),
    ],
)
def test_monthly_values_come_from_tables(text):
    Path("demand.csv").write_text(text, "cp1252")
    assert load_case(write_toml(basin(cities=[town({"file": "demand.csv"})]))).cities[0].demand == DEMAND


def test_monthly_values_come_from_a_workbook():
    book = openpyxl.Workbook()
    for row in [("month", "need"), *zip(YEAR, DEMAND, strict=True)]:
        book.active.append(row)
    book.save("demand.xlsx")
    assert load_case(basin(cities=[town({"file": "demand.xlsx", "column": "need"})])).cities[0].demand == DEMAND
    [problem] = problems(basin(cities=[town({"file": "demand.xlsx", "column": "nead"})]))
    assert "cities.town.demand: demand.xlsx" in problem
    assert "Did you mean 'need'?" in problem


def test_a_table_with_a_month_missing_is_refused():
    Path("demand.csv").write_text("month,town\n" + "".join(f"{m},5\n" for m in YEAR if m != 4))
    assert "months 4 are missing" in problems(basin(cities=[town({"file": "demand.csv"})]))[0]


@pytest.mark.parametrize(
    "text",
    ["year,town\n2030,4\n2031,5\n", "town;Year\n4;2030\n5;2031\n", "Details,Values\nyear,town\n2030,4\n2031,5\n"],
)
def test_yearly_values_come_from_tables(text):
    Path("need.csv").write_text(text)
    assert load_case(basin(cities=[town({"file": "need.csv"})], start_year=2030)).cities[0].demand == {
        "2030": 4,
        "2031": 5,
    }


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("year,town\n2030,4\n2031,\n2032,5\n", "line 3: 'town' has no value"),
        ("year,town\n2030,4\n,3\n2032,5\n", "line 3: the row has no year"),
        ("date,town\n" + "".join(f"01/{m:02}/{y},4\n" for y in (2030, 2031) for m in YEAR), "is ambiguous"),
    ],
)
def test_a_flaw_in_a_table_of_changing_values_is_named(text, words):
    Path("need.csv").write_text(text)
    assert words in problems(basin(cities=[town({"file": "need.csv"})], start_year=2030))[0]


def test_a_spreadsheets_error_is_no_comment():
    Path("lake.csv").write_text("elevation,storage,area\n#DIV/0!,0,0\n20,50,1\n30,500,2\n")
    overrides = {"reservoirs.1.elevations": {"file": "lake.csv"}}
    with pytest.raises(InputError, match="line 2: 'elevation' has no value"):
        load_case(basin(), overrides)
