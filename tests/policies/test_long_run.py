import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from hydroroll import compare, load_study, plan, simulate, stress, values
from tests.cases import basin, by_month, levels, town, village, write_toml
from tests.marks import thorough, train_for_at_most
from tests.scenarios.test_inflow_models import fitted

QUICK = "long-run:iterations=8"
WET_SEASON = np.array([1, 1, 2, 3, 3, 2, 1, 1, 1, 1, 1, 1]) * 20 / 3
FACTORS, CHANCES = np.array([0.2, 0.9, 2.0]), np.array([0.3, 0.45, 0.25])


def three_years_of_storage(discount):
    seasons = [
        {"months": [m], "probabilities": list(CHANCES), "local": {"lake": list(FACTORS * mean)}}
        for m, mean in enumerate(WET_SEASON, 1)
    ]
    lake = {"initial": 150, "max": 360, "evaporation": {"rate": 0.004}}
    return basin(lake, cities=[town([8] * 4 + [14] * 5 + [8] * 3, 1, 1)], discount=discount) | {
        "inflows": {"seasons": seasons}
    }


def dynamic_programming(discount):
    """The cost-to-go after each month on a fine grid, and the best storage given the water at hand."""
    storage, demand = np.linspace(0, 360, 1441), [8] * 4 + [14] * 5 + [8] * 3

    def month_costs(month, water):
        short = np.maximum(demand[month] - (water[:, None] - 1.002 * storage), 0)
        return np.where(short <= demand[month] + 1e-9, short + short**2, np.inf)

    water = np.linspace(0, 420, 1681)
    costs, after = [month_costs(month, water) for month in range(12)], np.zeros((12, len(storage)))
    for _ in range(40):
        for month in reversed(range(12)):
            best = (costs[month] + discount * after[month]).min(axis=1)
            after[month - 1] = CHANCES @ [
                np.interp(0.998 * storage + inflow, water, best) for inflow in FACTORS * WET_SEASON[month]
            ]
    return storage, after, month_costs


@pytest.mark.parametrize("discount", [1, thorough(0.99)])
def test_it_matches_dynamic_programming_on_one_reservoir(discount):
    storage, after, month_costs = dynamic_programming(discount)
    result, months = compare(three_years_of_storage(discount), "long-run", runs=10, years=20, jobs=1), 240
    ledger = result.ledger().query("name == 'lake'")
    inflows, ends = (
        ledger.query("variable == @name")["value"].to_numpy().reshape(-1, months) for name in ("inflow", "storage")
    )
    held, theirs = np.full(len(inflows), 150.0), np.zeros(len(inflows))
    for step, inflow in enumerate(inflows.T):
        costs = month_costs(step % 12, 0.998 * held + inflow)
        chosen = (costs + discount * after[step % 12]).argmin(axis=1)
        held, theirs = storage[chosen], theirs + discount**step * costs[np.arange(len(held)), chosen]
    for_what_is_left = discount**months * (
        np.interp(ends[:, -1], storage, after[11]) - np.interp(held, storage, after[11])
    )
    assert (result.runs["operating_cost"] + for_what_is_left).mean() == approx(theirs.mean(), rel=0.005)

    table = values(three_years_of_storage(discount)).tables["water"].query("month == 5 and 0.05 < share < 0.75")
    assert list(table["value"]) == approx(
        list(np.interp(table["storage"], storage, -np.gradient(after[3], storage))), rel=0.1
    )


def test_the_values_of_water_and_quota_by_hand(cli):
    # The river brings 8 a month for a demand of 10, and the quota allows 6: each month lacks 4, at a slope of 8.
    case = basin({"initial": 50}, inflow=[8], cities=[town(10, 0, 1, "=town")], quotas=[{"name": "=q", "limit": 72}])
    table = pd.read_csv(io.StringIO(cli("values", write_toml(case), "--csv", "--jobs", 1).out))
    july = table.query("kind == 'quota' and month == 7")
    assert set(july["name"]) == {"'=q"}
    assert np.interp(36, july["amount"], july["value"]) == approx(8, rel=0.03)
    assert table.query("kind == 'reservoir' and share > 0.4")["value"].abs().max() < 1e-3
    assert len(cli("values", "case.toml", "--json").json()["water"]) == 12 * 11


@pytest.mark.parametrize(
    ("model", "options"),
    [("markov", ""), ("par", ""), thorough("bootstrap", ",persistence=false"), thorough("levels", ",branches=2")],
)
@pytest.mark.thorough
def test_it_beats_myopic_under_every_inflow_model(model, options):
    case = fitted(model=model) | {"quotas": [{"name": "q", "limit": 200, "year_starts": 4, "used": 150}]}
    case["inflows"]["scale"] = 1.4
    assert compare(case, [QUICK + options, "myopic"], runs=10, years=3, jobs=1).differences["ci95_high"][0] < 0


def test_risk_aversion_keeps_more_water():
    kept = compare(village(), [QUICK, QUICK + ",cvar_weight=0.5"], runs=20, years=2, jobs=1).summary["final_storage"]
    assert kept.iloc[1] > kept.iloc[0]


