"""One case per feature, with the answer worked out in its comment."""

from dataclasses import replace

import pytest
from pytest import approx

from policies.model.first_month import FirstMonth
from simulator import plan, simulate
from tests.cases import PLANNERS, basin, grid, levels, run, town

every_planner = pytest.mark.parametrize("policy", PLANNERS)
THROUGH = {"initial": 0, "max": 0}


def close(expected):
    return approx(expected, abs=2e-4)


@every_planner
def test_a_fork_splits_the_release(policy):
    # 40 splits 30 : 10, so the towns of 25 lack 0 and 15.
    reservoirs = [
        {"name": "lake", **THROUGH, "flows_to": {"a": 0.75, "b": 0.25}},
        {"name": "a", **THROUGH},
        {"name": "b", **THROUGH},
    ]
    case = basin(
        inflow=[40], reservoirs=reservoirs, cities=[town(25, name="A", sources="a"), town(25, name="B", sources="b")]
    )
    ledger, totals = run(case, policy, [[40, 0, 0]])
    assert (ledger["B", "shortage"][0], ledger["system", "outflow"][0], totals.total_cost) == close((15, 5, 75))


@every_planner
def test_a_city_draws_on_several_sources(policy):
    case = basin(
        reservoirs=[{"name": name, **THROUGH} for name in ("lake", "b")], cities=[town(10, sources=["lake", "b"])]
    )
    ledger, _ = run(case, policy, [[3, 4]])
    assert (ledger["lake", "withdrawn"][0], ledger["b", "withdrawn"][0], ledger["town", "shortage"][0]) == close(
        (3, 4, 3)
    )


@every_planner
def test_quadratic_costs_share_a_shortage_by_their_slopes(policy):
    # 2x = 4y and x + y = 9.
    case = basin(THROUGH, cities=[town(10, 0, 1, "A"), town(10, 0, 2, "B")])
    ledger, totals = run(case, policy, [11])
    assert (ledger["A", "shortage"][0], ledger["B", "shortage"][0], totals.total_cost) == close((6, 3, 54))


@every_planner
def test_thermals_lines_and_tiers_go_by_merit(policy):
    # East needs 100: 30 over the line (hydro 20, coal 10), 15 of gas, then tiers of 10 and 45.
    tiers = [{"share": 0.1, "cost": {"linear": 50}}, {"share": 0.9, "cost": {"linear": 80}}]
    case = basin(
        THROUGH | {"turbine_max": 50, "efficiency": 2, "bus": "west"},
        buses=[{"name": "west"}, {"name": "east", "demand": 100, "shortage_tiers": tiers}],
        thermals=[
            {"name": "coal", "bus": "west", "max": 99, "cost": {"linear": 3}},
            {"name": "gas", "bus": "east", "max": 15, "cost": {"linear": 9}},
        ],
        lines=[{"from": "west", "to": "east", "max": 30, "cost": 1}],
    )
    ledger, totals = run(case, policy, [10])
    assert (ledger["west->east", "flow"][0], ledger["coal", "output"][0], ledger["east", "shortage"][0]) == close(
        (30, 10, 55)
    )
    assert totals.total_cost == close(30 + 30 + 135 + 500 + 3600)


@every_planner
def test_a_thermal_minimum_runs_even_into_a_free_surplus(policy):
    case = basin(
        buses=[grid(2)], thermals=[{"name": "coal", "min": 5, "max": 9, "cost": {"linear": 1, "quadratic": 2}}]
    )
    assert run(case, policy, [0])[1].total_cost == close(55)


@every_planner
def test_minimum_release_and_spill_are_priced(policy):
    # The river is worth 7 - 1 a unit and the town 5, so all 4 units are spilled, and 2 are lacking.
    case = basin(THROUGH | {"min_release": 6, "spill_cost": 1}, cities=[town()], penalties={"below_min_release": 7})
    _, totals = run(case, policy, [4])
    assert (totals.spill_cost, totals.penalty_cost, totals.water_shortage_cost) == close((4, 14, 50))


@every_planner
def test_return_flows_serve_the_next_city(policy):
    reservoirs = [{"name": "lake", **THROUGH}, {"name": "b", **THROUGH}]
    case = basin(reservoirs=reservoirs, cities=[town(returns_to={"b": 0.4}), town(name="B", sources="b")])
    assert run(case, policy, [[10, 0]])[0]["B", "delivered"][0] == close(4)


@every_planner
def test_evaporation_grows_with_storage(policy):
    # v = 100 + 10 - 2 - 0.1 (100 + v) / 2
    case = basin(
        {"initial": 100, "max": 200, "end_value": 1, "spill_cost": 1, "evaporation": {"base": 2, "rate": 0.1}},
        inflow=[10],
    )
    ledger, _ = run(case, policy, [10])
    assert (ledger["lake", "storage"][0], ledger["lake", "evaporated"][0]) == close((103 / 1.05, 110 - 103 / 1.05))


