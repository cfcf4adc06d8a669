"""Where the model meets its edges. Each answer is worked out in its comment."""

import numpy as np
import pytest
from pytest import approx

from hydroroll import Decision, Policy, RunError, compare, plan, simulate, stress, sweep
from tests.cases import YEAR, basin, by_month, grid, levels, run, town
from tests.marks import thorough

PLANNERS = ["deterministic", "nsddp:near=1,replan", thorough("exact:near=0")]
# These cases have one inflow level, so a small tree is as exact as a large one.
TRAINED = [thorough("nsddp:near=1,iterations=48"), thorough("long-run")]
every_planner = pytest.mark.parametrize("policy", [*PLANNERS, "foresight", thorough("nsddp:near=1")])
every_optimiser = pytest.mark.parametrize("policy", [*PLANNERS, "foresight", "myopic", *TRAINED])


def year(case, policy, **options):
    result = compare(case, policy, runs=1, jobs=1, **options)
    return by_month(result.ledger()), result.runs.iloc[0]


def cost(case, policy, **options):
    return year(case, policy, **options)[1].total_cost


def monthly(**inflows):
    return {
        "seasons": [{"months": [m], "local": {name: [values[m - 1]] for name, values in inflows.items()}} for m in YEAR]
    }


@every_optimiser
def test_ties_serve_now_and_in_equal_shares(policy):
    # 60 + 96 meet 240 of demand: five full months, then 8 a month, shared 1 : 3 whether or not it passes a dam.
    reservoirs = [
        {"name": "lake", "initial": 60, "max": 200, "flows_to": {"weir": 1}},
        {"name": "weir", "run_of_river": True},
    ]
    case = basin(inflow=[8], reservoirs=reservoirs, cities=[town(5, name="A"), town(15, name="B", sources=["weir"])])
    ledger, totals = year(case, policy)
    assert (totals.total_cost, ledger["A", "shortage"].sum(), ledger["B", "shortage"].sum()) == approx(
        (420, 21, 63), abs=0.02
    )
    assert policy == "foresight" or ledger["B", "shortage"][:5].max() < 1e-3


@every_planner
@pytest.mark.parametrize("limit", [240, 1e6, float("inf")])
def test_a_quota_that_cannot_bind_changes_nothing(policy, limit):
    # 120 in July is spread over twelve months of 20.
    case = basin(
        {"max": 120}, cities=[town(20, 0, 1)], start_month=7, quotas=[{"name": "q", "limit": limit, "used": 0}]
    )
    assert cost(case | {"inflows": monthly(lake=[0] * 6 + [120] + [0] * 5)}, policy) == approx(1200, abs=0.1)


@every_optimiser
@pytest.mark.parametrize(
    "farm", [[], [town(1, 2000, name="farm", sources=["pan"]) | {"demand": [0] * 5 + [1] * 3 + [0] * 4}]]
)
def test_nobody_goes_without_to_feed_an_empty_lake(policy, farm):
    # The pan loses 20 a summer month before the farm gets its 1, which would cost the town 21,000.
    pan = {"name": "pan", "initial": 0, "max": 50, "evaporation": {"base": [0] * 5 + [20] * 3 + [0] * 4}}
    lake = {"name": "lake", "initial": 0, "max": 100, "flows_to": {"pan": 1}}
    ledger, totals = year(basin(inflow=[10], reservoirs=[lake, pan], cities=[town(10, 1000), *farm]), policy)
    assert (totals.total_cost, totals.violations, totals.relaxed_months) == approx((6000 * len(farm), 0, 0), abs=0.01)
    assert ledger["pan", "evaporated"].sum() == approx(0, abs=1e-6)


@every_optimiser
def test_evaporated_water_never_comes_back(policy):
    # 100 - 12 × 5 is left for December.
    case = basin({"initial": 100, "evaporation": {"base": 5}}, cities=[town([0] * 11 + [100], 6)])
    assert tuple(year(case, policy)[1][["total_cost", "relaxed_months"]]) == approx((360, 0), abs=1e-3)


@pytest.mark.parametrize("policy", ["foresight", "deterministic"])
def test_a_lake_is_emptied_when_that_saves_more_than_it_spreads(policy):
    # Using the 60 in k months leaves (60 - 4k) / k for each of them, and nothing for the rest.
    best = min(k * (10 - min((60 - 4 * k) / k, 10)) ** 2 + (12 - k) * 100 for k in YEAR)
    case = basin({"initial": 60, "evaporation": {"base": 4}}, cities=[town(10, 0, 1)])
    assert cost(case, policy) == approx(best, rel=1e-4 if policy == "foresight" else 0.01)


