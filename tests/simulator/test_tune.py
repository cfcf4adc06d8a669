import shlex
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from hydroroll import compare, tune
from simulator.execution.search import Range, Search, Trial
from tests.cases import basin, grid, town, village, write_toml
from tests.policies.test_rules import restriction

RATION = """
from hydroroll import Decision, Policy, make_feasible

class Ration(Policy):
    def __init__(self, share: float = 1.0, months: int = 0):
        self.share, self.months = share, months

    def decide(self, now):
        return make_feasible(now, Decision(withdrawals={"town": 10 * self.share * (now.step >= self.months)}))
"""
SCARCE = basin({"initial": 72}, cities=[town(10, 0, 1)])  # the least cost is a shortage of 4 in each month


@pytest.mark.thorough
def test_tune_finds_the_options_of_a_users_class(cli):
    Path("ration.py").write_text(RATION)
    words = ["--policy", "ration.py:Ration", "--vary", "policy.share=0.2:1", "--vary", "policy.months=0:3", "--runs", 1]
    answer = cli("tune", write_toml(SCARCE), *words, "--evaluations", 150, "--json", "--jobs", 1).json()
    assert answer["best"] == {"policy.share": approx(0.6, abs=0.01), "policy.months": 0}
    assert (answer["fresh"]["given"], answer["fresh"]["tuned"]) == approx((464, 192), rel=0.03)
    pasted = cli("compare", "case.toml", *shlex.split(answer["paste"]), "--runs", 1, "--json", "--jobs", 1).json()
    assert [each["total_cost"] for each in pasted["policies"].values()] == approx([answer["fresh"]["tuned"]])


def test_tune_finds_the_numbers_of_a_rule():
    case, key = (
        SCARCE | {"rules": {"restrictions": [restriction("always", 100, 0.1)]}},
        "rules.restrictions.always.cuts.town",
    )
    answer = tune(case, vary={key: (0, 1)}, runs=1, evaluations=100, jobs=1).to_dict()
    assert answer["best"][key] == approx(0.4, abs=0.01)


def test_tune_judges_on_runs_that_it_never_saw():
    answer = tune(village(), vary={"policy.trigger": (0, 1)}, runs=10, worst=0.2, evaluations=20, jobs=1).to_dict()
    costs = compare(village(), f"rule-curve:trigger={answer['best']['policy.trigger']}", runs=210, jobs=1).runs[
        "total_cost"
    ]
    assert answer["search"]["tuned"] == approx(costs[:10].nlargest(2).mean())
    assert answer["fresh"]["tuned"] == approx(costs[10:].nlargest(40).mean())


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        ("policy.triger=0:1", "no such option"),
        ("policy.curve=1:0", "lower to a higher"),
        ("cities.twon.demand=0:1", "'town'"),
    ],
)
def test_tune_refuses_a_bad_range(cli, vary, words):
    outcome = cli("tune", write_toml(SCARCE), "--vary", vary, "--jobs", 1)
    assert (outcome.status, words in outcome.err) == (2, True)


@pytest.mark.thorough
def test_a_range_that_is_mostly_refused_is_narrowed_and_one_without_whole_numbers_is_refused(cli):
    words = ["tune", write_toml(village()), "--runs", 5, "--jobs", 1]
    narrowed = cli(*words, "--vary", "policy.trigger=0:90", "--json")
    assert 0 <= narrowed.json()["best"]["policy.trigger"] <= 1 and "only about 0 to 1 is accepted" in narrowed.err
    refused = cli(*words, "--policy", "deterministic", "--vary", "policy.horizon=2.2:2.8")
    assert refused.status == 2 and "only whole numbers" in refused.err


@pytest.mark.full_size
def test_two_numbers_come_within_half_a_percent_of_a_fine_grid_in_80_evaluations():
    case = village() | {"rules": {"restrictions": [restriction("low", 0, 0.1)]}, "quotas": []}
    keys = ["rules.restrictions.low.below", "rules.restrictions.low.cuts.town"]
    answer = tune(case, vary=dict(zip(keys, [(0, 40), (0, 0.6)], strict=True)), runs=8, years=3, jobs=1).to_dict()
    grid = [dict(zip(keys, (below, cut), strict=True)) for below in range(0, 41, 4) for cut in np.arange(13) / 20]
    runs = (compare(case, "rule-curve", runs=8, years=3, overrides=o, jobs=1, keep_ledger=False).runs for o in grid)
    assert answer["evaluations"] <= 80
    assert answer["search"]["tuned"] <= 1.005 * min(each["total_cost"].mean() for each in runs)


@pytest.mark.parametrize("seed", range(5))
def test_the_search_finds_the_deeper_of_two_hollows_beside_refused_values(seed):
    def trial(x, y):
        cost = 100 + min(2 + 40 * ((x - 0.2) ** 2 + (y - 0.8) ** 2), 90 * ((x - 0.75) ** 2 + (y - 0.3) ** 2))
        return Trial(cost if x + y < 1.5 else np.inf, np.array([cost]))

    search = Search([Range(0, 1, False)] * 2, lambda sets: [trial(*each) for each in sets], 400, lambda *_: None)
    assert search.run(seed) == approx((0.75, 0.3), abs=0.02) and len(search.trials) <= 80


@pytest.mark.thorough
def test_the_answer_is_the_same_for_any_number_of_workers():
    Path("ration.py").write_text(RATION)
    given = {"vary": {"policy.share": (0.2, 1)}, "runs": 5, "evaluations": 10}
    assert len({str(tune(village(), "ration.py:Ration", jobs=jobs, **given).to_dict()) for jobs in (1, 2)}) == 1


@pytest.mark.full_size
def test_a_range_may_carry_a_unit_and_a_plain_one_for_a_share_is_warned_of(cli):
    # Gas makes up for the dry months only if it starts in time. Keeping all water wastes it in the wet ones.
    rules = {"zones": [{"name": "z", "levels": [{"up_to": "1%", "water_price": 50}, {"water_price": 1}]}]}
    lake, gas = {"initial": 50, "turbine_max": 20, "efficiency": 1}, {"name": "gas", "max": 5, "cost": 10}
    case = write_toml(basin(lake, [18, 0], buses=[grid(10, 500)], thermals=[gas], rules=rules))
    given, key = ["--years", 3, "--runs", 10, "--jobs", 1, "--json", "--vary"], "rules.zones.z.levels.1.up_to"
    with_unit, plain = (cli("tune", case, *given, f"{key}={ends}") for ends in ("5%:90%", "5:90"))
    assert with_unit.json()["best"][key] == f"{plain.json()['best'][key]}%"  # the lake holds 100
    assert with_unit.json()["gain"] == approx(plain.json()["gain"]) and plain.json()["gain"] > 0
    assert ("was in %" in with_unit.err, "was in %" in plain.err) == (False, True)
