"""Ponds, batteries, outlets, travel time and quotas on fuel, each against a hand solution."""

import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from hydroroll import Decision, InputError, Policy, RunError, check, compare, load_case, plan, simulate, values
from tests.cases import PLANNERS, YEAR, basin, grid, levels, run, town

UNITS = {"water": "hm3", "energy": "GWh", "cost": "k$"}
ALL = [*PLANNERS, "long-run:iterations=8"]


def close(expected):
    return approx(expected, rel=1e-4, abs=1e-3)


def year(case, policy, **overrides):
    return simulate(case, policy, levels="1", overrides=overrides, jobs=1).runs.iloc[0]


def two_blocks(**tables):
    """A peaker at 150 runs in the peak, and a base unit at 30 has room at night."""
    units = [{"name": "base", "max": "800 MW", "cost": 30}, {"name": "peaker", "max": "400 MW", "cost": 150}]
    demand = {"peak": "1000 MW", "night": "500 MW"}
    case = {"units": UNITS, "blocks": {"peak": 0.4, "night": 0.6}, "buses": [grid(demand, 3000)], "thermals": units}
    return basin(**case | tables)


WITHOUT_STORAGE = 8.76 * (0.4 * (800 * 30 + 200 * 150) + 0.6 * 500 * 30)


@pytest.mark.parametrize("policy", ALL)
@pytest.mark.parametrize("pond", [0, 0.1])
@pytest.mark.thorough
def test_a_pumped_store_shifts_its_pond_once_a_day(policy, pond):
    upper = {"name": "upper", "initial": 0, "max": pond, "capacity": "100 MW", "efficiency": 1, "flows_to": "lake"}
    pump = {"name": "pump", "from": "lake", "to": "upper", "max": 58.4, "energy": 1.25}
    case = two_blocks(reservoirs=[upper, {"name": "lake", "initial": 1000, "max": 2000}], canals=[pump])
    assert year(case, policy)["operating_cost"] == close(WITHOUT_STORAGE - pond * 365 * (150 - 1.25 * 30))


@pytest.mark.parametrize("policy", [*ALL, "rule-curve"])
@pytest.mark.thorough
def test_a_battery_shifts_its_energy_once_a_day(policy):
    case = two_blocks(batteries=[{"name": "cell", "power": "100 MW", "energy": "400 MWh", "efficiency": "80%"}])
    assert year(case, policy)["total_cost"] == close(WITHOUT_STORAGE - 0.4 * 365 * (150 - 30 / 0.8))


def test_a_battery_keeps_to_its_power_and_to_the_cycle():
    case = two_blocks(batteries=[{"name": "cell", "power": "20 MW", "energy": "400 MWh", "efficiency": 0.8}])
    saved = WITHOUT_STORAGE - np.array([year(case, "myopic", block_cycle=c)["total_cost"] for c in ("day", "week")])
    assert saved / (150 - 30 / 0.8) == close([20 * 8.76 * 0.4, 0.4 * 365 / 7])


def steady_river(**plant):
    """It makes 40 MW on average."""
    plant |= {"name": "lake", "run_of_river": True, "capacity": "100 MW", "efficiency": "1 MW/(m3/s)"}
    return two_blocks(reservoirs=[plant], inflows={"seasons": [{"months": YEAR, "local": {"lake": [40, "m3/s"]}}]})


@pytest.mark.parametrize("policy", ["myopic", "deterministic", "foresight", "rule-curve"])
@pytest.mark.parametrize(("pondage", "in_the_peak"), [(0, 40), (0.3456, 50), (None, 100)])
def test_pondage_is_what_a_run_of_river_plant_can_move_into_the_peak(policy, pondage, in_the_peak):
    """10 m³/s for the peak's 9.6 hours are 0.3456 hm³."""
    saved = 8.76 * (40 * 30 + 0.4 * in_the_peak * (150 - 30))
    assert year(steady_river(pondage=pondage), policy)["total_cost"] == close(WITHOUT_STORAGE - saved)