@pytest.mark.parametrize("order", [1, -1])
def test_a_plan_draws_first_on_the_lake_that_evaporates(order):
    # The pan serves the town for four months and evaporates its last unit in the fifth. So 90 meet 120 of demand.
    pan = {"name": "pan", "initial": 45, "max": 100, "evaporation": {"base": 1}}
    reservoirs = [{"name": "lake", "initial": 50, "max": 200}, pan][::order]
    case = basin(inflow=[0], reservoirs=reservoirs, cities=[town(10, 5, sources=["lake", "pan"])])
    state = {"month": 1, "storage": {"lake": 50, "pan": 45}}
    assert plan(case, state, "deterministic").to_dict()["expected_cost"] == approx(150, abs=0.02)
    assert cost(case, "deterministic") == approx(150, abs=0.02)


RISING_MINIMUM = basin({"initial": 60, "min": [0] * 6 + [30] * 6}, cities=[town([10] * 6 + [0] * 6, 0, 1)])


@every_planner
def test_a_bound_without_a_price_is_kept(policy):
    # Six months go 5 short to keep 30.
    assert tuple(year(RISING_MINIMUM, policy)[1][["total_cost", "violations"]]) == approx((150, 0), abs=0.02)


@pytest.mark.parametrize("policy", PLANNERS)
def test_a_bound_with_a_price_is_weighed(policy):
    # Six months go x short to keep 6x, and six cost 1 for each unit below 30. So 2x = 6, and 54 + 72.
    case, state = RISING_MINIMUM | {"penalties": {"below_min": 1}}, {"month": 1, "storage": {"lake": 60}}
    assert plan(case, state, policy).to_dict()["expected_cost"] == approx(126, abs=0.02)
    assert tuple(year(case, "foresight")[1][["total_cost", "penalty_cost"]]) == approx((126, 72), abs=0.02)


@every_planner
def test_a_priced_flood_is_booked(policy):
    case = basin({"initial": 100, "release_max": 7}, penalties={"above_release_max": 2})
    assert run(case, policy, [20])[1].penalty_cost == approx(26, abs=1e-4)


def test_a_policy_that_breaks_what_others_keep_is_not_named_cheapest():
    policies = ["myopic", "deterministic", "foresight"]
    result = compare(RISING_MINIMUM, policies, runs=1, jobs=1)
    assert result.finding.startswith("deterministic costs 150. myopic is not counted")
    assert "the min of lake (by 180 in all), 6 times" in result.finding
    assert "nature" not in str(result)
    assert list(result.summary["avoidable_violations"]) == [6, 0, 0]
    assert (
        sweep(RISING_MINIMUM, policies, vary={"discount": [1]}, runs=1, jobs=1).to_dict()["points"][0]["cheapest"]
        == "deterministic"
    )
    assert stress(RISING_MINIMUM, policies, only=["best year"], jobs=1).finding.startswith("deterministic's")


def test_only_the_avoidable_part_of_a_violation_is_the_policys():
    # The lake loses 10, of which the 4 above could have made up 4. Then 30 arrive, 5 of which there was room for.
    top = {"name": "top", "initial": 4, "max": 9, "flows_to": {"lake": 1}}
    lake = {"name": "lake", "initial": 50, "min": 50, "max": 60, "release_max": 5}

    class Idle(Policy):
        def decide(self, now):
            return Decision()

    ledger, _ = run(basin(reservoirs=[top, lake]), Idle(), [[0, -10], [0, 20], [0, 30]])
    assert list(ledger["lake", "below_min"]) == [10, 0, 0]
    assert list(ledger["lake", "avoidable_below_min"]) == approx([4, 0, 0], abs=1e-3)
    assert list(ledger["lake", "above_release_max"]) == [0, 0, 25]
    assert ledger["lake", "avoidable_above_release_max"].sum() == approx(1, abs=1e-3)


def beside_a_lake(size):
    pond = {"name": "pond", "initial": 50, "min": 50, "max": 100, "evaporation": {"base": [5] * 6 + [0] * 6}}
    reservoirs = [{"name": "lake", "initial": size, "max": size}, pond]
    case = basin(reservoirs=reservoirs, cities=[town([0] * 11 + [40], 10, sources=["pond"])])
    return case | {"inflows": monthly(pond=[0] * 6 + [40] + [0] * 5)}


@pytest.mark.parametrize("policy", [*PLANNERS, "foresight", "myopic", "rule-curve", *TRAINED])
@pytest.mark.thorough
def test_a_pond_keeps_its_balance_beside_a_huge_lake(policy):
    # 50 - 30 + 40 leaves 10 for the town, unless a planner keeps that against next year's losses.
    ledger, totals = year(beside_a_lake(1e11), policy)
    assert totals.total_cost == approx(cost(beside_a_lake(1), policy), abs=1e-3)
    assert 300 - 1e-3 < totals.total_cost < 400 + 1e-3
    assert (ledger["pond", "storage"][5], totals.violations, totals.avoidable_violations) == approx((20, 6, 0))