@every_planner
def test_a_concave_turbine_curve(policy):
    # Water earns 200 on the first stretch, 120 in the town and 50 on the second stretch.
    case = basin(
        {"run_of_river": True, "max": 0, "turbine_curve": [[10, 20], [30, 30]]}, buses=[grid(50)], cities=[town(6, 120)]
    )
    ledger, _ = run(case, policy, [20])
    assert (ledger["lake", "turbined"][0], ledger["lake", "energy"][0], ledger["town", "shortage"][0]) == close(
        (14, 22, 0)
    )


@pytest.mark.parametrize("policy", ["myopic", "deterministic:horizon=1"])
def test_output_follows_the_head_exactly(policy):
    # 20 = q (0.5 + 0.005 (100 - q / 2)), so q = 200 - √32000.
    lake = {"initial": 100, "turbine_max": 60, "efficiency": 1, "head_factor": [[0, 0.5], [100, 1]]}
    ledger, totals = run(basin(lake, buses=[grid(20)]), policy, [0])
    assert (ledger["lake", "turbined"][0], ledger["lake", "energy"][0], totals.total_cost) == close(
        (200 - 32000**0.5, 20, 0)
    )


@every_planner
def test_a_seasonal_flood_limit_draws_the_reservoir_down(policy):
    case = basin({"initial": 90, "max": [100, 60] + [100] * 10, "end_value": 1, "spill_cost": [2] + [1] * 11})
    assert list(run(case, policy, [0, 0])[0]["lake", "storage"]) == close([90, 60])


@every_planner
def test_a_release_maximum_limits_the_turbines(policy):
    case = basin({"turbine_max": 50, "efficiency": 1, "release_max": 7}, inflow=[20], buses=[grid(10)])
    assert run(case, policy, [20])[0]["grid", "shortage"][0] == close(3)


@every_planner
def test_a_flood_that_does_not_fit_is_logged(policy):
    ledger, totals = run(basin({"initial": 100, "release_max": 7}), policy, [20])
    assert (ledger["lake", "above_release_max"][0], ledger["lake", "storage"][0], totals.violations) == close(
        (13, 100, 1)
    )


@pytest.mark.parametrize("policy", [*PLANNERS, "rule-curve"])
def test_negative_inflow_breaks_the_minimum_and_the_run_goes_on(policy):
    ledger, _ = run(basin({"initial": 10, "min": 10}, cities=[town()]), policy, [-4, -9, 10])
    assert list(ledger["lake", "storage"]) == close([6, 0, 10])
    assert list(ledger["lake", "below_min"]) == close([4, 10, 0])
    assert list(ledger["lake", "unmet_loss"]) == close([0, 3, 0])


def test_totals_are_discounted_and_charged_for_storage():
    # The town takes 10 and 5, and lacks 0, 5 and 10. The charge of 30 falls in the third month.
    case = basin({"initial": 15, "end_value": 2}, cities=[town()], discount=0.5)
    _, totals = run(case, "myopic", [0, 0, 0])
    assert (totals.operating_cost, totals.storage_charge, totals.total_cost) == close((25, 7.5, 32.5))


def test_myopic_keeps_water_on_ties_and_upstream_first():
    reservoirs = [
        {"name": "lake", "initial": 50, "max": 100, "flows_to": {"b": 1}},
        {"name": "b", "initial": 50, "max": 100},
    ]
    ledger, _ = run(basin(reservoirs=reservoirs, cities=[town(sources=["lake", "b"])]), "myopic", [[5, 0]])
    assert (ledger["lake", "storage"][0], ledger["b", "storage"][0]) == close((55, 40))


def test_window_planners_use_water_now_on_ties():
    case = basin(
        {"initial": 30, "turbine_max": 50, "efficiency": 1},
        buses=[grid()],
        thermals=[{"name": "coal", "max": 10, "cost": {"linear": 3}}],
    )
    assert run(case, "deterministic", [0])[0]["lake", "storage"][0] == close(20)


def test_myopic_spends_or_rations_the_quota():
    case = basin(inflow=[50], cities=[town([20] * 6 + [10] * 6)], quotas=[{"name": "q", "limit": 90}])
    assert list(run(case, "myopic", [50] * 12)[0]["town", "delivered"]) == close([20, 20, 20, 20, 10] + [0] * 7)
    assert list(run(case, "myopic:quota=pro-rata", [50] * 12)[0]["town", "delivered"]) == close([10] * 6 + [5] * 6)