def test_a_plant_without_a_pond_follows_the_peaking_of_the_lake_above():
    case = steady_river(pondage=0)
    above = {"name": "top", "initial": 50, "max": 100, "capacity": "100 MW", "efficiency": "1 MW/(m3/s)"}
    case["reservoirs"].append(above | {"flows_to": "lake", "end_value": 50})
    case["inflows"]["seasons"][0]["local"] = {"top": [40, "m3/s"]}
    assert year(case, "foresight")["total_cost"] == close(WITHOUT_STORAGE - 8.76 * 80 * 150)


class Fixed(Policy):
    def __init__(self, **amounts):
        self.amounts = amounts

    def decide(self, now):
        return Decision(**self.amounts)


def test_the_referee_refuses_more_than_a_pond_or_a_battery_holds():
    with pytest.raises(RunError, match="lake: the load blocks shift more water than it holds"):
        year(steady_river(pondage=0), Fixed(turbined=[90], by_block={"lake/peak": 25}))
    case = two_blocks(batteries=[{"name": "cell", "power": 100, "energy": 1, "efficiency": 0.8}])
    with pytest.raises(RunError, match="cell: it gives more than it holds by 2"):
        year(case, Fixed(thermal={"base/night": 10}, charged={"cell/night": 10}, discharged={"cell/peak": 10}))


def test_check_says_how_much_peak_capacity_has_no_pond():
    assert "10% of the peak load" in str(check(steady_river()))
    assert "pondage" not in str(check(steady_river(pondage=0)))


def with_outlets(points, **lake):
    below = {"name": "weir", "run_of_river": True}
    lake = {
        "name": "lake",
        "initial": 100,
        "max": 100,
        "flows_to": "weir",
        "release_max": {"by_storage": points},
    } | lake
    return basin(reservoirs=[lake, below], cities=[town(50, sources=["weir"])])


@pytest.mark.parametrize("policy", [*PLANNERS, "rule-curve:trigger=0"])
def test_a_release_limit_is_read_at_the_months_mean_storage(policy):
    """r = 0.2 (s − r / 2)"""
    ledger, totals = run(with_outlets([[0, 0], [100, 20]]), policy, [[0, 0]] * 3)
    assert list(ledger["lake", "spilled"]) == close([100 / 5.5 * (9 / 11) ** month for month in range(3)])
    assert not totals["violations"]


def test_outlets_take_elevations_and_rates_and_let_a_flood_pass():
    points = [[{"elevation": 10}, 0], [{"elevation": 20}, "10 m3/s"]]
    case = with_outlets(points, elevations=[[10, 0], [20, 100]]) | {"units": UNITS}
    ledger, totals = run(case, "myopic", [[40, 0]])
    assert (ledger["lake", "spilled"][0], ledger["lake", "above_release_max"][0]) == close((40, 40 - 26.784))
    assert totals["avoidable_violations"] == 0


@pytest.mark.parametrize("policy", ["myopic", "deterministic"])
def test_outlets_that_are_not_concave_hold_all_the_same(policy, caplog):
    """r = 0.4 (s − r / 2 − 50)"""
    case = with_outlets([[0, 0], [50, 0], [100, 20]])
    ledger, totals = run(case, policy, [[0, 0]] * 2)
    assert list(ledger["lake", "spilled"]) == close([50 / 3, 100 / 9]) and "is not concave" in caplog.text
    assert run(case, "foresight", [[0, 0]] * 2)[1]["total_cost"] == close(totals["total_cost"])


def slow_river(months, in_transit=0, **lake):
    lake |= {"name": "lake", "initial": 100, "max": 200, "flows_to": "weir"}
    lake |= {"travel_months": months, "in_transit": in_transit}
    return basin(reservoirs=[lake, {"name": "weir", "run_of_river": True}], cities=[town(sources=["weir"])])