def test_a_policy_may_not_overdraw_a_pond_beside_a_huge_lake():
    class Thirsty(Policy):
        def decide(self, now):
            return Decision(withdrawals={"town": min(now.demand["town"], 11)})

    with pytest.raises(RunError, match="pond: storage would end below its minimum by 1"):
        year(beside_a_lake(1e11), Thirsty())


def test_hoarding_does_not_pay_under_a_discount():
    assert cost(basin({"max": 200, "end_value": 4}, inflow=[10], cities=[town()], discount=0.9), "foresight") == approx(
        0, abs=1e-6
    )


@pytest.mark.parametrize("policy", [*PLANNERS, "foresight", "myopic", "rule-curve", *TRAINED])
@pytest.mark.thorough
def test_no_limit_is_the_same_however_it_is_written(policy, capfd):
    def case(none):
        lake = {"max": none, "release_max": none, "turbine_max": none, "efficiency": 1, "bus": "a"}
        power = {
            "buses": [{"name": "a"}, grid(5, 3, "b")],
            "thermals": [{"name": "gas", "bus": "a", "max": none, "cost": {"linear": 1}}],
            "lines": [{"from": "a", "to": "b", "max": none}],
        }
        return basin(lake, cities=[town(20, 0, 1)], quotas=[{"name": "q", "limit": none}], **power) | {
            "inflows": monthly(lake=[120] + [0] * 11)
        }

    costs = [cost(case(none), policy) for none in (1e9, 1e20, float("inf"))]
    assert costs == approx([costs[0]] * 3, rel=1e-6)
    assert capfd.readouterr() == ("", "")


def big_turbine(turbine_max):
    lake = {"initial": 100, "turbine_max": turbine_max, "efficiency": 1, "head_factor": [[0, 0.2], [100, 1]]}
    return basin(
        lake, inflow=[30], buses=[grid(50, 1000)], thermals=[{"name": "gas", "max": 50, "cost": {"quadratic": 1}}]
    )


@pytest.mark.parametrize("policy", [*PLANNERS, *TRAINED])
def test_plans_keep_the_head_whatever_the_idle_limit(policy):
    # A full lake yields 30 a month, and gas costs 20² for the rest.
    assert [cost(big_turbine(most), policy) for most in (130, 1e9)] == approx([4800, 4800], rel=1e-3)


def test_foresight_under_head_is_a_tight_bound_and_says_that_it_is_one():
    grid_, best = np.linspace(0, 100, 1001), np.zeros(1001)
    flow = grid_[:, None] + 30 - grid_
    energy = flow * (0.2 + 0.004 * (grid_[:, None] + grid_))
    for _ in YEAR:
        best = np.where(flow >= 0, np.maximum(50 - energy, 0) ** 2 + best, np.inf).min(axis=1)
    result = compare(big_turbine(1e9), "foresight", runs=1, jobs=1)
    assert 0.99 * best[-1] < result.runs["total_cost"][0] <= best[-1]
    assert "may not be attainable" in str(result)


@pytest.mark.parametrize(("demand", "turbined"), [(27.5, 150 - 500**0.5), (40, 150)])
def test_the_executed_month_is_the_best_under_head(demand, turbined):
    # The output is q (300 - q) / 800, at most 28.125.
    case = basin(
        {"initial": 100, "max": 400, "turbine_max": 200, "efficiency": 1, "head_factor": [[0, 0], [400, 1]]},
        buses=[grid(demand)],
    )
    ledger, _ = run(case, "myopic", [100])
    assert (ledger["lake", "turbined"][0], ledger["grid", "shortage"][0]) == approx(
        (turbined, max(demand - 28.125, 0)), abs=1e-3, rel=1e-4
    )


def test_a_plant_stays_above_the_edge_of_its_power_pool():
    # Below a mean storage of 50 it yields nothing, so from 60 it turbines 18.
    lake = {"initial": 60, "turbine_max": 60, "efficiency": 1, "head_factor": [[50, 0], [51, 1], [100, 1]]}
    assert run(basin(lake, buses=[grid(50)]), "myopic", [0])[0]["lake", "energy"][0] == approx(18, abs=1e-3)


@pytest.mark.parametrize("policy", ["nsddp:near=1,replan", "deterministic"])
def test_plans_know_what_a_drawn_down_lake_costs(policy):
    case = basin(
        {"initial": 100, "max": 400, "turbine_max": 200, "efficiency": 1, "head_factor": [[0, 0], [400, 1]]},
        buses=[grid(27.5)],
    )
    costs = simulate(case | {"inflows": levels(lake=[100])}, [policy, "foresight"], levels="1", jobs=1).summary[
        "total_cost"
    ]
    assert costs["foresight"] <= costs[policy] < 1.25 * costs["foresight"]
