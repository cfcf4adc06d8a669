"""Rules use the water that is really there, and no executed month breaks a physical limit. Answers are by hand."""

import numpy as np
import pytest
from pytest import approx

from hydroroll import check, compare, simulate
from tests.cases import basin, grid, levels, run, town
from tests.random_basins import extended, random_basin, with_exogenous

WEIR = {"name": "weir", "run_of_river": True}
RULES = [{}, {"priorities": {"town": 1}}, {"zones": [{"levels": [{"priority": 1}]}]}]


def test_without_rules_the_lakes_above_share_a_minimum_flow_further_down():
    """The weir needs 6 and gets 1 by itself. The lakes hold 90 and 30, so they give 3.75 and 1.25."""
    lakes = [{"name": name, "initial": held, "max": 100, "flows_to": "ford"} for name, held in (("a", 90), ("b", 30))]
    below = [WEIR | {"name": "ford", "flows_to": "weir"}, WEIR | {"min_release": 6, "below_min_release": 100}]
    case = basin(reservoirs=lakes + below) | {"inflows": levels(weir=[1])}
    ledger, totals = run(case, "rule-curve", [[0, 0, 0, 1]] * 12)
    assert (ledger["a", "spilled"][0], ledger["b", "spilled"][0]) == approx((3.75, 1.25))
    assert totals["missed_minimum_flow"] == 0 and totals["final_storage"] == approx(120 - 12 * 5)


@pytest.mark.parametrize("rules", RULES, ids=["none", "priorities", "zones"])
def test_what_arrives_late_serves_the_intake_and_then_the_turbine(rules):
    """Ten arrive a month after they flowed in. The town takes four of them, and the plant the other six."""
    upper = {"name": "upper", "run_of_river": True, "flows_to": "weir"}
    reservoirs = [upper | {"travel_months": 1, "in_transit": 0}, WEIR | {"turbine_max": 20, "efficiency": 1}]
    case = basin(reservoirs=[*reservoirs, {"name": "lake", "initial": 0, "max": 1}], rules=rules, buses=[grid(100)])
    ledger, _ = run(case | {"cities": [town(4, sources=["weir"])]}, "rule-curve", [[10, 0, 0, 0], [0, 0, 0, 0]] * 2)
    assert list(ledger["town", "delivered"]) == approx([0, 4, 0, 4], abs=1e-6)
    assert list(ledger["weir", "turbined"]) == approx([0, 6, 0, 6], abs=1e-6)


def test_too_little_that_arrives_goes_to_the_first_in_priority():
    upper = {"name": "lake", "initial": 100, "max": 100, "flows_to": "weir", "travel_months": 1, "in_transit": 5}
    cities = [town(4, name=name, sources=["weir"]) for name in ("junior", "senior")]
    case = basin(reservoirs=[upper, WEIR], cities=cities, rules={"priorities": {"senior": 1, "junior": 2}})
    ledger, _ = run(case, "rule-curve", np.zeros((2, 3)))
    assert list(ledger["senior", "delivered"]) == approx([4, 4]) and list(ledger["junior", "delivered"]) == [1, 4]


def with_an_outlet(points):
    lake = {"name": "lake", "initial": 100, "max": 100, "flows_to": "weir", "release_max": {"by_storage": points}}
    return basin(reservoirs=[lake, WEIR], cities=[town(90, sources=["weir"])])


@pytest.mark.parametrize("policy", ["myopic", "rule-curve:trigger=0", "deterministic", "foresight"])
def test_an_outlet_never_drains_a_lake_below_its_sill(policy):
    ledger, _ = run(with_an_outlet([[0, 0], [50, 0], [100, 400]]), policy, np.zeros((3, 2)))
    assert ledger["lake", "storage"].min() == approx(50, abs=1e-4)


def test_a_falling_lake_stops_where_its_outlet_passes_what_flows_in():
    """Each unit above the sill passes 8, so an inflow of 16 keeps it at 52."""
    ledger, _ = run(with_an_outlet([[0, 0], [50, 0], [100, 400]]), "myopic", [[16, 0]] * 3)
    assert list(ledger["lake", "storage"]) == approx([52] * 3)


def capped(limit):
    """Coal must make 4 a month, which uses 96 of the quota in a year.

    Beyond that it saves 9 for each 2 of the quota.
    """
    thermals = [{"name": "coal", "min": 4, "max": 10, "cost": 1}, {"name": "gas", "max": 10, "cost": 10}]
    return basin(buses=[grid(10)], thermals=thermals, quotas=[{"name": "cap", "limit": limit, "thermals": {"coal": 2}}])


@pytest.mark.parametrize("policy", ["foresight", "myopic", "rule-curve", "deterministic", "nsddp:near=1,replan"])
def test_a_quota_sets_aside_what_its_units_must_burn(policy):
    totals = simulate(capped(120), policy, levels=[1], jobs=1).runs.iloc[0]
    assert (totals["quota_use.cap"], totals["violations"]) == (approx(120), 0)
    assert totals["total_cost"] == approx(60 * 1 + 60 * 10, rel=1e-6)


@pytest.mark.parametrize("policy", ["foresight", "myopic", "rule-curve", "deterministic"])
def test_a_quota_below_what_its_units_must_burn_is_a_violation(policy):
    """The quota of 80 lasts for ten months."""
    totals = simulate(capped(80), policy, levels=[1], jobs=1).runs.iloc[0]
    assert (totals["quota_use.cap"], totals["violations"]) == (approx(96), 2)
    assert "less than the 96" in check(capped(80)).to_dict()["warnings"][0]


def harsh(seed):
    return with_exogenous(extended(random_basin(seed, harsh=True), seed, 0.8), seed) | {"discount": 0.99}


def test_foresight_is_possible_with_head_load_blocks_and_a_pond():
    runs = simulate(harsh(7002), "foresight", seed=5, years=2, run=2, jobs=1).runs
    assert runs["cut_backs"].item() == 0 and runs["relaxed_months"].item() > 0


@pytest.mark.parametrize("case", [harsh(7008), random_basin(7008, harsh=True)], ids=["search", "emptying"])
@pytest.mark.thorough
def test_a_unit_that_is_never_used_does_not_change_foresight(case):
    more = case | {"thermals": [*case["thermals"], {"name": "idle", "bus": "b0", "max": 5, "cost": 1e4}]}
    one, other = (compare(each, "foresight", seed=5, years=2, runs=2, jobs=1).runs for each in (case, more))
    assert list(other["total_cost"]) == approx(list(one["total_cost"]), rel=1e-5)