@pytest.mark.parametrize(
    ("months", "in_transit", "arriving"), [(2, [3, 4], [3, 4, 8, 8]), (1.25, 5, [4, 7, 8, 8]), (0.25, 0, [6, 8, 8, 8])]
)
def test_water_arrives_after_its_travel_time(months, in_transit, arriving):
    ledger, totals = run(slow_river(months, in_transit), Fixed(spilled={"lake": 8}), [[0, 0]] * 4, cut_back=True)
    assert list(ledger["weir", "spilled"]) == close(arriving)
    assert totals["final_storage"] == close(100 - 32 + 8 * months)


@pytest.mark.parametrize("policy", [*ALL[1:], "rule-curve:trigger=0"])
def test_planners_release_ahead_for_a_town_downstream(policy):
    ledger, _ = run(slow_river(2, [10, 6]) | {"inflows": levels(lake=[10])}, policy, [[10, 0]] * 6)
    assert list(ledger["town", "delivered"]) == close([10, 6, 10, 10, 10, 10])


def test_water_on_its_way_is_charged_like_that_where_it_arrives():
    case = slow_river(2, [3, 4], end_value=1)
    case["reservoirs"][1] = {"name": "weir", "initial": 0, "max": 100, "end_value": 5}
    totals = run(case, Fixed(spilled={"lake": 8}), [[0, 0]])[1]
    assert totals["storage_charge"] == close(8 * 1 - 8 * 5)


def test_a_state_says_what_is_on_its_way():
    case, state = slow_river(2) | {"inflows": levels(lake=[10])}, {"month": 3, "storage": {"lake": 50}}
    with pytest.raises(InputError, match=r"in_transit\.lake"):
        plan(case, state | {"inflow": {"lake": 10}}, "deterministic")
    answer = plan(case, state | {"inflow": {"lake": 10}, "in_transit": {"lake": [7, 9]}}, "deterministic").to_dict()
    assert answer["withdrawals"]["town"]["weir"] == close(7) and answer["in_transit"]["lake"] == close([9, 10])


def capped(**quota):
    """Coal saves 40 a unit in the first half of the year, and 10 in the second. The cap allows 80 units."""
    gas = {"name": "gas", "max": 20, "cost": [50] * 6 + [20] * 6}
    units = [{"name": "coal", "max": 20, "cost": 10}, gas]
    quota |= {"name": "carbon", "limit": 40, "thermals": {"coal": 0.5}}
    return basin(buses=[grid(10, 1000)], thermals=units, quotas=[quota])


@pytest.mark.parametrize("policy", ALL)
def test_a_carbon_cap_is_spent_where_it_saves_most(policy):
    totals = year(capped() | {"start_month": 1}, policy)
    assert (totals["total_cost"], totals["quota_use.carbon"]) == close((80 * 10 + 40 * 20, 40))


@pytest.mark.parametrize("policy", ["myopic:quota=pro-rata", "rule-curve"])
def test_a_carbon_cap_is_rationed(policy):
    assert list(run(capped(), policy, [0] * 12)[0]["coal", "output"]) == close([80 / 12] * 12)


def test_a_carbon_cap_has_a_price_and_carries_over():
    assert plan(capped(), {"month": 1, "storage": {"lake": 0}}, "exact:near=0").to_dict()["quota_price"] == close(
        {"carbon": 10 / 0.5}
    )
    case = capped(carry_over={"share": 1}) | {"start_year": 2030}
    case["thermals"][1]["cost"] = {"2030": 20, "2031": 50}
    ledger, totals = run(case, "foresight", [0] * 24)
    assert ledger["carbon", "carried"][12] == close(20) and totals["total_cost"] == close(160 * 10 + 80 * 20)


def test_a_spent_quota_stops_its_unit():
    with pytest.raises(RunError, match=r"month 9.*carbon: its use exceeds what is left by 5"):
        year(capped(), Fixed(thermal={"coal": 10}))


