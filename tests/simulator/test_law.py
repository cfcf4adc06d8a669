"""Binding rules, quotas of releases and prices of levels."""

import numpy as np
import pytest

from hydroroll import InputError, Policy, compare, load_case
from policies.myopic import Myopic
from tests.cases import basin, levels, run, town
from tests.marks import thorough

CUT = {"name": "low", "reservoirs": ["lake"], "below": 50, "cuts": {"town": 0.4}, "binding": True}
TABLE = {"lake": {"by_storage": [[0, 2], [50, 7]], "steps": True, "binding": True}}


class Lawless(Policy):
    def prepare(self, setting):
        self.inner = Myopic()
        self.inner.prepare(setting)

    def decide(self, now):
        decision = self.inner.for_run().decide(now)
        decision.withdrawals[:], decision.turbined[:], decision.spilled[:] = 10, 0, 0
        return decision


EVERYONE = ["myopic", "deterministic", "rule-curve", Lawless(), "nsddp:near=1,replan", thorough("long-run")]


def released(ledger):
    return (ledger["lake", "turbined"] + ledger["lake", "spilled"]).to_numpy()


@pytest.mark.parametrize("policy", EVERYONE)
def test_a_binding_restriction_holds_for_every_policy(policy):
    case = basin({"initial": 65}, [8], cities=[town()], rules={"restrictions": [CUT]})
    ledger, totals = run(case, policy, [0] * 6)
    opening, taken = np.r_[65, ledger["lake", "storage"]][:-1], 10 - ledger["town", "shortage"]
    assert (opening <= 50).sum() >= 3 and (taken[opening <= 50] <= 6 + 1e-6).all()
    assert taken[0] == pytest.approx(10) and not totals["violations"]


@pytest.mark.parametrize("policy", EVERYONE)
def test_so_does_a_binding_release_table(policy):
    ledger, _ = run(basin({"initial": 70}, [15], cities=[town()], rules={"releases": TABLE}), policy, [2] * 5)
    opening = np.r_[70, ledger["lake", "storage"]][:-1]
    assert released(ledger) == pytest.approx(np.where(opening >= 50, 7, 2), abs=1e-5)


def test_a_rule_that_is_not_binding_leaves_planners_free():
    case = basin({"initial": 40}, [8], cities=[town()], rules={"restrictions": [CUT | {"binding": False}]})
    assert run(case, "myopic", [0, 0])[0]["town", "shortage"].sum() == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("policy", ["myopic", "rule-curve"])
def test_a_law_that_cannot_be_kept_is_a_violation(policy):
    ledger, totals = run(basin({"initial": 3}, rules={"releases": TABLE}), policy, [0, 0, 0, 5])
    assert released(ledger) == pytest.approx([2, 1, 0, 2], abs=1e-5) and totals["violations"]


@pytest.mark.parametrize("policy", EVERYONE)
def test_a_yearly_minimum_is_released(policy):
    quota = {"name": "treaty", "reservoirs": ["lake"], "limit": 60, "minimum": 36}
    ledger, totals = run(basin({"initial": 200, "max": 400}, [12], cities=[town()], quotas=[quota]), policy, [12] * 24)
    by_year = released(ledger).reshape(2, 12).sum(axis=1)
    assert (by_year >= 36 - 1e-5).all() and (by_year <= 60 + 1e-5).all() and not totals["violations"]


def test_a_quota_limits_releases():
    below = {"name": "weir", "run_of_river": True}
    case = basin(
        cities=[town(sources=["weir"], quadratic=1)], quotas=[{"name": "q", "reservoirs": ["lake"], "limit": 48}]
    )
    case["reservoirs"] = [{"name": "lake", "initial": 500, "max": 900, "flows_to": "weir"}, below]
    assert released(run(case, "deterministic", [[0, 0]] * 12)[0]) == pytest.approx([4] * 12, abs=1e-3)


def test_foresight_stays_a_bound():
    case = basin({"initial": 60}, cities=[town(quadratic=1)], rules={"restrictions": [CUT], "releases": TABLE})
    case["inflows"] = levels([0.5, 0.5], lake=[20, 2])
    costs = compare(case, ["foresight", "myopic", "deterministic"], runs=8, jobs=1).runs.pivot(
        index="run", columns="policy", values="total_cost"
    )
    assert (costs["foresight"] <= costs.min(axis=1) + 1e-6).all()


@pytest.mark.parametrize(("price", "storage", "cost"), [(4, 45, 0), (6, 50, 25)])
def test_the_price_of_a_level_steers_and_is_not_booked(price, storage, cost):
    lake = {"initial": 55, "levels": {"guard": 50}, "level_prices": {"guard": price}}
    ledger, totals = run(basin(lake, cities=[town()]), "myopic", [0])
    assert (ledger["lake", "storage"][0], totals["total_cost"]) == pytest.approx((storage, cost), abs=1e-4)


@pytest.mark.parametrize(
    ("overrides", "said"),
    [
        ({"reservoirs.lake.level_prices": {"gaurd": 1}}, "gaurd"),
        ({"groups": {"country": ["twon"]}}, "twon"),
        ({"quotas": [{"name": "q", "reservoirs": ["lake"], "limit": 5, "minimum": 6}]}, "minimum"),
    ],
)
def test_errors_name_the_key(overrides, said):
    with pytest.raises(InputError, match=said):
        load_case(basin({"levels": {"guard": 5}}, cities=[town()]), overrides)
