"""Forecasts in studies: what they are, and what planners and rules make of them."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from hydroroll import Decision, InputError, Policy, compare, load_case, simulate, sweep
from scenarios.forecasts.forecaster import Issued
from scenarios.inflows.build import inflow_model
from scenarios.starter import write_starter
from tests.cases import basin, run, town

MELT, CHANCES, SEASON = np.array([6, 31, 83, 190]), np.array([0.35, 0.3, 0.2, 0.15]), (4, 5, 6)


def snow_lake(skill=1, **more):
    case = basin({"initial": 90, "max": 200}, cities=[town(20, 0, 1)], discount=0.995, **more)
    melt = {"months": list(SEASON), "probabilities": list(CHANCES), "local": {"lake": list(MELT)}}
    case["inflows"] = {"seasons": [melt, {"months": [1, 2, 3, *range(7, 13)], "local": {"lake": [2, 4, 6, 8]}}]}
    return case | {"forecasts": [{"name": "melt", "season": [4, 6], "first_issue": 1, "skill": skill}]}


def drawn(case, runs=1500):
    """Each run's total inflows, and its forecasts."""
    case = load_case(case)
    model = inflow_model(case)
    paths = np.array([model.sample(5, run, 1, 36) for run in range(runs)])
    return paths.sum(axis=2), Issued.of(case)(range(runs), paths)[..., 0]


def correlation(first, second):
    return np.corrcoef(first, second)[0, 1]


def test_a_perfect_forecast_is_what_is_still_to_come():
    inflows, forecasts = drawn(snow_lake(), runs=5)
    to_come = [inflows[:, max(month, 3) : 6].sum(axis=1) for month in range(1, 13)]
    assert forecasts[:, :12] == approx(np.transpose(to_come))


def test_forecasts_have_their_skill_and_no_bias_and_earlier_ones_add_nothing():
    inflows, forecasts = drawn(snow_lake({1: 0.5, 3: 0.7, 5: 0.9}))
    for month, skill in ((1, 0.5), (2, 0.6), (3, 0.7), (5, 0.9)):
        outcome, issued = inflows[:, max(month, 3) : 6].sum(axis=1), forecasts[:, month - 1]
        assert correlation(issued, outcome) == approx(skill, abs=0.04)
        assert abs((outcome - issued).mean()) < 3 * (outcome - issued).std() / np.sqrt(len(issued))
        four_errors = 4 / np.sqrt(len(issued))  # The standard error of a correlation of zero is 1 / √n.
        assert all(abs(correlation(outcome - issued, earlier)) < four_errors for earlier in forecasts[:, :month].T)


def test_no_forecast_knows_less_than_the_past_inflows():
    case = load_case(write_starter(Path("basin"))[0], {"forecasts": [{"name": "next", "months": 2, "skill": 0}]})
    inflows, forecasts = drawn(case, runs=500)
    outcome = inflows[:, 21:23].sum(axis=1)
    assert correlation(forecasts[:, 20], outcome) > correlation(inflows[:, 20], outcome) - 0.02 > 0.3


class BestOnAGrid(Policy):
    """Dynamic programming, with a value for each total of the melt that may be known to come."""

    def __init__(self, informed=False):
        self.informed, self.storage = informed, np.arange(201.0)

    def totals(self, month):
        found, months = {}, sum(later > month for later in SEASON) * self.informed
        for levels in map(list, product(range(4), repeat=months)):
            found[MELT[levels].sum()] = found.get(MELT[levels].sum(), 0) + CHANCES[levels].prod()
        return found

    def outcomes(self, month, known):
        if month not in SEASON:
            news = self.totals(1) if month == 1 else {known: 1}
            return [(chance / 4, inflow, rest) for inflow in (2, 4, 6, 8) for rest, chance in news.items()]
        if not self.informed:
            return [(chance, inflow, 0) for chance, inflow in zip(CHANCES, MELT, strict=True)]
        after, before = self.totals(month), self.totals(month - 1)[known]
        return [
            (p * after.get(known - a, 0) / before, a, known - a)
            for p, a in zip(CHANCES, MELT, strict=True)
            if known - a in after
        ]

    def costs(self, water, after):
        taken = np.minimum(np.linspace(0, 20, 81), np.asarray(water)[..., None])
        return taken, (20 - taken) ** 2 + 0.995 * np.interp(np.asarray(water)[..., None] - taken, self.storage, after)

    def prepare(self, setting):
        self.after = {12: {0: 0 * self.storage}}
        for month in [*range(12, 0, -1)] * 8:
            last, after = (month - 2) % 12 + 1, self.after[month]
            self.after[last] = {
                known: sum(
                    p * self.costs(self.storage + a, after[rest])[1].min(axis=1)
                    for p, a, rest in self.outcomes(month, known)
                )
                for known in self.totals(last)
            }

    def for_run(self):
        return self

    def decide(self, now):
        after = self.after[now.month][round(now.forecast["melt"]) * self.informed]
        taken, costs = self.costs(now.storage["lake"] + now.inflow["lake"], after)
        return Decision(withdrawals={"town": taken[costs.argmin()]})


