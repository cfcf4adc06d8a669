"""Negative prices, a reach's own price for its minimum flow, a canal's minimum, and rain on a lake, by hand."""

import pytest
from pytest import approx

from hydroroll import Decision, Policy, RunError, stress
from tests.cases import PLANNERS, basin, grid, levels, run, town

ALL = [*PLANNERS, "long-run:iterations=16"]


def event_cost(case, policy="myopic", **change):
    events = {"events": [{"name": "event", "years": 1, "changes": [change]}]}
    return stress(case, policy, events=events, jobs=1).summary.loc["event", policy]["operating_cost"]


def paid_to_buy():
    return basin(buses=[grid(10)], markets=[{"name": "pool", "buy_price": -4, "sell_price": -6}])


@pytest.mark.parametrize("policy", [*ALL, "rule-curve"])
def test_at_a_negative_price_a_bus_buys_what_it_can_use(policy):
    ledger, _ = run(paid_to_buy(), policy, [0])
    assert (ledger["pool", "bought"][0], ledger["pool", "sold"][0], ledger["system", "cost"][0]) == approx((10, 0, -40))


def test_energy_that_is_paid_for_may_not_be_thrown_away():
    class Greedy(Policy):
        def decide(self, now):
            return Decision(bought={"pool": 25})

    with pytest.raises(RunError, match="exceed its use, at a negative price, by 15"):
        run(paid_to_buy(), Greedy(), [0])


def test_an_event_may_turn_a_price_negative():
    case = basin(buses=[grid(10)], markets=[{"name": "pool", "buy_price": 3}])
    assert event_cost(case, what="markets.pool.buy_price", value=-2, months=2) == approx(10 * 30 - 2 * 20)


def reach():
    lake = {"max": 0, "min_release": 6, "below_min_release": {"linear": 1, "quadratic": 1}}
    return basin(lake, [8], cities=[town(8, 5)])


@pytest.mark.parametrize("policy", ALL)
def test_a_reach_lacks_water_until_that_costs_what_a_shortage_does(policy):
    # 1 + 2x = 5 at a lack of 2. So 4 are released, and the town lacks 4.
    ledger, _ = run(reach(), policy, [8])
    assert ledger["lake", "spilled"][0] == approx(4, abs=1e-3)
    assert (ledger["system", "penalty_cost"][0], ledger["system", "cost"][0]) == approx((2 + 4, 6 + 20), abs=1e-2)


def test_a_rule_serves_the_reach_first_and_an_event_can_raise_its_minimum():
    assert run(reach(), "rule-curve", [5])[0]["system", "penalty_cost"][0] == approx(1 + 1)
    assert event_cost(reach(), what="reservoirs.lake.min_release", value=7) == approx(12 * (6 + 25), rel=1e-4)


def canal():
    ditch = {"name": "ditch", "from": "lake", "to": "marsh", "max": 9, "min": 6, "below_min": 7}
    reservoirs = [{"name": name, "run_of_river": True} for name in ("lake", "marsh")]
    return basin(reservoirs=reservoirs, canals=[ditch], cities=[town(8, 5)], inflows=levels(lake=[8]))


@pytest.mark.parametrize("policy", [*ALL, "rule-curve"])
def test_a_canal_gets_its_minimum_where_the_lack_is_dearer(policy):
    ledger, _ = run(canal(), policy, [[8, 0], [4, 0]])
    assert list(ledger["ditch", "flow"]) == approx([6, 4], abs=1e-4)
    assert list(ledger["system", "cost"]) == approx([6 * 5, 2 * 7 + 8 * 5], abs=1e-3)


def test_an_event_lifts_a_canals_minimum():
    assert event_cost(canal(), what="canals.ditch.min", scale=0, months=2) == approx(10 * 30)


@pytest.mark.parametrize("policy", [*PLANNERS, "rule-curve:trigger=0"])
def test_rain_on_a_lake_serves_the_town(policy):
    # The storage can only stay at 20, on which fall 3 + 0.1 × 20.
    lake = {"initial": 20, "min": 20, "max": 20, "evaporation": {"base": -3, "rate": -0.1}}
    ledger, _ = run(basin(lake, cities=[town(10)]), policy, [0])
    assert (ledger["lake", "evaporated"][0], ledger["town", "delivered"][0]) == approx((-5, 5), abs=1e-4)


def test_an_event_brings_rain():
    case = basin({"max": 0}, cities=[town(10, 1)])
    assert event_cost(case, what="reservoirs.lake.evaporation", value=-4, months=3) == approx(120 - 12)
