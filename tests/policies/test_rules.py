"""Operating rules in the case file, and tuning them."""

import shlex
import tomllib
from pathlib import Path

import pytest
from pytest import approx

from hydroroll import compare, tune
from tests.cases import basin, run, town, village, write_toml

COLORADO_RULES = Path(__file__).parents[2] / "benchmarks" / "colorado-rules.toml"


def restriction(name, below, cut, **more):
    return {"name": name, "reservoirs": ["lake"], "below": below, "cuts": {"town": cut}, **more}


@pytest.mark.parametrize(
    ("judged", "delivered"), [({}, [10, 10, 8, 8, 5, 5]), ({"judged_in": 4}, [10, 10, 10, 8, 8, 8])]
)
def test_the_deepest_restriction_in_force_applies(judged, delivered):
    levels = [restriction("watch", 80, 0.2, **judged), restriction("drought", 65, {"per_year": 60}, **judged)]
    ledger, _ = run(basin({"initial": 100}, cities=[town()], rules={"restrictions": levels}), "rule-curve", [0] * 6)
    assert list(ledger["town", "delivered"]) == approx(delivered)


@pytest.mark.parametrize(("steps", "released"), [(False, [20, 16, 12.8]), (True, [20, 0, 0])])
def test_release_follows_storage(steps, released):
    table = {"by_storage": [[0, 0], [{"elevation": 10}, 20]], "steps": steps}
    case = basin({"initial": 100, "elevations": [[0, 0], [10, 100]]}, rules={"releases": {"lake": table}})
    assert list(run(case, "rule-curve", [0] * 3)[0]["lake", "spilled"]) == approx(released)


def test_a_senior_user_downstream_is_served_first():
    reservoirs = [
        {"name": "lake", "initial": 16, "max": 100, "flows_to": {"weir": 1}},
        {"name": "weir", "run_of_river": True},
    ]
    cities = [town(name="farm"), town(30, name="mill"), town(sources=["weir"])]
    ledger, _ = run(
        basin(reservoirs=reservoirs, cities=cities, rules={"priorities": {"town": 1}}), "rule-curve", [[0, 0]]
    )
    assert [ledger[name, "delivered"][0] for name in ("town", "farm", "mill")] == approx([10, 1.5, 4.5])


def test_the_last_in_priority_bears_the_quota():
    case = basin(
        cities=[town(), town(name="farm")], quotas=[{"name": "q", "limit": 180}], rules={"priorities": {"town": 1}}
    )
    ledger, _ = run(case, "rule-curve", [30] * 12)
    assert (list(ledger["town", "delivered"]), list(ledger["farm", "delivered"])) == (
        approx([10] * 12),
        approx([5] * 12),
    )


def test_the_colorados_rule_needs_no_python(shared):
    folder, overrides = shared / "basins" / "colorado", tomllib.loads(COLORADO_RULES.read_text("utf-8"))
    overrides |= {f"reservoirs.{lake}.elevations": {"file": f"{lake}-elevation.csv"} for lake in ("mead", "powell")}
    overrides["inflows"] = {"model": "historical", "period": [2000, 2020]}
    result = compare(
        folder, ["rule-curve", f"{folder}/guidelines.py:Guidelines"], years=21, overrides=overrides, jobs=1
    )
    ours, theirs = result.summary["total_cost"]
    assert ours <= 1.01 * theirs


RATION = """
from hydroroll import Decision, Policy, make_feasible

class Ration(Policy):
    def __init__(self, share: float = 1.0, months: int = 0):
        self.share, self.months = share, months

    def decide(self, now):
        return make_feasible(now, Decision(withdrawals={"town": 10 * self.share * (now.step >= self.months)}))
"""
SCARCE = basin({"initial": 72}, cities=[town(10, 0, 1)])  # the least cost is a shortage of 4 in each month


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