def test_each_quota_has_its_own_cities_and_year():
    quotas = [
        {"name": "a", "limit": 15, "cities": ["A"], "year_starts": 3, "used": 10},
        {"name": "b", "limit": 25, "cities": ["B"]},
    ]
    ledger, _ = run(basin(cities=[town(name="A"), town(name="B")], quotas=quotas), "myopic", [50] * 4)
    assert list(ledger["a", "used"]) == close([15, 15, 10, 15])
    assert list(ledger["b", "used"]) == close([10, 20, 25, 25])


@pytest.mark.parametrize("policy", ["deterministic:", "exact:near=0,", "nsddp:near=2,"])
@pytest.mark.parametrize(
    ("horizon", "cost"),
    [
        (12, 3 * 2**2 + 9 * 6**2),  # 24 is left for three months, and the next nine get the 36 that is used
        (6, 3 * 2**2 + 3 * 5**2),  # three months of the next year get a quarter of the limit
        (18, 3 * 2**2 + 15 * 5**2),
        (2, 0),
    ],
)
def test_the_split_quota(policy, horizon, cost):
    case = basin(inflow=[50], cities=[town(10, 0, 1)], quotas=[{"name": "q", "limit": 60}])
    state = {"month": 10, "storage": {"lake": 0}, "inflow": {"lake": 50}, "quota_used": {"q": 36}}
    assert plan(case, state, f"{policy}horizon={horizon}").to_dict()["expected_cost"] == approx(cost, abs=0.01)


def test_the_target_steers_plans_and_is_never_booked():
    # Keeping a unit saves 8, so each of the two months goes 4 short, and 12 of the 20 are used.
    case = basin({"initial": 20, "target": 20}, cities=[town(10, 0, 1)], penalties={"below_target": 8})
    answer = plan(case, {"month": 1, "storage": {"lake": 20}}, "deterministic:horizon=2").to_dict()
    assert (answer["expected_cost"], answer["water_value"]["lake"]) == close((2 * 16 + 8 * 12, 8))
    assert run(case, "deterministic:horizon=2", [0])[1].operating_cost == approx(16, abs=0.01)


def test_nsddp_hedges_where_deterministic_does_not():
    # Keeping k costs k² now and (10 - k)² / 2 next month, so k = 10/3. The mean inflow of 10 needs no store.
    case = basin({"initial": 10}, cities=[town(10, 0, 1)]) | {"inflows": levels(lake=[0, 20])}
    state = {"month": 1, "storage": {"lake": 10}, "inflow": {"lake": 0}}
    hedged = plan(case, state, "nsddp:horizon=2,tolerance=1e-8").to_dict()
    assert (hedged["storage"]["lake"], hedged["expected_cost"]) == approx((10 / 3, 100 / 3), abs=0.01)
    assert plan(case, state, "deterministic:horizon=2").to_dict()["storage"]["lake"] == close(0)
    # With half the weight on the dry half, it counts 3/4: k = 30/7.
    averse = plan(case, state, "nsddp:horizon=2,cvar_weight=0.5,cvar_share=0.5,tolerance=1e-8").to_dict()
    assert averse["storage"]["lake"] == approx(30 / 7, abs=0.01)


def test_foresight_spreads_a_known_drought():
    ledger, _ = run(basin({"initial": 6}, cities=[town(10, 0, 1)]), "foresight", [12, 0, 0, 50])
    assert list(ledger["town", "shortage"]) == close([4, 4, 4, 0])


def test_the_rule_curve_hedges_below_its_trigger():
    # The trigger is 30, so full supply needs 40. With 20, the town gets half.
    case = basin({"initial": 20, "turbine_max": 99, "efficiency": 1}, cities=[town()], buses=[grid()])
    ledger, _ = run(case, "rule-curve", [0, 65])
    assert list(ledger["town", "delivered"]) == close([5, 10])
    assert list(ledger["lake", "storage"]) == close([15, 50])


@pytest.mark.thorough
def test_a_basin_with_nothing_but_a_reservoir_runs():
    result = simulate(basin(inflow=[30]), ["nsddp", *PLANNERS[:2], "foresight", "rule-curve"], levels="1", jobs=1)
    assert list(result.summary["total_cost"]) == close([0] * 5)


def test_an_answer_that_had_to_be_mended_is_counted(monkeypatch):
    """The plan is made to believe in a tenth more water than there is."""
    case, decided = basin({"initial": 5}, cities=[town()]), FirstMonth._decided

    def too_much(self, now, answers, *more):
        return decided(self, now, replace(answers, x=1.1 * answers.x), *more)

    assert run(case, "myopic", [0, 0])[1]["mended_months"] == 0
    monkeypatch.setattr(FirstMonth, "_decided", too_much)
    ledger, totals = run(case, "myopic", [0, 0])
    assert totals["mended_months"] == 1 and ledger["town", "delivered"][0] == close(5)
