"""Each key of the schema can change a result. A new key fails here until it is given a second value."""

import numpy as np
import pytest

from hydroroll import Case, compare
from scenarios.case.schema.keys import keys_of
from scenarios.records.cells.reading import Reading
from tests.cases import YEAR, town

FLOWS = np.random.default_rng(0).uniform(2, 30, 96).round(1).tolist()
RECORD = {"record": {"first_month": "2001-01", "volumes": {"lake": FLOWS}}, "inflows": {"model": "levels", "levels": 2}}
REPLAY = RECORD | {"inflows": {"model": "historical"}}
FORECAST = {"forecasts.f": {"season": [4, 7], "skill": 0.9}}
DEPTH = {"reservoirs.lake.evaporation.depth": 0.01, "reservoirs.lake.elevations": [[100, 0, 1], [120, 99, 3]]}
DEPTH |= {"units": {"water": "hm3", "area": "km2", "depth": "m", "elevation": "m"}}
LOW = {"rules.restrictions.low": {"reservoirs": ["lake"], "below": 25, "cuts": {"town": 0.3}}}
TABLE = {"rules.releases.lake": {"by_storage": [[0, 0], [60, 12]]}}
ZONES = {"rules.zones.z": {"levels": [{"up_to": "50%", "water_price": 60}, {"water_price": 1}]}}
BLOCKS = {"blocks": {"peak": 0.3, "rest": 0.7}, "buses.a.demand": {"peak": 25, "rest": 5}}
CELL = BLOCKS | {"batteries.cell": {"bus": "a", "power": 9, "energy": 0.05, "efficiency": 0.9}}
TIERS = {
    "buses.a": {"name": "a", "demand": 50, "shortage_tiers": [{"share": 0.1, "cost": 60}, {"share": 0.9, "cost": 90}]}
}
WIND = {"series.wind": {"first_month": "2001-01", "values": FLOWS}, "renewables.wind.output": {"series": "wind"}}
TAILWATER = {"reservoirs.lake.elevations": [[100, 0], [101, 99]], "reservoirs.lake.tailwater": 99.5}
MARKOV = {"inflows.model": "markov", "inflows.seasons.1": {"months": YEAR, "local": {"lake": [30, 2]}}}
FULL = {"reservoirs.lake.max": 31, "reservoirs.lake.release_max": 3, "penalties.above_release_max": 1, "canals": []}
SPARE = {"quotas.q.limit": {"2030": 200, "2031": 20}, "quotas.q.carry_over": {"share": 0.5, "cap": 99}}


def base():
    lake = {"name": "lake", "initial": 30, "max": 60, "min": 2, "target": 30, "flows_to": "weir", "bus": "a"}
    lake |= {"turbine_max": 8, "efficiency": 1, "min_release": 3, "end_value": 2, "evaporation": {"base": 0.5}}
    weir = {"name": "weir", "run_of_river": True, "turbine_max": 20, "efficiency": 0.5, "bus": "a", "min_release": 9}
    return {
        "start_year": 2030,
        "penalties": {"below_target": 20, "below_min_release": 9},
        "reservoirs": [lake, weir, {"name": "pond", "initial": 5, "max": 20}],
        "cities": [town(9, 40, 1), town(4, 30, name="farm", sources=["pond"])],
        "canals": [{"name": "k", "from": "lake", "to": "pond", "max": 3, "energy": 0.1, "bus": "a", "min": 2.5}],
        "quotas": [{"name": "q", "limit": 90, "cities": ["town"]}],
        "buses": [{"name": name, "demand": demand, "shortage_cost": 90} for name, demand in (("a", 30), ("b", 1))],
        "thermals": [{"name": "gas", "bus": "a", "max": 6, "cost": 20}],
        "renewables": [{"name": "wind", "bus": "b", "output": 9}],
        "lines": [{"name": "l", "from": "b", "to": "a", "max": 3}],
        "markets": [{"name": "m", "bus": "b", "buy_price": 50, "buy_max": 1, "sell_price": 5, "sell_max": 1}],
        "inflows": {"seasons": [{"months": YEAR, "local": {"lake": [40, 12]}}]},
    }


def each(table, element, given=None, **values):
    return {
        f"{table}.{key.rstrip('_')}": (given or {}, {f"{element}{key.rstrip('_')}": x}) for key, x in values.items()
    }