@pytest.mark.parametrize("policy", [*PLANNERS, "rule-curve:trigger=0"])
def test_a_canal_can_be_under_a_quota(policy):
    case = basin(cities=[town(sources=["pond"])], canals=[{"name": "ditch", "from": "lake", "to": "pond", "max": 10}])
    case["reservoirs"].append({"name": "pond", "run_of_river": True})
    case |= {"quotas": [{"name": "right", "limit": 90, "canals": ["ditch"]}], "inflows": levels(lake=[20])}
    totals = year(case, policy)
    assert (totals["water_shortage"], totals["quota_use.right"]) == close((30, 90))


@pytest.mark.parametrize(
    ("priorities", "released", "delivered"),
    [({}, 12, 0), ({"lake": 2}, 2, 10), ({"lake": 1}, 9, 3), ({"lake": "priced"}, 0, 10)],
)
def test_rules_can_rank_a_minimum_flow(priorities, released, delivered):
    case = basin({"min_release": 30, "below_min_release": 1}, [12], cities=[town()], rules={"priorities": {"town": 1}})
    case["rules"]["priorities"] |= priorities
    ledger, _ = run(case, "rule-curve", [12])
    assert (ledger["lake", "spilled"][0], ledger["town", "delivered"][0]) == close((released, delivered))


@pytest.mark.parametrize(("price", "released"), [(3, 0), (0.5, 30)])
def test_a_priced_minimum_flow_gets_the_water_that_is_worth_less(price, released):
    rules = {"priorities": {"lake": "priced"}, "zones": [{"levels": [{"water_price": price}]}]}
    case = basin({"initial": 80, "min_release": 30, "below_min_release": 1}, rules=rules)
    assert run(case, "rule-curve", [0])[0]["lake", "spilled"][0] == close(released)


def test_a_junior_may_take_what_its_return_flow_gives_back_to_a_senior():
    case = basin({"flows_to": "weir"}, rules={"priorities": {"town": 1, "farms": 2}})
    case["reservoirs"].append({"name": "weir", "run_of_river": True})
    case["cities"] = [town(name="farms", returns_to={"weir": 0.25}), town(7, sources=["weir"])]
    assert run(case, "rule-curve", [[10, 0]])[0]["farms", "delivered"][0] == close(4)


def test_rounding_delays_no_restriction():
    ban = {"name": "ban", "reservoirs": ["lake"], "below": 0.7, "cuts": {"town": 0.5}}
    case = basin({"initial": 1}, cities=[town(0.1)], rules={"restrictions": [ban]})
    assert list(run(case, "rule-curve", [0] * 4)[0]["town", "shortage"]) == close([0, 0, 0, 0.05])


def test_a_plant_that_is_not_built_yet_adds_nothing_to_stored_energy_or_its_price():
    case = basin({"initial": 90, "turbine_max": 30, "efficiency": 1, "flows_to": "weir"}, start_year=2025)
    case["reservoirs"].append({"name": "weir", "run_of_river": True, "efficiency": 1})
    case["reservoirs"][1]["turbine_max"] = {"2025": 0, "2045": 30}
    case |= {"buses": [grid(20)], "thermals": [{"name": "gas", "max": 50, "cost": 20}]}
    totals = run(case | {"rules": {"zones": [{"levels": [{"energy_price": 15}]}]}}, "rule-curve", [[0, 0]])[1]
    assert (totals["total_cost"], totals["final_stored_energy"]) == close((0, 70))


def test_the_first_months_values_are_its_own():
    case = basin({"initial": 50, "turbine_max": 100, "efficiency": 1}, [10], buses=[grid(20, 1000)], start_year=2025)
    case["thermals"] = [{"name": "gas", "max": 50, "cost": {"2025": 50, "2026": 10}}]
    assert list(values(case, jobs=1).tables["water"].query("month == 1")["value"]) == close([50] * 11)


