"""What keeps a national system small enough to plan, on a made-up one."""

import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from hydroroll import Setting, compare, load_case, train, values
from policies.window.belief import Belief
from policies.window.windows import Windows
from simulator.execution.training import TrainingWorkers
from tests.cases import basin, grid, town, village
from tests.marks import train_for_at_most


def two_rivers(years=60):
    """Each has a lake and five plants below it, and its own wet and dry spells. One gain between gauges is negative."""
    rng, reservoirs, volumes = np.random.default_rng(0), [], {}
    for river in "ab":
        spell = np.zeros(12 * years)
        for month in range(1, len(spell)):
            spell[month] = 0.8 * spell[month - 1] + 0.3 * rng.normal()
        for at in range(6):
            plant = {"name": f"{river}{at}", "turbine_max": 150, "efficiency": 0.2}
            plant |= {"run_of_river": True} if at else {"initial": 200, "max": 400}
            reservoirs.append(plant | ({"flows_to": {f"{river}{at + 1}": 1}} if at < 5 else {}))
            flow = (4 if at else 30) * np.exp(spell + 0.1 * rng.normal(size=len(spell)))
            volumes[plant["name"]] = (flow - 7 * (at == 3)).tolist()
    gas = {"name": "gas", "max": 40, "cost": {"linear": 10, "quadratic": 0.5}}
    return basin(reservoirs=reservoirs, buses=[grid(120, 500)], thermals=[gas], water_values="computed") | {
        "record": {"first_month": "1950-01", "volumes": volumes},
        "inflows": {"model": "par"},
    }


@pytest.mark.parametrize("model", ["par", "par-annual"])
@pytest.mark.thorough
def test_the_memory_is_a_few_components_that_predict_what_all_sites_do(model):
    belief = Belief(Setting.of(load_case(two_rivers(), {"inflows.model": model})), None)
    assert belief.memory().component.tolist() == [0] * 6 + [1] * 6
    whole, few = (belief.model.lattice(branches=10, memory=memory) for memory in (None, belief.memory()))
    paths = np.array([belief.model.sample(0, run, 1, 6) for run in range(300)])

    def next_half_year(lattice):
        offset, gain, *_ = lattice.expectation(6, None, 6)
        return (offset + lattice.memory(6, paths) @ gain.T)[:, : 6 * 12].sum(axis=1)

    assert next_half_year(few).mean() == approx(next_half_year(whole).mean(), rel=0.01)
    assert np.corrcoef(next_half_year(few), next_half_year(whole))[0, 1] > 0.99
    assert not (few.may_be_negative & ~whole.may_be_negative).any()


@pytest.mark.thorough
def test_only_lakes_and_components_are_states_and_a_negative_gain_needs_no_plan_of_its_own(monkeypatch):
    monkeypatch.setattr(Windows, "with_empty_lakes", None)
    train_for_at_most(8, monkeypatch)
    result = compare(two_rivers(), ["long-run", "myopic"], runs=10, years=4, jobs=1)
    assert result.differences["ci95_high"][0] < 0 and not result.summary["fallbacks"].any()
    train(two_rivers(), "long-run", save="policy.json", jobs=1)
    [january, *_] = json.loads(Path("policy.json").read_text())["policy"]["learned"]["cuts"]
    assert january["shape"][2] == 1 + 2 + 2


def test_training_stops_early_where_it_gains_nothing():
    assert len(train(basin(inflow=[20], cities=[town()]), "long-run", save="policy.json", jobs=1).tables["rounds"]) == 3


@pytest.mark.parametrize(
    ("spec", "rounds"),
    [
        ("long-run:iterations=12", 1),
        ("long-run:iterations=12", 3),
        pytest.param("nsddp:near=1,iterations=96", 1, marks=pytest.mark.full_size),
    ],
)
def test_a_stopped_training_goes_on_from_its_last_round_to_the_same_bits(monkeypatch, caplog, spec, rounds):
    case = village() | {"start_year": 2030, "cities": [town({"2030": 12, "2031": 14}, 1, 1)]}
    remembered, remember = [], TrainingWorkers.remember

    def counted(self, state):
        remember(self, state)
        remembered.append(state)
        if len(remembered) == stop_after:
            raise KeyboardInterrupt

    monkeypatch.setattr(TrainingWorkers, "remember", counted)
    monkeypatch.setenv("HYDROROLL_CACHE", "whole")
    stop_after = None
    train(case, spec, save="whole.json", years=2, jobs=1)
    in_all, stop_after = len(remembered), len(remembered) + rounds
    monkeypatch.setenv("HYDROROLL_CACHE", "stopped")
    with pytest.raises(KeyboardInterrupt):
        train(case, spec, save="resumed.json", years=2, jobs=1)
    train(case, spec, save="resumed.json", years=2, jobs=1)
    assert len(remembered) == 2 * in_all > 2 * rounds and "going on from the last round" in caplog.text
    assert Path("resumed.json").read_bytes() == Path("whole.json").read_bytes()
    assert not list(Path("stopped").glob("*.round"))


@pytest.mark.full_size
def test_new_zealands_replay(shared):
    models = {"inflows": {"model": "historical"}, "belief": {"model": "par", "period": [1970, 2017]}}
    folder = shared / "basins" / "new-zealand"
    models["rules"] = values(folder, overrides=models, as_rules=True).to_dict()["rules"]
    runs = compare(folder, ["long-run", "rule-curve"], years=50, overrides=models).runs
    optimised, as_rules = runs["operating_cost"] / 50
    assert optimised <= 214_000 and as_rules <= 1.02 * optimised and not runs["fallbacks"].any()
