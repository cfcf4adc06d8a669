from itertools import product
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.stats import binom

from scenarios import load_case
from scenarios.inflows.build import inflow_model
from scenarios.stress.search import Space, search
from simulator import simulate, stress
from tests.cases import basin, by_month, grid, river, town, village, write_toml
from tests.scenarios.test_inflow_models import fitted, record

TRAINED = "nsddp:near=1,horizon=6,iterations=12,tolerance=0.01"


def test_the_suite_by_hand():
    result = stress(river(), "myopic", jobs=1)
    events = result.summary.xs("myopic", level="policy")
    assert list(events["total_cost"][["best year", "worst year", "5-year drought"]]) == approx(
        [0, 12 * 36, 60 * 36 + 24 * 0.4**2], abs=1e-3
    )
    assert events["total_cost"]["inflows -20%"] == approx(12 * (10 - 0.8 * 9.6) ** 2 + 24 * 0.4**2)
    assert list(events.loc["2-year drought", ["regret", "deepest_shortage", "longest_shortage"]]) == approx(
        [0, 0.6, 48], abs=1e-3
    )
    assert len(events) == 10


def test_quota_and_recovery_months_by_hand():
    # The drought empties the lake, and a surplus of 2 a month then refills it to within 5% of its 40.
    case = basin(
        {"initial": 40, "max": 40}, inflow=[2, 12, 12, 22], cities=[town()], quotas=[{"name": "q", "limit": 120}]
    )
    events = stress(case, "myopic", only=["2-year drought", "best year"], jobs=1).summary.xs("myopic", level="policy")
    assert list(events.loc["2-year drought", ["lowest_storage", "quota_ran_out", "months_to_recover"]]) == approx(
        [0, 36, 19]
    )
    assert events["quota_ran_out"]["best year"] == 12


def test_the_records_driest_months_keep_their_calendar():
    result = stress(fitted(model="par"), "myopic", only=["driest 24 months"], jobs=1)
    first = np.convolve(record().sum(axis=1), np.ones(24), "valid").argmin()
    inflow = by_month(result.ledger("myopic", scenario="driest 24 months"))["lake", "inflow"]
    assert list(inflow[first % 12 : first % 12 + 24]) == list(record()[first : first + 24, 0])


def with_events(case, policy, *changes, years=1, **event):
    result = stress(
        case, policy, events={"events": [{"name": "e", "years": years, "changes": list(changes), **event}]}, jobs=1
    )
    assert result.summary["regret"].min() > -1e-3
    return by_month(result.ledger(policy, scenario="e"))


@pytest.mark.parametrize("policy", [TRAINED, "deterministic", "myopic", "rule-curve", "foresight"])
@pytest.mark.parametrize("announced", [False, True])
def test_every_policy_respects_changed_limits(policy, announced):
    case = village() | {"buses": [grid(8, 20)], "thermals": [{"name": "coal", "max": 6, "cost": {"linear": 5}}]}
    case["reservoirs"][0] |= {"turbine_max": 5, "efficiency": 1}
    ledger = with_events(
        case,
        policy,
        {"what": "reservoirs.lake.turbine_max", "scale": 0, "start": "February", "months": 2},
        {"what": "thermals.coal.max", "value": 1, "start": 3, "months": 1},
        {"what": "quotas.licence.limit", "value": 40, "start": "Jul"},
        {"what": "cities.*.demand", "growth": 0.5},
        {"what": "reservoirs.lake.inflow", "level": "dry", "start": 5, "months": 1},
        {"what": "reservoirs.*.inflow", "scale": 0.5, "start": 5, "months": 2},
        years=2,
        announced=announced,
    )
    assert list(ledger["lake", "turbined"][1:3]) == [0, 0]
    assert ledger["coal", "output"][2] == approx(1)
    assert ledger["licence", "used"][11] <= max(40, ledger["licence", "used"][5]) + 1e-6
    assert ledger["licence", "used"][23] <= 40
    assert list(ledger["town", "demand"][[0, 12]]) == [18, 27]
    assert list(ledger["lake", "inflow"][3:7]) == approx([11.6, 1, 5.8, 11.6])


@pytest.mark.parametrize("policy", [TRAINED, "deterministic"])
def test_only_an_announced_event_is_prepared_for(policy):
    def storage(**event):
        return with_events(
            village(), policy, {"what": "reservoirs.lake.inflow", "scale": 0, "start": 4, "months": 4}, **event
        )["lake", "storage"]

    unaware = by_month(simulate(village(), policy, inflows=[[11.6]] * 3, jobs=1).ledger())["lake", "storage"]
    assert list(storage()[:3]) == approx(list(unaware))
    assert storage(announced=True)[2] > unaware[2] + 3


