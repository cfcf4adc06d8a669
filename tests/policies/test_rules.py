"""Operating rules in the case file, and tuning them."""

import tomllib
from pathlib import Path

import pytest
from pytest import approx

from hydroroll import compare
from tests.cases import basin, run, town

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


@pytest.mark.thorough
def test_the_colorados_rule_needs_no_python(shared):
    folder, overrides = shared / "basins" / "colorado", tomllib.loads(COLORADO_RULES.read_text("utf-8"))
    overrides |= {f"reservoirs.{lake}.elevations": {"file": f"{lake}-elevation.csv"} for lake in ("mead", "powell")}
    overrides["inflows"] = {"model": "historical", "period": [2000, 2020]}
    result = compare(
        folder, ["rule-curve", f"{folder}/guidelines.py:Guidelines"], years=21, overrides=overrides, jobs=1
    )
    ours, theirs = result.summary["total_cost"]
    assert ours <= 1.01 * theirs