@pytest.mark.full_size
def test_long_run_gains_most_of_what_dynamic_programming_does_from_a_perfect_forecast():
    policies = {"blind": BestOnAGrid(), "best": BestOnAGrid(True), "ours": "long-run"}
    blind, best, ours = compare(snow_lake(), policies, runs=60, years=20, jobs=1).summary["operating_cost"]
    assert blind - ours >= 0.75 * (blind - best) > 0.03 * blind


@pytest.mark.thorough
def test_without_skill_the_costs_are_those_without_a_forecast():
    def costs(case, policy):
        return list(compare(case, policy, runs=4, years=3, jobs=1).runs["total_cost"])

    for policy in ("long-run:iterations=8", "deterministic:horizon=6"):
        without = costs(snow_lake() | {"forecasts": []}, policy)
        assert costs(snow_lake(0), policy) == without == costs(snow_lake(), f"{policy},forecasts=false")


@pytest.mark.full_size
@pytest.mark.parametrize("policy", ["long-run", "deterministic", "nsddp:near=1,iterations=48"])
def test_a_sweep_says_what_skill_is_worth(policy):
    case, vary = snow_lake(water_values="computed"), {"forecasts.melt.skill": [0, 0.7, 1]}
    none, some, all_ = sweep(case, policy, vary=vary, runs=30, years=6, jobs=1).summary["operating_cost"]
    assert none > some > all_


def test_a_runs_forecasts_are_the_same_for_all_policies_and_any_batch():
    result = compare(snow_lake(0.6), ["myopic", "foresight"], runs=3, years=2, jobs=1)
    alone = simulate(snow_lake(0.6), "rule-curve", run=2, years=2).ledger()
    seen = [
        list(each.query("kind == 'forecast'")["value"])
        for each in (*(result.ledger(p, 2) for p in result.policies), alone)
    ]
    assert seen[0] == seen[1] == seen[2] and len(set(seen[0])) > 5


@pytest.mark.parametrize(
    ("rules", "entry", "wet", "dry"),
    [
        (
            {"restrictions": [{"name": "low", "reservoirs": ["lake"], "below": 150, "cuts": {"town": 0.5}}]},
            "delivered",
            20,
            10,
        ),
        ({"zones": [{"levels": [{"up_to": 100, "priority": 0}, {"priority": 1}]}]}, "delivered", 20, 12),
        ({"releases": {"lake": {"by_storage": [[0, 0], [200, 30]], "steps": True}}}, "spilled", 30, 0),
    ],
)
def test_rules_go_by_storage_plus_the_forecast(rules, entry, wet, dry):
    [[kind, rule]] = rules.items()
    (rule["lake"] if kind == "releases" else rule[0])["plus_forecast"] = "melt"
    case = snow_lake(rules=rules | {"priorities": {"town": 1}})
    found = [
        run(case, "rule-curve", [4, 4, 4, melt, melt, melt])[0].xs(entry, axis=1, level=1).iloc[0, 0]
        for melt in (83, 6)
    ]
    assert found == approx([wet, dry], abs=1e-4)


def test_past_forecasts_are_replayed_and_give_the_skill():
    case = load_case(write_starter(Path("basin"))[0])
    totals = np.sum(list(case.record.volumes.values()), axis=0).reshape(-1, 12)
    outcomes, first = totals[:, 3:6].sum(axis=1), int(case.record.first_month[:4])
    past = outcomes + np.random.default_rng(0).normal(0, outcomes.std() / 3, len(outcomes))
    Path("past.csv").write_text("issued,volume\n" + "".join(f"{first + at}-03,{x}\n" for at, x in enumerate(past)))
    case = load_case(case, {"forecasts": [{"name": "melt", "season": [4, 6], "file": "past.csv"}]})
    inflows, forecasts = drawn(case, runs=500)
    assert correlation(forecasts[:, 26], inflows[:, 27:30].sum(axis=1)) == approx(correlation(past, outcomes), abs=0.02)
    replay = {"inflows": {"model": "historical"}, "water_values": "given"}
    ledger = compare(case, "myopic", runs=3, overrides=replay, jobs=1).ledger()
    assert list(ledger.query("kind == 'forecast' and month == 3")["value"]) == approx(past[:3])


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"forecasts.melt.months": 3}, "one of `season` and `months`"),
        ({"forecasts.melt.skill": 1.5}, "skill"),
        ({"forecasts.melt.reservoirs": ["lak"]}, "lake"),
    ],
)
def test_a_wrong_forecast_is_named(overrides, words):
    with pytest.raises(InputError, match=rf"forecasts\.melt.*{words}"):
        load_case(snow_lake(), overrides)
