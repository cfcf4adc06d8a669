"""Figures by name, limits and fronts."""

from pathlib import Path

import numpy as np
import pytest

from hydroroll import InputError, compare, sweep, tune
from tests.cases import basin, levels, town

TOWN, FARM = "users.town.shortage", "users.farm.shortage"
RESERVE = {"rules.zones.z.levels.1.up_to": (0.0, 19.0)}
FLOWS, CHANCES, ROOM = [9, 1], [0.5, 0.5], 20


def conflict(**tables):
    case = basin({"initial": 10, "max": ROOM, "levels": {"intake": 3}}, cities=[town(3, 5), town(3, 1, name="farm")])
    zones = [{"name": "z", "levels": [{"up_to": 0.5, "priority": 1}, {"priority": 2}]}]
    rules = {"priorities": {"town": 1, "farm": 2}, "zones": zones}
    return case | {"inflows": levels(CHANCES, lake=FLOWS), "rules": rules} | tables


def test_figures_are_the_keys_of_the_json_and_groups_add_up():
    study = compare(conflict(groups={"all": ["town", "farm"]}), ["myopic", "rule-curve"], runs=20, show=[TOWN], jobs=1)
    data, ledger = study.to_dict(), study.ledger(policy="myopic")
    figures = {name: own["mean"] for name, own in data["figures"][0]["measures"].items()}
    storage = ledger[ledger["variable"] == "storage"].groupby("run")["value"]
    assert figures["groups.all.shortage"] == pytest.approx(figures[TOWN] + figures[FARM])
    assert figures["groups.all.delivered_share"] == pytest.approx(1 - figures["water_shortage"] / 72)
    assert figures["lakes.lake.lowest_storage"] == pytest.approx(storage.min().mean())
    assert figures["levels.lake.intake.chance"] == pytest.approx((storage.min() < 3 - 1e-6).mean())
    assert TOWN in str(study)


def test_the_finding_names_who_loses():
    overrides = {"rules.zones.z.levels.1.up_to": 9, "cities.town.shortage_cost.linear": 50}
    study = compare(conflict(), ["myopic", "rule-curve"], runs=60, years=3, overrides=overrides, jobs=1)
    assert "But against myopic, farm gets" in study.finding and "town gets" not in study.finding


def test_a_sweep_carries_every_figure():
    data = sweep(conflict(), ["myopic"], vary={"cities.town.demand": [3, 0]}, runs=20, jobs=1).to_dict()
    before, after = (each["measures"][FARM] for each in data["figures"])
    assert after["change"] == pytest.approx(after["mean"] - before["mean"]) and after["change_ci95"][1] < 0


@pytest.mark.thorough
def test_an_unknown_name_gets_the_nearest():
    with pytest.raises(InputError, match=TOWN):
        compare(conflict(), ["myopic"], show=["users.twon.shortage"], jobs=1)


@pytest.mark.thorough
def test_a_limit_is_met_on_fresh_runs():
    options = {"vary": RESERVE, "minimise": [FARM], "runs": 20, "evaluations": 16, "jobs": 1}
    data = tune(conflict(), subject_to=[f"{TOWN}<=0.1"], **options).to_dict()
    assert (
        data["limits_met"]
        and data["measures"][TOWN]["mean"] <= 0.1
        and data["best"]["rules.zones.z.levels.1.up_to"] < 12
    )
    hopeless = tune(conflict(), subject_to=["spill>=1000"], **options)
    assert not hopeless.to_dict()["limits_met"] and "nearest" in hopeless.finding


def month_costs(price, water):
    """Returns price * the town's shortage + the farm's, by the storage that is left. All amounts are whole numbers."""
    taken = water - np.arange(ROOM + 1)
    return np.where(taken >= 0, price * np.maximum(3 - taken, 0) + np.clip(6 - taken, 0, 3), np.inf)


def dynamic_programming(price, months):
    value = np.zeros(ROOM + 1)
    for _ in range(months):
        best = [[(month_costs(price, held + flow) + value).min() for flow in FLOWS] for held in range(ROOM + 1)]
        value = np.array(best) @ CHANCES
    return value


@pytest.mark.thorough
def test_the_planners_front_is_within_a_percent_of_dynamic_programmings():
    key = "cities.town.shortage_cost.linear"
    options = {"minimise": [TOWN, FARM], "runs": 20, "years": 5, "evaluations": 10, "jobs": 1}
    front = tune(conflict(), "long-run", vary={key: (1.1, 20.0)}, **options).to_dict()["front"]
    assert len(front) >= 3
    for point in front:
        price, study = (
            point["values"][key],
            compare(conflict(), "long-run", runs=20, years=10, overrides=point["values"], jobs=1),
        )
        value, ledger = dynamic_programming(price, 300), study.ledger().query("name == 'lake'")
        inflows, ends = (
            ledger.query("variable == @name")["value"].to_numpy().reshape(20, -1) for name in ("inflow", "storage")
        )
        held, theirs = np.full(20, 10), np.zeros(20)
        for inflow in inflows.T:
            costs = month_costs(price, (held + inflow)[:, None])
            held = (costs + value).argmin(axis=1)
            theirs += costs[np.arange(20), held]
        for_what_is_left = np.interp(ends[:, -1], np.arange(ROOM + 1), value) - value[held]
        assert (study.runs["operating_cost"] + for_what_is_left).mean() == pytest.approx(theirs.mean(), rel=0.01)


@pytest.mark.thorough
def test_no_tuned_rule_lies_beyond_the_front_and_the_search_resumes():
    options = {
        "vary": RESERVE,
        "minimise": [TOWN, FARM],
        "runs": 20,
        "years": 2,
        "evaluations": 16,
        "jobs": 1,
        "out": "front",
    }
    data = tune(conflict(), **options).to_dict()
    town_lacks, farm_lacks = (np.array([each["measures"][name] for each in data["front"]]) for name in (TOWN, FARM))
    assert len(town_lacks) >= 4 and (np.diff(town_lacks) > 0).all() and (np.diff(farm_lacks) < 0).all()
    for price in (1, 3):
        chance = 4 * price * 4 * np.sqrt(24 / 200)  # A shortage varies by less than the inflow's 4 a month.
        assert (price * town_lacks + farm_lacks).min() >= dynamic_programming(price, 24)[10] - chance
    assert "The trade-off" in Path("front/report.html").read_text()
    assert tune(conflict(), **options).to_dict()["front"] == data["front"]
