"""A basin with many lakes that serve both cities and power, where one value for all the water would be useless."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from hydroroll import compare, train
from policies.sddp.gap import Gap
from policies.values import lifted, training
from tests.cases import YEAR, basin, grid, town

RIVERS = 6
WET, DRY = np.array([14.0, 4.0]), np.array([2.0, 4.0])  # the inflows of a river's two lakes


@pytest.fixture(autouse=True)
def twelve_lakes_are_many(monkeypatch):
    monkeypatch.setattr(lifted, "_LARGEST_STATE", 10)


def rivers(count):
    """Each has a district that only its own upper lake can serve, and a plant below. They share one grid.

    Every river is wet or dry in the same months, so the whole costs `count` times what one river costs.
    """
    reservoirs, cities, local = [], [], {}
    for at in range(count):
        upper, lower = f"upper{at}", f"lower{at}"
        reservoirs.append({"name": upper, "initial": 20, "max": 40, "flows_to": lower})
        reservoirs.append({"name": lower, "initial": 20, "max": 40, "turbine_max": 12, "efficiency": 1})
        cities.append(town(6, 20, 10, f"district{at}", [upper]))
        local |= {upper: [WET[0], DRY[0]], lower: [WET[1], DRY[1]]}
    thermals = [{"name": "gas", "max": 3 * count, "cost": 2}]
    case = basin(reservoirs=reservoirs, cities=cities, buses=[grid(8 * count, 8)], thermals=thermals)
    return case | {"inflows": {"seasons": [{"months": YEAR, "local": local}]}}


@pytest.mark.thorough
def yearly_cost(case, policy):
    return compare(case, policy, runs=10, years=20, jobs=1).summary["operating_cost"].item() / 20


@pytest.mark.thorough
def test_many_lakes_with_cities_and_power_cost_what_each_river_costs_alone():
    summary = train(rivers(RIVERS), "long-run", save="policy.json", jobs=1).to_dict()
    assert "lifted" in summary["estimate_because"][0]
    cost = yearly_cost(rivers(RIVERS), "policy.json")
    assert cost == approx(RIVERS * yearly_cost(rivers(1), "long-run"), rel=0.03)
    assert cost < 0.5 * yearly_cost(rivers(RIVERS), "myopic")


@pytest.mark.full_size
def test_groups_that_end_on_a_large_gap_give_way_to_single_lakes(monkeypatch):
    measured = training.GroupedScheme.next_round

    def with_a_hopeless_gap(*arguments):
        return replace(measured(*arguments), gap=Gap.sampled(1.0, np.ones(9), months=12))

    monkeypatch.setenv("HYDROROLL_CACHE", "own")
    monkeypatch.setattr(training, "_CHEAP_LAKE_BY_LAKE", 0)
    monkeypatch.setattr(training.GroupedScheme, "next_round", with_a_hopeless_gap)
    summary = train(rivers(RIVERS), "long-run", save="policy.json", jobs=1).to_dict()
    assert "lifted" in summary["estimate_because"][0] and summary["gap"] < 0.25
