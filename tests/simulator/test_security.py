"""Security of supply, against hand sums, the IEEE test system, and hourly simulations that share no code with it."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from simulator import Decision, Policy, compare, simulate, stress
from tests.cases import YEAR, basin, grid
from tests.marks import thorough

UNITS = {"water": "hm3", "energy": "MWh", "cost": "$"}
HOURS = pd.date_range("2031-01-01", periods=8760, freq="h", name="time")
SWING = 1 + 0.25 * np.sin((HOURS.hour.to_numpy() - 12) * np.pi / 12) + 0.08 * np.cos(np.arange(8760) / 200)


def unit(name, size, cost, rate=0.0, months=0.07, **more):
    outage = {"outage": {"rate": rate, "months": months}} if rate else {}
    return {"name": name, "max": f"{size} MW", "cost": cost, **outage, **more}


def hourly(name, load):
    pd.Series(load, HOURS, name=f"{name} (MW)").to_csv(f"{name}.csv")
    return {"name": name, "demand": {"file": f"{name}.csv"}, "shortage_cost": 10_000}


def system(buses, thermals, **more):
    return {"units": UNITS, "start_year": 2031, "buses": buses, "thermals": thermals} | more


def security(case, policy="myopic", runs=2, **options):
    study = compare(case, policy, runs=runs, jobs=1, **options)
    [figures] = study.to_dict()["policies"].values()
    return {key: own["mean"] for key, own in figures["security"].items() if key.endswith("a_year")} | figures


def states(sizes, rate):
    """Yields each combination of units in and out, with its chance."""
    for works in product([1, 0], repeat=len(sizes)):
        yield np.multiply(works, sizes), np.prod(np.where(works, 1 - rate, rate))


@pytest.mark.parametrize("step", ["month", thorough("week"), "ten-days"])
@pytest.mark.parametrize("policy", ["myopic", "rule-curve", thorough("foresight"), thorough("deterministic:horizon=2")])
def test_short_outages_shed_and_cost_what_their_chances_say(step, policy):
    """The cheap unit makes 100 MW when it works. The dear one makes 50 beside it, and 100 without it."""
    units = [unit("cheap", 100, 10, 0.1), unit("dear", 100, 30, 0.1)]
    found = security(system([grid("150 MW", 1000)], units, step=step), policy)
    assert found["hours_a_year"] == approx(0.19 * 8760)
    assert found["days_a_year"] == approx(0.19 * 365)
    assert found["energy_a_year"] == approx(10.5 * 8760)
    assert found["total_cost"] == approx(8760 * (90 * 10 + 0.9 * 55 * 30 + 10.5 * 1000))


def test_long_outages_are_drawn_and_shed_as_much():
    units = [unit("large", 300, 50, 0.2, 1), unit("rest", 300, 80)]
    study = compare(system([grid("400 MW", 1000)], units), "myopic", runs=20, years=2, jobs=1)
    out = 1 - study.ledger().query("variable == 'available'").groupby("month")["value"].mean()
    hours = out @ (24 * pd.Series([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31], YEAR))
    assert study.runs["hours_shed"].mean() / 2 == approx(hours)
    assert study.runs["power_shortage"].mean() / 2 == approx(100 * hours)


def test_a_policy_that_knows_nothing_of_this_is_booked_all_the_same():
    class Plain(Policy):
        def decide(self, now):
            cheap = now.limits.thermal_max[0]
            return Decision(thermal=[cheap, now.limits.bus_demand[0] - cheap])

    case = system([grid("150 MW", 1000)], [unit("cheap", 100, 10, 0.1), unit("dear", 100, 30, 0.1)])
    assert security(case, Plain())["total_cost"] == approx(security(case)["total_cost"])


@pytest.mark.parametrize("policy", ["myopic", "foresight"])
def test_a_plant_that_is_out_loses_its_curve_and_without_storage_its_water(policy):
    outage = {"outage": {"rate": 0.5, "months": 3}, "turbine_max": 20}
    curved = basin(
        {"initial": 1000, "max": 1000, "turbine_curve": [[0, 0], [10, 10], [20, 15]], **outage}, buses=[grid(100)]
    )
    weir = basin({"max": 0, "efficiency": 1, **outage}, [10], buses=[grid(100)])
    assert [simulate(case, policy, levels=[1], jobs=1).runs["hydropower"][0] for case in (curved, weir)] == approx(
        [90, 60]
    )


@pytest.mark.parametrize("policy", ["myopic", "rule-curve"])
def test_two_buses_help_each_other_as_far_as_their_line_allows(policy):
    loads, sizes, limit = (170 * SWING, 110 * np.roll(SWING, 5)), ([100, 100, 60], [80, 70]), 40
    units = [
        unit(f"{bus}{at}", size, cost + at, 0.06, bus=bus)
        for bus, own, cost in zip("ab", sizes, (10, 50), strict=True)
        for at, size in enumerate(own)
    ]
    case = system(
        list(map(hourly, "ab", loads)), units, lines=[{"from": "a", "to": "b", "max": f"{limit} MW", "both_ways": True}]
    )
    energy, hours = np.zeros(2), 0.0
    for (first, p), (second, q) in product(*(list(states(own, 0.06)) for own in sizes)):
        margins = np.array([first.sum() - loads[0], second.sum() - loads[1]])
        lacking = np.maximum(-margins - margins[::-1].clip(0, limit), 0)
        energy, hours = energy + p * q * lacking.sum(axis=1), hours + p * q * lacking.any(axis=0).sum()
    found = security(case, policy)
    assert [found["security"]["by_bus"][bus]["energy_a_year"]["mean"] for bus in "ab"] == approx(energy, rel=0.02)
    assert found["hours_a_year"] == approx(hours, rel=0.03)


@pytest.mark.parametrize("policy", ["deterministic", "rule-curve:curve=1"])
@pytest.mark.parametrize("water", [8000, 10**6])
def test_a_lake_helps_only_with_its_capacity_and_with_water_that_it_then_lacks(policy, water):
    load, sizes = 170 * SWING, [100, 100, 50]
    lake = {"name": "lake", "initial": water, "max": water, "capacity": "40 MW", "efficiency": 1, "target": water}
    case = system(
        [hourly("a", load)],
        [unit(f"u{at}", size, 10, 0.05) for at, size in enumerate(sizes)],
        reservoirs=[lake],
        penalties={"below_target": 500},
    )
    lacking = sum(p * np.maximum(load - own.sum(), 0).sum() for own, p in states(sizes, 0.05))
    helped = min(sum(p * (load - own.sum()).clip(0, 40).sum() for own, p in states(sizes, 0.05)), water)
    found = security(case, policy)
    assert found["energy_a_year"] == approx(lacking - helped, rel=0.01)
    assert water - found["final_storage"] == approx(helped, rel=0.01)


def test_a_battery_gives_no_more_than_its_charge():
    load, sizes, lacking = 150 * SWING, [100, 100, 50], 0.0
    for own, chance in states(sizes, 0.05):
        charge = 60.0
        for margin in own.sum() - load:
            given = min(max(-margin, 0), 20, charge)
            charge = min(charge - given + 0.85 * min(max(margin, 0), 20), 60)
            lacking += chance * (max(-margin, 0) - given)
    case = system([hourly("a", load)], [unit(f"u{at}", size, 10, 0.05) for at, size in enumerate(sizes)])
    cell = {"name": "cell", "power": "20 MW", "energy": "60 MWh", "efficiency": 0.85}
    without, found = (security(case | more)["energy_a_year"] for more in ({}, {"batteries": [cell]}))
    assert without - found == approx(without - lacking, rel=0.05)


@pytest.mark.parametrize("blocks", [{}, {"blocks": {"peak": 0.2, "rest": 0.8}, "blocks_by": "net load"}])
def test_a_calm_peak_stays_calm(blocks):
    load, wind = 100 * SWING, 90 * (SWING < 1.2) * (1 + 0.1 * np.sin(np.arange(8760) / 50))
    pd.Series(wind, HOURS, name="wind (MW)").to_csv("wind.csv")
    case = system(
        [hourly("a", load)], [unit("gas", 122, 10)], renewables=[{"name": "wind", "output": {"file": "wind.csv"}}]
    )
    found = security(case | blocks)
    assert found["energy_a_year"] == approx((load - wind - 122).clip(0).sum(), rel=1e-4)
    assert found["hours_a_year"] == approx((load - wind > 122).sum(), abs=2)
    assert found["thermal_cost"] == approx(10 * (load - wind).clip(0, 122).sum(), rel=1e-3)
    assert not found["security"]["not_seen"]


@pytest.mark.thorough
def test_a_replay_meets_the_hours_that_were_recorded_with_its_flows():
    hours = pd.date_range("2001-01-01", "2003-12-31 23:00", freq="h", name="time")
    load = pd.Series(np.random.default_rng(0).gamma(20, 5, len(hours)), hours, name="load (MW)")
    load.to_csv("load.csv")
    case = basin(units=UNITS, buses=[grid({"series": "load"}, 1000)], thermals=[unit("gas", 150, 10)])
    case |= {"series": {"load": {"file": "load.csv"}}, "inflows": {"model": "historical"}}
    runs = compare(case | {"record": {"first_month": "2001-01", "volumes": {"lake": [1] * 36}}}, "myopic", jobs=1).runs
    assert runs["power_shortage"].tolist() == approx((load - 150).clip(0).groupby(hours.year).sum().tolist(), rel=1e-4)


def test_a_variant_gets_its_saving_its_change_in_hours_and_its_firm_capacity():
    case = system([grid("400 MW", 10_000)], [unit("large", 300, 50, 0.06), unit("rest", 300, 80)])
    variants = [
        {"name": name, "set": {"thermals.peaker": {"max": f"{size} MW", "cost": 140}}}
        for name, size in (("whole", 100), ("half", 50))
    ]
    study = compare(case, "myopic", variants={"variants": variants}, runs=2, jobs=1)
    whole, half = study.to_dict()["worth"]
    assert whole["saving"] == approx(52_560 * (10_000 - 140))
    assert (whole["more_hours"], half["more_hours"]) == approx((-525.6, 0), abs=1e-6)
    assert (whole["firm_capacity"], half["firm_capacity"]) == approx((100, 50), rel=0.01)
    assert "too low" in str(study)


@pytest.mark.thorough
def test_a_rare_year_of_outages_is_pushed_and_weighed_back():
    """The unit is out for over half a year about once in 3,000 years, which plain runs would hardly meet."""
    case = system([grid("100 MW", 1)], [unit("only", 100, 0, 0.02, 1)])
    [found] = (
        stress(case, "myopic", exceeds=("power_shortage", 438_000), runs=600, jobs=1).to_dict()["chances"].values()
    )
    rng, is_out, out = np.random.default_rng(0), np.random.default_rng(1).random(2_000_000) < 0.02, np.zeros(2_000_000)
    clock = np.zeros(len(out))
    for _ in range(12):
        spell = np.minimum(rng.exponential(np.where(is_out, 1, 49)), 12 - clock)
        out, clock, is_out = out + spell * is_out, clock + spell, ~is_out
    assert found["ci95"][0] < (out > 6).mean() < found["ci95"][1]
    assert found["hits"] > 10


def test_the_ieee_test_system_has_its_published_figures(shared):
    found = security(shared / "basins/ieee-rts")
    assert [found[f"{name}_a_year"] for name in ("hours", "days", "energy")] == approx([9.395, 1.369, 1.1763], rel=0.01)
