"""Systems with many lakes, which are valued through groups. The yardstick is the same system with its lakes merged."""

import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from hydroroll import compare, stress, train
from policies.values.cycle import Effort
from policies.values.groups import LakeGroups, MonthSample
from policies.values.paths import ForwardPaths
from simulator.execution.training import TrainingWorkers
from tests.cases import YEAR, basin, grid, town
from tests.marks import train_for_at_most
from tests.policies.test_gap import CHANCES, INFLOWS, best_yearly_cost, two_years_of_storage

SHARES = np.arange(1, 17) / np.arange(1, 17).sum()


@pytest.fixture(autouse=True)
def less_effort(monkeypatch):
    monkeypatch.setattr("policies.values.lifted._LARGEST_STATE", 12)
    monkeypatch.setattr("policies.values.training._CHEAP_LAKE_BY_LAKE", 0)
    monkeypatch.setattr("policies.values.grouped._EFFORT", Effort(60, ForwardPaths(32), sweeps=(8, 6)))


def in_sixteen_lakes():
    """One town draws on all of them, and their inflows are in step with their sizes. So they act as one lake."""
    one, names = two_years_of_storage(), [f"lake{at}" for at in range(len(SHARES))]
    lakes = [
        {"name": name, "initial": 120 * share, "max": 240 * share} for name, share in zip(names, SHARES, strict=True)
    ]
    local = {name: list(INFLOWS * share) for name, share in zip(names, SHARES, strict=True)}
    seasons = [{"months": YEAR, "probabilities": list(CHANCES), "local": local}]
    return one | {
        "reservoirs": lakes,
        "cities": [one["cities"][0] | {"sources": names}],
        "inflows": {"seasons": seasons},
    }


@pytest.mark.full_size
def test_lakes_that_act_as_one_cost_what_dynamic_programming_gives_for_that_one():
    summary = train(in_sixteen_lakes(), "long-run", save="policy.json", jobs=1).to_dict()
    assert summary["policy_cost"] == approx(best_yearly_cost(), rel=0.03)
    assert "one group" in summary["estimate_because"][0]
    many, one = (
        compare(case, policy, runs=20, years=20, jobs=1).summary["operating_cost"].item()
        for case, policy in ((in_sixteen_lakes(), "policy.json"), (two_years_of_storage(), "long-run"))
    )
    assert many == approx(one, rel=0.02)


def two_towns_on_rivers_of_their_own(lakes):
    """When the one river is wet, the other need not be."""
    reservoirs, local, cities = [], {}, []
    for river, inflows, demand in (("a", [1, 1, 20, 20], 10), ("b", [2, 18, 2, 18], 11)):
        names = [f"{river}{at}" for at in range(lakes)]
        reservoirs += [{"name": name, "initial": 40 / lakes, "max": 80 / lakes} for name in names]
        local |= {name: list(np.divide(inflows, lakes)) for name in names}
        cities.append(town(demand, 1, 1, river, names))
    return basin(reservoirs=reservoirs, cities=cities) | {"inflows": {"seasons": [{"months": YEAR, "local": local}]}}


@pytest.mark.full_size
def test_rivers_that_cannot_help_one_another_become_groups_of_their_own():
    train(two_towns_on_rivers_of_their_own(7), "long-run", save="policy.json", jobs=1)
    learned = json.loads(Path("policy.json").read_text())["policy"]["learned"]
    assert "2 groups" in learned["summary"]["estimate_because"][0]
    many, two = (
        compare(two_towns_on_rivers_of_their_own(lakes), policy, runs=20, years=20, jobs=1).summary["operating_cost"]
        for lakes, policy in ((7, "policy.json"), (1, "long-run"))
    )
    assert many.item() == approx(two.item(), rel=0.03)


@pytest.mark.full_size
def test_groups_work_with_quotas_dates_events_and_every_policy_that_ends_on_values(monkeypatch):
    train_for_at_most(50, monkeypatch)
    case = in_sixteen_lakes() | {"start_year": 2030, "start_month": 4, "water_values": "computed", "discount": 0.995}
    case["cities"][0]["demand"] = {"2030": 9, "2032": 12}
    case["reservoirs"][15] |= {"turbine_max": 5, "efficiency": 1, "min": 2, "evaporation": {"rate": 0.002}}
    case |= {"quotas": [{"name": "q", "limit": 125, "year_starts": 4}], "buses": [grid(1, 3)]}
    policies = ["foresight", "long-run", "deterministic:horizon=3", "exact:near=1,horizon=2", "myopic"]
    costs = compare(case, policies, runs=4, years=3, jobs=1).runs.pivot(
        index="run", columns="policy", values="total_cost"
    )
    assert (costs["foresight"] <= costs.min(axis=1) + 1e-4).all()
    assert costs["long-run"].mean() < 0.9 * costs["myopic"].mean()
    change = {"what": "reservoirs.*.inflow", "scale": 0, "start": 8, "months": 10}
    events = {
        "events": [{"name": name, "announced": name == "known", "changes": [change]} for name in ("known", "not")]
    }
    regret = stress(case, "long-run", events=events, jobs=1).summary.xs("long-run", level=1)["regret"]
    assert regret["known"] < regret["not"] / 2


def test_water_that_will_be_spilled_comes_to_count_less():
    """The first lake's water is worth nothing once it is over half full."""
    storage = np.random.default_rng(0).random((400, 2)) * [10, 1000]
    seen = MonthSample(
        np.zeros(2), np.array([10, 1000]), storage, np.column_stack([5.0 * (storage[:, 0] < 5), np.full(400, 5)])
    )
    groups = LakeGroups.single(np.ones(2), 12).learnt([seen] * 12).learnt([seen] * 12)
    assert groups.shares[0] == approx(np.array([[1, 1, 0, 0], [1, 1, 1, 1]]), abs=0.05)
    assert (np.diff(groups.shares, axis=2) < 0).all()


@pytest.mark.full_size
def test_a_stopped_training_of_groups_goes_on_to_the_same_bits(monkeypatch):
    remember, rounds = TrainingWorkers.remember, []

    def stopping_once(self, state):
        remember(self, state)
        rounds.append(state)
        if len(rounds) == 1:
            raise KeyboardInterrupt

    spec = "long-run:iterations=36"
    monkeypatch.setenv("HYDROROLL_CACHE", "whole")
    train(in_sixteen_lakes(), spec, save="whole.json", jobs=2)
    monkeypatch.setenv("HYDROROLL_CACHE", "stopped")
    monkeypatch.setattr(TrainingWorkers, "remember", stopping_once)
    with pytest.raises(KeyboardInterrupt):
        train(in_sixteen_lakes(), spec, save="resumed.json", jobs=1)
    train(in_sixteen_lakes(), spec, save="resumed.json", jobs=1)
    assert len(rounds) > 1 and Path("resumed.json").read_bytes() == Path("whole.json").read_bytes()