@pytest.mark.parametrize(
    ("remembered", "delivered"),
    [({}, 7), ({"in_force": []}, 10), ({"in_force": ["tier"]}, 7), ({"storage_judged": {"lake": 110}}, 10)],
)
def test_a_state_says_what_the_rules_remember(remembered, delivered, caplog):
    tier = {"name": "tier", "reservoirs": ["lake"], "below": 100, "judged_in": 1, "cuts": {"town": 0.3}}
    case = basin({"max": 200}, cities=[town()], rules={"restrictions": [tier]})
    answer = plan(case, {"month": 7, "storage": {"lake": 80}} | remembered, "rule-curve").to_dict()
    assert answer["withdrawals"]["town"]["lake"] == close(delivered)
    assert ("whether 'tier' is in force" in caplog.text) == (not remembered)


def test_any_load_that_is_shed_fails_the_month():
    case = basin(buses=[grid(100)], thermals=[{"name": "gas", "max": 99, "cost": 1}], cities=[town()], inflow=[9.5])
    usual, asked = (simulate(case, "myopic", levels="1", failure_threshold=t).summary.iloc[0] for t in (None, "2%"))
    assert (usual["power_failed_share"], usual["water_failed_share"]) == (1, 0)
    assert (asked["power_failed_share"], asked["water_failed_share"]) == (0, 1)


def test_energy_that_only_the_relaxation_makes_is_shown_as_such():
    lake = {"initial": 60, "turbine_max": 80, "efficiency": 1, "head_factor": [[0, 0.2], [100, 1]], "flows_to": "low"}
    case = basin(lake, [12], buses=[grid(60)])
    case["reservoirs"].append(lake | {"name": "low", "max": 100, "flows_to": {}})
    result = compare(case, ["myopic", "foresight"], runs=1, jobs=1)
    ledger = result.ledger("foresight").pivot_table(index="step", columns=["name", "variable"], values="value")["low"]
    mean_storage = (ledger["storage"] + ledger["storage"].shift(fill_value=60)) / 2
    assert list(ledger["energy"]) == close(list(ledger["turbined"] * (0.2 + 0.008 * mean_storage)))
    relaxed = result.summary.loc["foresight"]
    assert 0 < relaxed["relaxed_worth"] <= 100 * relaxed["relaxed_energy"]
    assert "that its own flows do not make" in str(result)


def test_the_first_screen_says_what_the_winner_makes_worse():
    case = basin({"min_release": 4, "below_min_release": 1}, [10], cities=[town(10, 5)])
    result = compare(case | {"rules": {"priorities": {"town": 1}}}, ["rule-curve", "myopic"], runs=2, years=2, jobs=1)
    assert "It misses more of the minimum flows: 48 a year, against 0." in str(result)
    assert "What it makes worse" in result.report("page.html").read_text("utf-8")


def test_the_details_give_each_plants_output_and_each_lines_congestion():
    line = {"from": "far", "to": "grid", "max": [5] * 3 + [20] * 9}
    case = basin(buses=[grid(), grid(0, name="far")], lines=[line])
    result = compare(case | {"thermals": [{"name": "gas", "bus": "far", "max": 50, "cost": 1}]}, "myopic", runs=1)
    figures = result.to_dict()["policies"]["myopic"]
    assert (figures["output"], figures["congestion"]) == (close({"gas": 105}), close({"far->grid": 0.25}))
    assert "Hours in which a line is full" in str(result.details())


def test_energy_that_would_go_round_a_loop_at_a_negative_price_gets_a_warning(caplog):
    lines = [{"from": "grid", "to": "far", "max": 100, "loss": 0.1, "both_ways": True}]
    pool = {"name": "pool", "bus": "grid", "buy_price": -5, "buy_max": 50}
    load_case(basin(buses=[grid(), grid(0, name="far")], lines=lines, markets=[pool]))
    assert "round a loop through" in caplog.text


def test_the_reference_cases_give_their_right_values(shared, cli, monkeypatch):
    monkeypatch.chdir(shared / "faults" / "planning")
    for fault in json.loads(Path("cases.json").read_text("utf-8")):
        outcome = cli(*fault["arguments"], "--json", "--jobs", 1)
        if not (fault["message_is_enough"] and "warning" in outcome.err):
            assert outcome.json()["policies"].popitem()[1][fault["key"]] == close(fault["right"]), fault["name"]