@pytest.mark.parametrize("model", ["markov", thorough("par")])
@pytest.mark.thorough
def test_windows_end_on_the_values(model, monkeypatch):
    train_for_at_most(8, monkeypatch)
    state = {"month": 8, "storage": {"lake": 20, "b": 9}, "inflow": {"lake": 6, "b": 1}}
    ours, exact = (
        plan(fitted(model=model, scale=1.5), state, f"{name}:near=1,horizon=3,end=long-run").to_dict()
        for name in ("nsddp", "exact")
    )
    assert ours["expected_cost"] == approx(exact["expected_cost"], rel=1e-4)
    # A window of one month that ends on the values is the policy itself.
    same = simulate(
        fitted(model=model, scale=1.5), ["deterministic:horizon=1,end=long-run", "long-run"], inflows=[[9, 3]] * 6
    )
    assert same.differences["mean"][0] == approx(0, abs=1e-3)


COMPUTED = basin({"initial": 60, "max": 150}, cities=[town(12, 1, 1)], water_values="computed", discount=0.995)
COMPUTED |= {
    "inflows": levels([0.6, 0.4], lake=[18, 2]),
    "quotas": [{"name": "q", "limit": 135, "year_starts": 7, "used": 60}],
}


@pytest.mark.thorough
def test_computed_values_make_one_year_a_fair_comparison():
    result = compare(COMPUTED, ["foresight", "long-run", "deterministic", "myopic"], runs=40, out="study", jobs=1)
    summary, costs = result.summary, result.runs.pivot(index="run", columns="policy", values="total_cost")
    assert summary["total_cost"].drop("foresight").idxmin() in ("long-run", "deterministic")
    assert summary["storage_charge"]["myopic"] > summary["storage_charge"]["long-run"]
    assert (costs["foresight"] <= costs.min(axis=1) + 1e-4).all()
    assert len(load_study("study").figures()["long-run values"].data[0].z) == 11


@pytest.mark.thorough
def test_computed_values_add_long_run_to_the_default_policies(monkeypatch):
    train_for_at_most(2, monkeypatch)
    monkeypatch.setattr("policies.nsddp.TRAINING", (1e-4, 1))
    assert compare(COMPUTED, runs=2).policies == ["foresight", "long-run", "nsddp", "deterministic", "myopic"]
    assert "long-run" in stress(COMPUTED, only=["worst year"]).policies


@pytest.mark.parametrize("spec", [QUICK, "nsddp:near=1,horizon=2,iterations=3,end=long-run"])
@pytest.mark.thorough
def test_a_saved_policy_needs_no_training(cli, monkeypatch, spec):
    case = write_toml(COMPUTED | {"water_values": "given"})
    assert cli("train", case, "--policy", spec, "--save", "p.json", "--jobs", 1).status == 0
    expected = list(compare(case, spec, runs=2, jobs=1).runs["total_cost"])
    monkeypatch.setenv("HYDROROLL_CACHE", "elsewhere")
    assert list(compare(case, "p.json", runs=2, jobs=1).runs["total_cost"]) == expected
    assert not Path("elsewhere").exists()


@pytest.mark.thorough
def test_training_gives_the_same_bits_on_any_workers(cli, monkeypatch):
    for jobs in (1, 2):
        monkeypatch.setenv("HYDROROLL_CACHE", f"cache{jobs}")
        cli("train", write_toml(village()), "--policy", QUICK, "--save", f"{jobs}.json", "--jobs", jobs)
    assert json.loads(Path("1.json").read_text()) == json.loads(Path("2.json").read_text())


def test_it_prepares_for_an_announced_event():
    def storage(announced):
        changes = [{"what": "reservoirs.lake.inflow", "scale": 0, "start": 4, "months": 4}]
        events = {"events": [{"name": "e", "years": 1, "announced": announced, "changes": changes}]}
        return by_month(stress(village(), QUICK, events=events, jobs=1).ledger(QUICK, scenario="e"))["lake", "storage"][
            2
        ]

    assert storage(True) > storage(False) + 3


def test_large_storage_that_nothing_values_gets_a_warning(caplog):
    simulate(village(), "deterministic:horizon=2", levels="dry")
    assert "water_values" not in caplog.text
    simulate(village(), "deterministic:horizon=2", levels="dry", overrides={"reservoirs.lake.max": 400})
    assert 'Set water_values = "computed"' in caplog.text


@pytest.mark.full_size
def test_it_wins_the_colorados_replay(shared):
    folder = shared / "basins" / "colorado"
    periods = {
        "belief": {"model": "auto", "period": [1906, 1999]},
        "inflows": {"model": "historical", "period": [2000, 2020]},
    }
    costs = compare(folder, [f"{folder}/guidelines.py:Guidelines", "long-run"], years=21, overrides=periods).summary[
        "total_cost"
    ]
    assert costs.iloc[1] < 0.96 * costs.iloc[0]


def test_nsddp_trains_for_an_announced_cut_of_a_quota():
    case = basin({"initial": 50}, [30], cities=[town(12, 1, 1)], quotas=[{"name": "licence", "limit": 100}])
    cut = {"what": "quotas.licence.limit", "scale": 0.8, "start": 4, "months": 9}
    events = {"events": [{"name": "e", "years": 1, "announced": True, "changes": [cut]}]}
    costs = stress(case, ["nsddp:near=1,iterations=48"], events=events, jobs=1).summary.loc["e", "regret"]
    assert costs.max() < 1
