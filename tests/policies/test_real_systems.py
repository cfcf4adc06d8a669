"""Elevations, dated values, canals, load blocks, markets and carry-over, each solved by hand."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from hydroroll import Decision, InputError, Policy, RunError, check, compare, plan, simulate, stress
from tests.cases import PLANNERS, basin, by_month, grid, levels, run, town, write_toml
from tests.marks import thorough

LOOKING_AHEAD = ["deterministic", "nsddp:near=1", thorough("exact:near=0"), "foresight"]
TABLE = [[100, 0, 2], [110, 40, 6], [120, 120, 14]]  # the area is 2 + storage / 10


def thermal(name="gas", most=100, cost=10):
    return {"name": name, "max": most, "cost": {"linear": cost}}


def two_lakes(upper, lower, **tables):
    reservoirs = [{"name": "lake", "initial": 0, "max": 100} | upper, {"name": "b", "initial": 0, "max": 100} | lower]
    return basin(reservoirs=reservoirs, **tables)


@pytest.mark.parametrize("policy", PLANNERS)
def test_head_and_evaporation_come_from_the_elevation_table(policy):
    # From 120, 16 are turbined and 0.5 × (2 + mean / 10) evaporate: the mean is 111.5 / 1.025.
    lake = {"elevations": TABLE, "initial": {"elevation": 120}, "max": {"elevation": 120}, "min": {"elevation": 105}}
    lake |= {"tailwater": 90, "efficiency": 0.1, "turbine_max": 16, "evaporation": {"depth": 0.5}}
    ledger, totals = run(basin(lake, inflow=[20], buses=[grid(100)]), policy, [0])
    mean = 111.5 / 1.025
    assert ledger["lake", "evaporated"][0] == approx(0.5 * (2 + mean / 10))
    assert ledger["lake", "elevation"][0] == approx(110 + (2 * mean - 160) / 8)
    assert totals["operating_cost"] == approx(100 * (100 - 1.6 * (20 + (mean - 40) / 8)), rel=1e-5)


def test_an_elevation_table_from_a_file_with_its_own_units():
    Path("lake.csv").write_text("Lake survey\nArea (km2);Level (m);Volume (hm3)\n14,0;120;120\n6,0;110;40\n2,0;100;0\n")
    lake = {"elevations": {"file": "lake.csv"}, "initial": 60, "max": 120, "evaporation": {"depth": 100}}
    case = basin(lake, units={"water": "hm3", "elevation": "m", "area": "km2", "depth": "mm"})
    ledger, _ = run(case, "myopic", [0.6], overrides={"reservoirs.lake.initial.elevation": 110})
    assert (ledger["lake", "evaporated"][0], ledger["lake", "storage"][0]) == approx((0.6, 40))


def test_no_power_below_the_power_pool():
    lake = {"elevations": TABLE, "initial": 30, "power_pool": {"elevation": 110}, "efficiency": 1, "turbine_max": 5}
    ledger, _ = run(basin(lake, buses=[grid()]), "myopic", [0, 60])
    assert list(ledger["lake", "energy"]) == approx([0, 5])


def test_values_change_over_the_years():
    Path("need.csv").write_text(
        "month,farm\n" + "".join(f"{2030 + k // 12}-{k % 12 + 1:02},{k}\n" for k in range(6, 20))
    )
    Path("licence.csv").write_text("year,limit\n2030,500\n2031,400\n")
    cities = [town({"base": 10, "growth": 0.1, "factors": {2032: 2}}), town({"file": "need.csv"}, name="farm")]
    case = basin(cities=cities, buses=[grid()], thermals=[thermal(most={"2030": 0, "2031-03": 6})], start_year=2030)
    case |= {"start_month": 7, "quotas": [{"name": "q", "limit": {"file": "licence.csv"}, "year_starts": 7}]}
    ledger, _ = run(case, "myopic", [50] * 20)
    assert list(ledger["town", "demand"][[5, 6, 18]]) == approx([10, 11, 24.2])
    assert list(ledger["farm", "demand"][[0, 13, 14, 19]]) == [6, 19, 8, 13]
    assert list(ledger["gas", "output"][[7, 8]]) == approx([0, 6])
    assert list(ledger["q", "limit"][[11, 12]]) == [500, 400]


@pytest.mark.parametrize("policy", [*LOOKING_AHEAD, "long-run:iterations=8"])
@pytest.mark.thorough
def test_planners_see_a_change_coming(policy):
    # Inflow meets demand, but for 20 more in January and February of 2032. The lake holds 15 of them.
    demand = {"2030": 10, "2032-01": 20, "2032-03": 10}
    ledger, _ = run(basin({"max": 15}, [10], cities=[town(demand, 0, 1)], start_year=2030), policy, [10] * 26)
    assert list(ledger["town", "shortage"][[24, 25]]) == approx([2.5, 2.5], abs=0.02)
    assert ledger["town", "shortage"][:24].max() < 2.5


@pytest.mark.parametrize("policy", [*PLANNERS, "rule-curve:trigger=0"])
def test_a_pump_lifts_what_its_power_allows(policy):
    # Each unit lifted takes 2 of energy, of which the gas gives 10. A fifth is lost, so 4 of the 10 arrive.
    pump = {"name": "lift", "from": "b", "to": "lake", "max": 20, "cost": 1, "loss": 0.2, "energy": 2}
    case = two_lakes({"flows_to": {"b": 1}}, {"initial": 100}, canals=[pump], cities=[town(linear=50)])
    ledger, totals = run(case | {"buses": [{"name": "grid"}], "thermals": [thermal(most=10, cost=3)]}, policy, [[0, 0]])
    assert ledger["lift"].iloc[0].to_dict() == approx({"flow": 5, "lost": 1, "energy": 10})
    assert (totals["canal_cost"], totals["operating_cost"]) == approx((5, 5 + 30 + 300))


@pytest.mark.parametrize("policy", [*PLANNERS, "rule-curve"])
def test_spill_takes_its_own_route(policy):
    plant = {"max": 0, "turbine_max": 6, "efficiency": 1, "spills_to": {"b": 1}}
    ledger, totals = run(two_lakes(plant, {"end_value": 1}, buses=[grid()]), policy, [[15, 0]])
    assert (ledger["b", "storage"][0], totals["outflow"]) == approx((9, 6), abs=1e-4)


PEAKING = basin(
    {"max": 0, "run_of_river": True, "turbine_max": 40, "efficiency": 1},
    inflow=[20],
    blocks={"peak": 0.25, "night": 0.75},
)
PEAKING |= {
    "buses": [grid({"peak": 30, "night": 30}, 500)],
    "thermals": [thermal("coal", 40, 10), thermal("gas", 32, 50)],
}


@pytest.mark.parametrize("policy", [*PLANNERS, "rule-curve"])
def test_hydro_goes_into_the_peak_as_far_as_its_turbines_allow(policy):
    # In the peak's quarter of the month, hydro gives 10, coal 10 and gas 8. At night, hydro gives its other 10.
    ledger, totals = run(PEAKING, policy, [20])
    month = ledger.iloc[0]
    assert [month["lake", "energy/peak"], month["gas/peak", "output"], month["grid/peak", "shortage"]] == approx(
        [10, 8, 2]
    )
    assert (month["grid/peak", "price"], month["grid/night", "price"]) == approx((500, 10))
    assert totals["operating_cost"] == approx(100 + 400 + 1000 + 200)


@pytest.mark.parametrize("policy", PLANNERS)
def test_pumped_storage_moves_night_energy_into_the_peak(policy):
    upper = {"turbine_max": 16, "efficiency": 1, "flows_to": {"b": 1}}
    pump = {"name": "pump", "from": "b", "to": "lake", "max": 100, "energy": 1.25}
    case = two_lakes(upper, {"initial": 50}, canals=[pump], blocks=PEAKING["blocks"], thermals=[thermal(most=40)])
    _, totals = run(case | {"buses": [grid({"peak": 20, "night": 0})]}, policy, [[0, 0]])
    assert totals["operating_cost"] == approx(10 * 10 + 4 * 12.5 + 6 * 100)


@pytest.mark.parametrize("policy", [*PLANNERS, "rule-curve"])
def test_wind_a_market_and_line_losses(policy):
    # In January the hills send 10 of their 30, of which 9 arrive, sell 15 and curtail 5. In February they buy 10.
    market = {"name": "pool", "bus": "hills", "buy_price": 18, "sell_price": 4, "sell_max": 15}
    case = basin(buses=[{"name": "hills"}, grid(9)], markets=[market])
    case |= {"renewables": [{"name": "wind", "bus": "hills", "output": [30] + [0] * 11}]}
    ledger, _ = run(case | {"lines": [{"from": "hills", "to": "grid", "max": 50, "loss": 0.1}]}, policy, [0, 0])
    assert list(ledger["system", "cost"]) == approx([-60, 180])
    assert list(ledger["wind", "curtailed"]) == approx([5, 0], abs=1e-6)
    assert list(ledger["grid", "price"]) == approx([0, 20], rel=1e-3)


@pytest.mark.parametrize("policy", ["deterministic:horizon=3", "nsddp:near=1,horizon=3", "exact:near=1,horizon=3"])
def test_a_plan_keeps_water_for_the_dearest_month_and_counts_its_earnings(policy):
    market = {"name": "pool", "sell_price": [1, 2, 7] + [0] * 9}
    case = basin({"initial": 15, "turbine_max": 10, "efficiency": 1}, buses=[{"name": "grid"}], markets=[market])
    answer = plan(case, {"month": 1, "storage": {"lake": 15}}, policy).to_dict()
    assert (answer["expected_cost"], answer["storage"]["lake"]) == approx((-80, 15), abs=1e-2)


CARRYING = {"name": "q", "limit": 60, "carry_over": {"share": 0.5, "cap": 12}}


def test_unused_quota_carries_over_up_to_its_cap():
    demand = {"2030": 4, "2031": 0, "2032": 10}  # 12 are left of the first year, and 66 of the second
    ledger, _ = run(basin(cities=[town(demand)], quotas=[CARRYING], start_year=2030), "myopic", [10] * 48)
    assert list(ledger["q", "carried"][[0, 12, 24, 36]]) == approx([0, 6, 12, 0])
    assert ledger["q", "used"][35] == approx(72)


@pytest.mark.parametrize("policy", ["deterministic:horizon=24", "nsddp:near=1,horizon=24,iterations=96", "foresight"])
@pytest.mark.thorough
def test_planners_bank_quota_for_a_dearer_year(policy):
    # A unit saved costs 5 and gives half a unit worth 20, until the cap is reached with 24 saved.
    case = basin(inflow=[20], cities=[town(10, {"2030": 5, "2031": 20, "2032": 1})], quotas=[CARRYING], start_year=2030)
    assert list(run(case, policy, [20] * 24)[0]["q", "used"][[11, 23]]) == approx([36, 72], abs=1e-3)


@pytest.mark.thorough
def test_long_run_values_what_carries_over():
    # Where the river fails late in the year, quota is left that only a carry-over can save.
    quota = CARRYING | {"carry_over": {"share": 1}}
    case = basin({"max": 0}, cities=[town(10, 0, 1)], quotas=[quota]) | {"inflows": levels([0.7, 0.3], lake=[10, 0])}
    costs = [
        compare(case | {"quotas": [q]}, "long-run", runs=20, years=8, jobs=1)
        for q in (quota, {"name": "q", "limit": 60})
    ]
    assert costs[0].summary["total_cost"].iloc[0] < 0.995 * costs[1].summary["total_cost"].iloc[0]


def test_events_reach_every_block_and_the_new_elements():
    changes = [{"what": "thermals.coal.max", "value": 20}, {"what": "buses.grid/peak.demand", "scale": 0.5}]
    result = stress(PEAKING, "myopic", events={"events": [{"name": "e", "years": 1, "changes": changes}]}, jobs=1)
    month = by_month(result.ledger("myopic", scenario="e")).iloc[0]
    assert [month["coal/peak", "output"], month["coal/night", "output"], month["grid/peak", "demand"]] == approx(
        [5, 15, 15]
    )


class Asks(Policy):
    def __init__(self, **amounts):
        self.amounts = amounts

    def decide(self, now):
        return Decision(**self.amounts)


@pytest.mark.parametrize(
    ("amounts", "words"),
    [
        ({"turbined": [20], "by_block": {"lake/peak": 11}}, "lake/peak: energy is above its maximum by 1"),
        ({"turbined": [5], "by_block": {"lake/peak": 6}}, "the blocks exceed its output by 1"),
        ({"turbined": [20], "sold": {"pool/peak": 7}}, "sales and pumps exceed the supply by 2"),
    ],
)
def test_the_referee_holds_the_blocks(amounts, words):
    with pytest.raises(RunError, match=words):
        simulate(
            PEAKING | {"markets": [{"name": "pool", "sell_price": 1}]}, Asks(**amounts), inflows=np.array([[20.0]])
        )


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"reservoirs.lake.initial": {"elevation": 5}}, "lake.initial: is an elevation, but 'lake' has no table"),
        (
            {"reservoirs.lake.elevations": TABLE, "reservoirs.lake.min.elevation": 90},
            "min: the elevation 90 is outside",
        ),
        ({"reservoirs.lake.elevations": TABLE[::-1]}, "elevations: does not rise"),
        ({"reservoirs.lake.tailwater": 3}, "lake.elevations: is missing"),
        ({"cities.town.demand": {"2031": 5}}, "start_year: is missing"),
        ({"cities.town.demand": {"2031": 5}, "start_year": 2030}, "demand: starts in 2031-01, after the run does"),
        ({"cities.town.demand": {"base": 5, "groth": 0.1}}, "Did you mean 'growth'"),
        (
            {"canals": [{"name": "k", "from": "lake", "to": "lak", "max": 1}]},
            "canals.k.to: there is no reservoir 'lak'",
        ),
        ({"buses.grid.demand": {"peak": 1}}, "is given by load block"),
        ({"blocks": {"peak": 0.5, "night": 0.5}, "buses.grid.demand": {"peak": 1}}, "no value for the block 'night'"),
        ({"blocks": {"peak": 0.5}}, "sum to 0.5"),
        ({"markets": [{"name": "m", "buy_price": 1, "sell_price": 2}]}, "m.sell_price: is above buy_price"),
        ({"quotas": [CARRYING | {"carry_over": {"share": 50}}]}, "carry_over.share: 50 is not a share"),
        ({"rules.priorities.twon": 1}, "Did you mean 'town'"),
        ({"rules.releases.lake.by_storage": [[5, 1], [2, 1]]}, "by_storage: must rise"),
    ],
)
def test_bad_input_names_the_place_and_the_remedy(overrides, words):
    with pytest.raises(InputError, match=words):
        check(write_toml(basin(cities=[town()], buses=[grid()])), overrides=overrides)