def test_every_problem_of_an_event_is_named_before_anything_runs(cli):
    changes = [
        {"what": "reservoirs.laek.inflow", "scale": 0.5},
        {"what": "reservoirs.lake.inflow", "level": "dyr", "start": "Jully"},
        {"what": "reservoirs.lake.colour", "scale": 1, "value": 2},
        {"what": "cities.town.demand", "scale": 2, "year": 9},
    ]
    outcome = cli(
        "stress",
        write_toml(village()),
        "--events",
        write_toml({"events": [{"name": "e", "changes": changes}]}, "e.toml"),
    )
    assert outcome.status == 2
    assert "training" not in outcome.err
    for expected in (
        "e.toml: events.e.changes[1].what",
        "'lake'?",
        "'dry'?",
        "'Jul'",
        "cannot change",
        "exactly one of",
        "year 9",
    ):
        assert expected in outcome.err


def brute_force(policy, months, least=0):
    paths = [
        path
        for path in product(["wet", "dry"], repeat=months)
        if 0.6 ** path.count("wet") * 0.4 ** path.count("dry") >= least
    ]
    results = [simulate(village(), [policy, "foresight"], levels=path, jobs=1).summary for path in paths]
    return max(each["total_cost"][policy] for each in results), max(
        each["gap_to_foresight"][policy] for each in results
    )


def test_the_search_matches_enumeration_and_its_file_replays(cli):
    cost, regret = brute_force("rule-curve", 4, least=0.05)
    words = [
        "stress",
        write_toml(village()),
        "--policy",
        "rule-curve",
        "--months",
        4,
        "--min-probability",
        0.05,
        "--jobs",
        1,
        "--json",
    ]
    worst = cli(*words, "--search").json()["worst"]["rule-curve"]
    assert (worst["total_cost"], worst["levels"].count("dry")) == (approx(cost), 2)
    assert cli(*words, "--search", "--regret").json()["worst"]["rule-curve"]["regret"] == approx(regret)
    replay = cli("simulate", "case.toml", "--policy", "rule-curve", "--inflows", worst["file"], "--json").json()
    assert replay["policies"]["rule-curve"]["total_cost"] == worst["total_cost"]
    assert Path(worst["file"]).read_text().startswith("month,lake\n1,")


@pytest.mark.parametrize("least", [0, 1e-5])
@pytest.mark.parametrize("seed", range(3))
def test_the_heuristic_search_finds_what_enumeration_finds(seed, least):
    rng = np.random.default_rng(seed)
    case = basin() | {
        "inflows": {
            "seasons": [
                {"months": list(range(1, 13)), "probabilities": [0.5, 0.35, 0.15], "local": {"lake": [20, 9, 2]}}
            ]
        }
    }
    space, demand = Space(inflow_model(load_case(case)).lattice(), 1, 10, least), rng.uniform(5, 15, 10)

    def regret(rows):
        """A greedy lake's squared shortage, less that of an even one: not worst when driest."""
        storage, shortages = np.full(len(rows), 10.0), []
        for inflow, wanted in zip(np.array([20, 9, 2])[rows].T, demand, strict=True):
            shortages.append(np.maximum(wanted - storage - inflow, 0))
            storage = np.clip(storage + inflow - wanted, 0, 25)
        return np.var(shortages, axis=0)

    found = search(space, regret, seed, most_enumerated=0)
    assert found.tried < 1600
    assert found.probability >= least
    assert regret(found.choices[None])[0] == approx(regret(space.all(10**6)).max())


def test_the_search_works_on_a_fitted_model():
    result = stress(fitted(model="par"), "myopic", search="cost", min_probability=1e-4, months=3, jobs=1)
    assert result.worst["levels"]["myopic"] is None
    assert (
        result.worst["total_cost"]["myopic"]
        > simulate(fitted(model="par"), "myopic", inflows=[[10, 4]] * 3).summary["total_cost"].iloc[0]
    )
    assert "worst found" in result.finding


def test_a_rare_chance_matches_the_enumerable_one_with_far_fewer_runs():
    # Ten or more dry months of twelve.
    truth = binom.sf(9, 12, 0.3)
    chance = stress(river(), "myopic", exceeds=("cost", 9.5 * 36), runs=3000, jobs=1).chances.iloc[0]
    error = np.log(chance["ci95"][1] / chance["probability"]) / 1.96
    assert error < 0.1 and np.log(chance["probability"]) == approx(np.log(truth), abs=4 * error)
    assert chance["plain_runs"] > 10 * chance["runs"]


def test_an_impossible_outcome_gets_a_bound_and_no_estimate():
    chance = stress(river(), "myopic", exceeds=("water_shortage", 99), months=2, runs=100, jobs=1).chances.iloc[0]
    assert (chance["probability"], chance["ci95"]) == (0, [0, approx(0.3)])
