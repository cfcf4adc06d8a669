"""What must change no cost, on random basins with linear costs among them."""

import copy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from hydroroll import compare
from tests.cases import by_month
from tests.policies.test_random_basins import assert_water_is_conserved
from tests.random_basins import random_basin, seeds

POLICIES = ["foresight", "myopic", "deterministic:horizon=4", "rule-curve"]
KINDS = ("reservoirs", "cities", "quotas", "buses", "thermals", "lines")


def costs(case, policies=POLICIES):
    return list(compare(case, policies, runs=1, jobs=1, keep_ledger=False).runs["total_cost"])


def alike(case):
    """Equal linear costs leave the most to the ties."""
    for city in case["cities"]:
        city["shortage_cost"] = {"linear": 20}
    return case


def basins(seed, linear):
    return alike(random_basin(seed)) if linear else random_basin(seed)


@pytest.mark.full_size
@given(seeds, st.booleans())
def test_the_order_of_elements_changes_no_cost(seed, linear):
    case = basins(seed, linear)
    turned = copy.deepcopy(case) | {kind: copy.deepcopy(case[kind])[::-1] for kind in KINDS}
    for city in turned["cities"]:
        city["sources"].reverse()
    assert costs(turned) == approx(costs(case), rel=1e-4, abs=0.05)


@pytest.mark.full_size
@given(seeds, st.booleans())
def test_limits_and_quotas_that_cannot_bind_change_no_cost(seed, linear):
    case = basins(seed, linear)
    limited = copy.deepcopy(case)
    for reservoir in limited["reservoirs"]:
        reservoir["release_max"] = 5000
    limited["quotas"].append({"name": "idle", "limit": 1000, "year_starts": 5, "used": 0})
    assert costs(limited) == approx(costs(case), rel=1e-4, abs=0.05)


def in_another_unit(case, factor):
    def times(table, scale, *keys):
        table |= {key: np.multiply(table[key], scale).tolist() for key in keys if key in table}

    case = copy.deepcopy(case)
    for item in case["reservoirs"]:
        times(item, factor, "initial", "min", "max", "target", "turbine_max", "min_release")
        times(item, 1 / factor, "efficiency", "end_value", "spill_cost")
        times(item, [factor, 1], "turbine_curve")
    for city in case["cities"]:
        times(city, factor, "demand")
        times(city["shortage_cost"], 1 / factor, "linear")
        times(city["shortage_cost"], 1 / factor**2, "quadratic")
    for quota in case["quotas"]:
        times(quota, factor, "limit", "used")
    times(case["penalties"], 1 / factor, "below_target", "below_min_release")
    case["inflows"]["scale"] = factor
    return case


@pytest.mark.thorough
@given(seeds, st.booleans(), st.sampled_from([1e-3, 1e6]))
def test_the_water_unit_changes_no_cost(seed, linear, factor):
    case = basins(seed, linear)
    assert costs(in_another_unit(case, factor)) == approx(costs(case), rel=1e-4, abs=0.05)


@pytest.mark.thorough
@given(seeds, st.booleans())
def test_each_balance_closes_to_a_millionth_of_its_own_size(seed, harsh):
    case = random_basin(seed, harsh)
    case["reservoirs"].append({"name": "sea", "initial": 1e11, "max": 2e11, "evaporation": {"rate": 0.01}})
    for season in case["inflows"]["seasons"]:
        season["local"]["sea"] = [1e9] * len(season["probabilities"])
    result = compare(case, POLICIES, runs=1, jobs=1)
    for policy in POLICIES:
        assert_water_is_conserved(case, by_month(result.ledger(policy)))