RELEASES = {"quotas.q": {"name": "q", "limit": 400, "reservoirs": ["lake"]}}
OUTAGE = {"rate": 0.5, "months": 2}
LAKE, RULE = "reservoirs.lake.", "rules.restrictions.low."
CHANGES = {
    **each("Case", "", discount=0.9),
    **each("Case", "", {"canals": [], "quotas": []}, water_values="computed"),
    "Case.start_month": ({"quotas": [], "cities.town.demand": YEAR}, {"start_month": 7}),
    "Case.step": (RECORD, {"step": "ten-days"}),
    "Case.blocks": (BLOCKS, {"blocks": {"peak": 0.6, "rest": 0.4}}),
    **each("Case", "", SPARE, start_year=2031),
    **each("Case", "", CELL, block_cycle="month"),
    **each("Case", "", belief={"seasons": [{"months": YEAR, "local": {"lake": [1]}}]}),
    **each("Units", "units.", DEPTH, water="km3", area="ha", depth="mm"),
    **each("Units", "units.", DEPTH | {LAKE + "elevations": [[100, 0], [120, 99]]}, elevation="ft"),
    **each("Units", "units.", {"units.energy": "GWh", "thermals.gas.max": "5 MW"}, energy="TWh"),
    **each("Units", "units.", {"units": {"energy": "GWh", "cost": "k$"}, "thermals.gas.cost": "9 $/MWh"}, cost="M$"),
    **each("Penalties", "penalties.", below_target=900, below_min_release=1),
    **each("Penalties", "penalties.", {LAKE + "evaporation.base": 20}, below_min=5),
    **each("Penalties", "penalties.", FULL, above_release_max=5),
    **each("Reservoir", LAKE, initial=40, max=35, min=25, turbine_max=4, efficiency=2, bus="b", flows_to="pond"),
    **each("Reservoir", LAKE, min_release=12, release_max=4, end_value=9, capacity=2, outage=OUTAGE, travel_months=1),
    **each("Reservoir", LAKE, {"penalties.below_target": 900}, target=5),
    **each("Reservoir", LAKE, head_factor=[[0, 0.5], [60, 1]], power_pool=40),
    **each("Reservoir", LAKE, {LAKE + "min_release": 12}, spill_cost=1, spills_to="pond", below_min_release=1),
    **each("Reservoir", LAKE, {LAKE + "travel_months": 1}, in_transit=5),
    **each("Reservoir", LAKE, TAILWATER, tailwater=99, elevations=[[100, 0], [102, 99]]),
    **each("Reservoir", LAKE, {"units": {"water": "hm3", "energy": "GWh"}, LAKE + "head": 90}, head=200),
    **each("Reservoir", "reservoirs.pond.", {"reservoirs.pond.bus": "a"}, turbine_curve=[[5, 9]]),
    **each("Reservoir", "reservoirs.weir.", BLOCKS, pondage=0),
    **each(
        "Reservoir",
        "reservoirs.weir.",
        BLOCKS | {"reservoirs.weir.max": 0, "reservoirs.weir.initial": 0},
        run_of_river=False,
    ),
    **each("Evaporation", LAKE + "evaporation.", base=2, rate=0.1),
    **each("Evaporation", LAKE + "evaporation.", DEPTH, depth=0.5),
    **each("City", "cities.town.", sources=["weir"], demand=5, returns_to={"pond": 0.5}),
    **each("Cost", "cities.town.shortage_cost.", linear=1, quadratic=9),
    **each("Canal", "canals.k.", from_="weir", to="weir", max=4, cost=9, loss=0.5, energy=2, bus="b", min=0),
    **each("Canal", "canals.k.", {"cities.farm.demand": 0}, below_min=0.1),
    **each("Quota", "quotas.q.", limit=50, cities=["farm"], carried=9, thermals={"gas": 1}, canals=["k"]),
    **each("Quota", "quotas.q.", {"quotas.q.year_starts": 7, "quotas.q.used": 80}, year_starts=3, used=10),
    **each("Quota", "quotas.q.", {"quotas.q": {"name": "q", "limit": "30 kt", "thermals": {"gas": 1}}}, unit="t"),
    **each("CarryOver", "quotas.q.carry_over.", SPARE, share=0.1, cap=1),
    **each("Quota", "quotas.q.", RELEASES | {"quotas.q.limit": 20}, reservoirs=["pond"]),
    **each("Quota", "quotas.q.", RELEASES, minimum=400),
    **each("Reservoir", LAKE, {LAKE + "levels": {"high": 55}}, level_prices={"high": 99}),
    **each("Restriction", RULE, LOW | {RULE + "below": 60}, binding=True),
    **each("Release", "rules.releases.lake.", TABLE, binding=True),
    **each("Bus", "buses.a.", demand=9),
    "Tier.share": (TIERS, {"buses.a.shortage_tiers.*.share": 0.5}),
    **each("Thermal", "thermals.gas.", bus="b", max=2, outage=OUTAGE),
    **each("Thermal", "thermals.gas.", {"thermals.gas.cost": 99}, min=3),
    **each("Outage", "thermals.gas.outage.", {"thermals.gas.outage": OUTAGE}, rate=0.1, months=0.1),
    **each("Renewable", "renewables.wind.", bus="a", output=1),
    **each("Line", "lines.l.", max=1, cost=2, loss=0.5, outage=OUTAGE),
    "Line.from": ({}, {"lines.l.from": "a", "lines.l.to": "b"}),
    "Line.to": ({}, {"lines.l.from": "a", "lines.l.to": "b"}),
    **each("Line", "lines.l.", {"lines.l.from": "a", "lines.l.to": "b"}, both_ways=True),
    **each("Market", "markets.m.", bus="a", sell_price=9, sell_max=2),
    **each("Market", "markets.m.", {"markets.m.bus": "a"}, buy_price=60, buy_max=2),
    **each("Battery", "batteries.cell.", CELL, bus="b", power=0.5, energy=0.01, efficiency=0.5),
    **each("Rules", "rules.", priorities={"farm": 1}),
    **each("Restriction", RULE, LOW, reservoirs=["pond"], below=59, judged_in=1, lifted_above=55),
    **each("Restriction", RULE, LOW | FORECAST, plus_forecast="f"),
    **each("Cut", RULE + "cuts.town.", LOW | {RULE + "cuts.town": {"share": 0.3}}, share=0.9),
    **each("Cut", RULE + "cuts.town.", LOW | {RULE + "cuts.town": {"per_year": 30}}, per_year=90),
    **each(
        "Release",
        "rules.releases.lake.",
        TABLE | FORECAST,
        by_storage=[[0, 20]],
        steps=True,
        judged_in=1,
        plus_forecast="f",
    ),
    **each("Zones", "rules.zones.z.", ZONES | FORECAST, reservoirs=["pond"], together=False, plus_forecast="f"),
    **each("Zone", "rules.zones.z.levels.1.", ZONES, up_to="90%", water_price=2),
    "Zone.priority": (ZONES | {"rules.priorities": {"town": 1}}, {"rules.zones.z.levels.*.priority": 1}),
    "Zone.energy_price": (
        {"rules.zones.z": {"levels": [{"energy_price": 1}]}},
        {"rules.zones.z.levels.1.energy_price": 900},
    ),
    **each("Inflows", "inflows.", scale=0.5, trend=-0.9),
    **each("Inflows", "inflows.", RECORD, model="markov", levels=3, probabilities=[0.8, 0.2], period=[2001, 2004]),
    **each("Inflows", "inflows.", REPLAY | {"inflows": {"model": "bootstrap"}}, block=3),
    **each("Inflows", "inflows.", REPLAY, stride=3),
    **each("Inflows", "inflows.", REPLAY | {"inflows.stride": 7}, wrap=True),
    **each("Season", "inflows.seasons.1.", probabilities=[0.9, 0.1], local={"lake": [9, 2]}, upstream={"lake": [3, 3]}),
    **each("Season", "inflows.seasons.1.", MARKOV, transitions=[[0.9, 0.1], [0.1, 0.9]]),
    **each("Season", "inflows.seasons.1.", WIND, series={"wind": [1, 2]}),
    "Season.months": (
        {
            "inflows.seasons": [
                {"months": YEAR[:6], "local": {"lake": [30]}},
                {"months": YEAR[6:], "local": {"lake": [2]}},
            ]
        },
        {"inflows.seasons.1.months": YEAR[6:], "inflows.seasons.2.months": YEAR[:6]},
    ),
    **each("RecordSource", "record.", RECORD, volumes={"lake": FLOWS[::-1]}),
    "Volumes.volumes": (
        {"inflows": {"model": "ensemble", "traces": {"a": RECORD["record"]}}},
        {"inflows.traces.a.volumes.lake": FLOWS[::-1]},
    ),
    **each("Series", "series.wind.", WIND, values=FLOWS[::-1]),
    **each("Forecast", "forecasts.f.", FORECAST, season=[8, 11], first_issue=1, skill=0.3, reservoirs=["pond"]),
    **each("Forecast", "forecasts.f.", {"forecasts.f": {"months": 1, "skill": 0.9}}, months=3),
}
# Names only label results. Keys that point to a file, and what loading makes of it, are tested with their files.
ELSEWHERE = {
    "name",
    "format",
    "file",
    "column",
    "unit",
    "sites",
    "fill",
    "measures",
    "past",
    "parts",
    *Reading.model_fields,
}
ELSEWHERE |= {"profiles", "first_day", "per_day", "blocks_by", "Profile.values"}  # See test_security.py.
ELSEWHERE |= {"site", "whole_season", "Forecast.local"}  # See test_agency_forecasts.py.
ELSEWHERE |= {"Reservoir.levels", "groups", "filled"}  # They add results, or note gaps, and change none.
COSTS = {}


def leaves(table):
    for name, key in keys_of(table).items():
        yield from leaves(key.table) if key.table else [f"{table.__name__}.{name}"]


def test_every_key_has_a_second_value_here():
    assert {key for key in leaves(Case) if not {key, key.partition(".")[2]} & ELSEWHERE} - set(CHANGES) == set()


def costs(overrides, policy):
    if (known := repr((overrides, policy))) not in COSTS:
        runs = 1 if "ensemble" in known else None if "historical" in known else 2
        study = compare(
            base(),
            policy,
            runs=runs,
            years=2 if "203" in known or "historical" in known else 1,
            overrides=overrides,
            jobs=1,
            keep_ledger=False,
        )
        COSTS[known] = study.runs["total_cost"].round(6).tolist()
    return COSTS[known]


@pytest.mark.thorough
@pytest.mark.parametrize("key", CHANGES)
def test_the_key_changes_the_cost(key):
    given, change = CHANGES[key]
    policy = "rule-curve" if "rules" in str(CHANGES[key]) and "binding" not in key else "deterministic:horizon=2"
    assert costs(given | change, policy) != costs(given, policy)
