"""Where markets, pumps, load blocks, dates and units meet. Each value is derived by hand beside its test."""

from pathlib import Path

import pytest
from pytest import approx

from hydroroll import InputError, check, plan, simulate, stress, values
from tests.cases import basin, grid, levels, town
from tests.marks import thorough

RUN_OF_RIVER = {"name": "lake", "run_of_river": True}


def year(case, policy="myopic", **options):
    return simulate(case, policy, levels="1", jobs=1, **options).summary["total_cost"].iloc[0]


def pumped_store():
    up = {"name": "up", "initial": 0, "max": 2000, "turbine_max": 2000, "efficiency": 0.8, "flows_to": "low"}
    return {
        "reservoirs": [up, {"name": "low", "initial": 2000, "max": 2000}],
        "canals": [{"name": "pump", "from": "low", "to": "up", "max": 100, "energy": 1}],
        "buses": [{"name": "grid"}],
        "markets": [{"name": "pool", "buy_price": [10] * 11 + [110], "sell_price": [5] * 11 + [100]}],
        "inflows": levels(low=[10, 30]),
    }


@pytest.mark.parametrize("policy", ["deterministic", "nsddp:near=2", "exact:near=2"])
def test_no_ceiling_on_revenue_cuts_off_a_plans_optimum(policy):
    # Pump 100 a month for eleven months at 10, and sell 0.8 × 1,100 at 100.
    state = {"month": 1, "storage": {"up": 0, "low": 2000}, "inflow": {"low": 10}}
    answer = plan(pumped_store(), state, policy).to_dict()
    assert (answer["expected_cost"], answer["bound"]) == approx((-77_000, -77_000), rel=1e-4)


@pytest.mark.parametrize("policy", ["long-run", thorough("nsddp")])
def test_nor_a_trained_policys(policy):
    assert year(pumped_store(), policy) == approx(-77_000, rel=1e-3)


def test_water_that_will_be_sold_in_december_is_worth_its_price():
    water = values(pumped_store(), jobs=1).tables["water"]
    worth = water.query("reservoir == 'up' and month == 12").set_index("share")["value"]
    assert worth[0.5] == approx(80, rel=1e-3)
    # With both lakes empty, it also earns 70 in each of the four or five years that inflow takes to bring 1,100.
    assert 80 + 4 * 70 <= worth[0.0] <= 80 + 5 * 70 + 0.1


def test_peak_and_night_prices_are_judged_block_by_block():
    # The plant's 10 go half into the peak at 45, which is all that its turbines can, and half into the night at 15.
    pool = {"name": "pool", "buy_price": {"peak": 50, "night": 20}, "sell_price": {"peak": 45, "night": 15}}
    case = basin(inflow=[10], reservoirs=[RUN_OF_RIVER | {"turbine_max": 20, "efficiency": 1}], markets=[pool])
    assert year(case | {"blocks": {"peak": 0.25, "night": 0.75}, "buses": [{"name": "grid"}]}) == approx(-3600)


@pytest.mark.parametrize(("line", "is_unbounded"), [({"max": float("inf")}, True), ({"max": 3}, False)])
def test_trade_between_two_markets_is_unbounded_only_through_an_unlimited_line(line, is_unbounded):
    markets = [{"name": "cheap", "bus": "a", "buy_price": 10}, {"name": "dear", "bus": "b", "sell_price": 14}]
    case = basin(buses=[{"name": "a"}, {"name": "b"}], markets=markets, lines=[{"from": "a", "to": "b"} | line])
    if is_unbounded:
        with pytest.raises(InputError, match=r"markets\.dear\.sell_max: has no limit"):
            check(case)
    else:
        assert year(case) == approx(-12 * 3 * 4)


def test_an_event_may_not_make_a_month_unbounded():
    lake, pool = {"turbine_max": 20, "efficiency": 1}, {"name": "pool", "buy_price": 30, "sell_price": 25}
    change = {"what": "markets.pool.buy_price", "scale": 0.5, "start": "June", "months": 1}
    with pytest.raises(InputError, match="would buy only to sell"):
        events = {"events": [{"name": "cheap June", "changes": [change]}]}
        stress(basin(lake, [10], buses=[grid(5)], markets=[pool]), "myopic", events=events, jobs=1)


@pytest.mark.parametrize(
    ("plant", "warned"),
    [({"efficiency": 1.2}, True), ({"efficiency": 0.8}, False), ({"head_factor": [[0, 1], [2000, 1.5]]}, True)],
)
def test_a_loop_that_makes_energy_is_named(caplog, plant, warned):
    case = pumped_store()
    case["reservoirs"][0] |= plant
    check(case | {"markets": [case["markets"][0] | {"sell_max": 100}]})
    assert ("goes round through up and pump" in caplog.text) == warned


def test_dated_traces_line_up_with_the_start_year():
    # 2032's flow of 9 meets 2032's demand of 10.
    rows = [f"{year}-{month:02},{flow}\n" for year, flow in ((2031, 2), (2032, 9)) for month in range(1, 13)]
    Path("traces.csv").write_text("date,a\n" + "".join(rows))
    case = basin(reservoirs=[RUN_OF_RIVER], cities=[town({"2031": 1, "2032": 10}, 1)], start_year=2032)
    case |= {"units": {"water": "hm3"}, "inflows": {"model": "ensemble", "file": "traces.csv", "unit": "hm3"}}
    result = simulate(case, "myopic", run=0, jobs=1)
    assert result.summary["total_cost"].item() == approx(12) and "2032-01 to 2032-12" in result.finding


def test_a_replay_says_how_its_years_differ_from_the_cases():
    case = basin(reservoirs=[RUN_OF_RIVER], cities=[town({"2030": 8, "2031": 10})], start_year=2030)
    case |= {"record": {"first_month": "1990-01", "volumes": {"lake": [9.0] * 240}}, "inflows": {"model": "historical"}}
    notes = " ".join(simulate(case, "rule-curve", run=0, jobs=1).to_dict()["notes"])
    assert "2030" in notes and "1990" in notes


def test_the_threshold_of_failure_looks_at_the_whole_run():
    quota = {"name": "licence", "limit": {"2030": 120, "2031": 96}}
    case = basin({"initial": 100}, [50], cities=[town(10, 0, 1)], quotas=[quota], start_year=2030)
    result = simulate(case, "rule-curve", run=0, years=5, jobs=1)
    assert (result.to_dict()["failure_threshold"], result.summary["water_failed_share"].item()) == approx((0.4, 0))


def test_the_unit_in_an_elevation_tables_heading_is_converted():
    # 50 TAF stand at 150 ft, so 10 a month make 10 × 50.
    Path("table.csv").write_text("elevation (ft),storage (acre-feet)\n100,0\n200,100000\n")
    lake = {"initial": 50, "min": 50, "max": 50, "elevations": {"file": "table.csv"}, "tailwater": 100}
    case = basin(lake | {"turbine_max": 10, "efficiency": 1}, [10], units={"water": "TAF", "elevation": "ft"})
    assert year(case | {"buses": [{"name": "grid"}], "markets": [{"name": "pool", "sell_price": 1}]}) == approx(-6000)
