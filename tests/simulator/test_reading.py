"""Results in their readers' terms: costs said aloud, energy, one screen, and no straw man."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from hydroroll import Decision, Policy, Setting, compare, load_case, plan, simulate, values
from simulator.measures.wording import money
from simulator.report.diagram import positions, rivers_of
from tests.cases import basin, grid, levels, town, village, write_toml
from tests.policies.test_large_systems import two_rivers


@pytest.mark.parametrize(
    ("value", "unit", "said"),
    [
        (18_669_905, "k$", "$18.7 billion"),
        (999_700, "k$", "$1 billion"),
        (-548.645, "kR$", "-R$549,000"),
        (1.5, "MEUR", "€1.5 million"),
        (2e6, "CHF", "2 million CHF"),
        (1234.5, "points", "1,234 points"),
    ],
)
def test_money_is_said_aloud(value, unit, said):
    assert money(value, unit) == said


@pytest.mark.parametrize("discount", [1, 0.99])
def test_a_long_run_is_said_per_year(discount):
    case = basin({"max": 0}, cities=[town(10, 1000)], units={"cost": "k$"}, discount=discount)
    assert "costs $120 million a year" in simulate(case, "myopic", levels="1", years=7, jobs=1).finding
    assert "a year" not in simulate(case, "myopic", levels="1", jobs=1).finding


@pytest.mark.thorough
def test_a_policy_from_a_file_is_shown_by_its_class_and_keeps_its_key(cli):
    for folder in ("old", "new"):
        Path(folder).mkdir()
        Path(folder, f"{folder}.py").write_text("from hydroroll import RuleCurve\nclass Mine(RuleCurve): pass")
    words = ["compare", write_toml(village()), "--runs", 2, "--jobs", 1, "--policy", "old/old.py:Mine"]
    assert "Mine costs" in cli(*words).out and "old" not in cli(*words).out.replace("threshold", "")
    assert list(cli(*words, "--json").json()["policies"]) == ["old/old.py:Mine"]
    both = cli(*words, "--policy", "new/new.py:Mine").out
    assert "old.py:Mine" in both and "new.py:Mine" in both and "new/" not in both


@pytest.mark.parametrize("count", [3, 12])
def test_a_comparison_is_one_screen_and_the_rest_is_on_request(count):
    policies = ["foresight", "myopic", *(f"rule-curve:trigger={share}" for share in np.arange(count) / 20)]
    result = compare("yellow-river", policies, runs=4, jobs=1)
    assert len(str(result).splitlines()) <= 45 and "Ranking against" in str(result)
    assert "By city and bus" in result.details() and "By city and bus" not in str(result)


def cascade():
    """A unit in the top lake makes 2 in the north and then 1 in the south. Gas costs 30 in both blocks."""
    top = {"name": "top", "initial": 100, "min": 10, "max": 110, "turbine_max": 4, "efficiency": 2, "flows_to": "low"}
    low = {"name": "low", "initial": 20, "max": 20, "turbine_max": 4, "efficiency": 1, "bus": "south"}
    thermals = [{"name": f"gas {bus}", "bus": bus, "max": 20, "cost": 30} for bus in ("north", "south")]
    return basin(
        reservoirs=[top | {"bus": "north"}, low],
        buses=[grid(20, name="north"), grid({"peak": 15, "rest": 5}, name="south")],
        thermals=thermals,
        blocks={"peak": 0.25, "rest": 0.75},
        inflows=levels(top=[0]),
        units={"water": "hm3", "energy": "GWh", "cost": "M$"},
    )


def test_a_power_system_is_read_in_energy_and_by_whole_buses():
    result = simulate(cascade(), "myopic", inflows=[[0, 0]] * 2, jobs=1)
    mine, figures = result.to_dict()["policies"]["myopic"], result.figures()
    # The top lake ends its months 86 and 82 above its minimum. The south's peak lacks 15 - 1 - 5 of its 20.
    assert mine["stored_energy"] == approx({"north": 84 * 3, "south": 20})
    assert (mine["final_stored_energy"], mine["generation"]["hydro"]) == approx((82 * 3 + 20, 12 * 12))
    assert result.details().index("south (power)") < result.details().index("south/peak (power)")
    assert mine["whole_buses"][1]["delivered_share"] == approx(1 - 9 / 20)
    assert list(figures["stored energy: north"].data[0].y) == approx([86 * 3, 82 * 3])
    assert sum(trace.y[0] for trace in figures["generation"].data) == approx(40)
    curve = figures["price duration: south"].data[0]
    assert np.interp([24, 26], curve.x, curve.y) == approx([100_000, 30_000])  # a quarter of the hours are short
    assert "$/MWh" in figures["price duration"].layout.yaxis.title.text


def test_a_plan_gives_a_bus_one_row_and_its_blocks_on_request():
    answer = plan(cascade(), {"month": 1, "storage": {"top": 100, "low": 20}, "inflow": {"top": 0}}, "myopic")
    [row] = [line.split() for line in str(answer).splitlines() if line.startswith("south")]
    assert row == ["south", "20", "9", "47,500"]  # demand, shortage, and the price by hours in $/MWh
    assert "south/peak" in answer.details() and "south/peak" not in str(answer)


def test_values_are_per_mwh_and_lead_with_the_whole_system():
    # Water is always short of the turbines, so all of it replaces gas.
    overrides = {"buses.south.demand": 20, "reservoirs.*.turbine_max": 8, "inflows": levels(top=[1])}
    answer = values(cascade(), overrides=overrides, jobs=1)
    assert str(answer).startswith("All lakes together: stored energy ($/MWh)")
    assert list(answer.tables["system"].query("share == 0.5")["energy_value"]) == approx([30_000] * 12, rel=1e-3)
    by_water = values(cascade(), overrides=overrides, per="water", reservoirs=["low"], jobs=1)
    assert "low: a unit of water" in str(by_water) and "top:" not in str(by_water)


def test_rivers_that_never_meet_are_drawn_apart_and_a_lake_by_its_size():
    case = two_rivers(12) | {"water_values": "given"}
    basin_ = Setting.of(load_case(case)).basin
    first, second = rivers_of(basin_)
    column, row = positions(basin_, first + second)
    assert column[first].max() < column[second].min() and list(row[first]) == [5, 4, 3, 2, 1, 0]
    marks = {trace.name: trace.marker.size for trace in compare(case, "myopic", runs=1).figures()["basin"].data[1:]}
    assert min(marks["reservoir"]) > 3 * max(marks["weir or run-of-river plant"])


class Wasteful(Policy):
    def decide(self, now):
        water = now.storage["lake"] + now.inflow["lake"]
        return Decision(spilled={"lake": water / 2}, withdrawals={"town": min(water / 2, 6)})


@pytest.mark.parametrize(
    ("baseline", "rules", "words"),
    [
        ("rule-curve", None, "no rules to follow in this case. Write today's rules"),
        ("myopic", {"priorities": {"town": 1}}, "only one step ahead. Take rule-curve"),
        (Wasteful(), None, "lets water go"),
        ("rule-curve", {"priorities": {"farms": 1}}, ""),
    ],
)
def test_a_saving_against_a_straw_man_is_called_one(baseline, rules, words):
    case = basin({"initial": 60}, [9], cities=[town(10, 1, 1)], quotas=[{"name": "q", "limit": 100}], rules=rules)
    case["cities"].append(town(2, 0, 0.1, "farms"))
    finding = compare(case, [baseline, "deterministic"], runs=2, jobs=1).finding
    assert finding.startswith("deterministic is the cheapest") and words in finding
    assert ("not one against real operation" in finding) == bool(words)
