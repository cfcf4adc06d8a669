"""The outlook from a state, against chances that can be worked out by hand."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from hydroroll import InputError, load_case, outlook, plan
from scenarios.starter import write_starter
from tests.cases import basin, levels, town, village, write_toml
from tests.policies.test_forecasts import snow_lake

STATE = {"month": 11, "storage": {"lake": 35}, "inflow": {"lake": 0}}


def coin_lake(**more):
    """Each month it gains 10 or loses 10."""
    return basin({"levels": {"low": 20}}, cities=[town()], **more) | {"inflows": levels(lake=[20, 0])}


def figures(case, state, policy="myopic", **options):
    return outlook(case, state, policy, **{"jobs": 1} | options).to_dict()["policies"][policy]


def test_the_chances_are_those_of_a_random_walk():
    ban = {"name": "ban", "reservoirs": ["lake"], "below": 15, "cuts": {"town": 0}, "binding": True}
    found = figures(coin_lake(rules={"restrictions": [ban]}), STATE, months=4, runs=4000)
    assert found["decision"]["delivered"] == approx({"town": 10})
    assert found["chance_below"]["lake"]["low"] == approx([0, 1 / 2, 1 / 4, 1 / 2], abs=0.025)
    assert found["chance_of_restriction"]["ban"] == approx([0, 0, 1 / 2, 1 / 4], abs=0.025)
    assert found["chance_of_shortage"]["water"] == approx([0, 0, 0, 1 / 8], abs=0.025)
    assert [found["storage"]["lake"][share][2] for share in ("p10", "p50", "p90")] == approx([5, 25, 45])


@pytest.mark.parametrize("policy", ["rule-curve", "deterministic", "long-run:iterations=8"])
def test_it_starts_with_the_decision_of_plan_and_trains_nothing_anew(policy, monkeypatch):
    state = STATE | {"storage": {"lake": 12}, "quota_used": {"licence": 115}}
    planned = plan(village(), state, policy).to_dict()["withdrawals"]["town"]["lake"]
    monkeypatch.setattr("policies.long_run.train_values", None)
    assert figures(village(), state, policy, months=5, runs=3)["decision"]["delivered"]["town"] == approx(planned)


def test_quotas_and_dates_go_on_from_the_state():
    case = basin({"max": 1000, "end_value": 1}, cities=[town({"2030": 10, "2034": 20})], start_year=2030)
    case["quotas"] = [{"name": "q", "limit": 100}]
    state = {"year": 2033, "month": 11, "storage": {"lake": 500}, "quota_used": {"q": 85}}
    for policy in ("myopic", "foresight"):
        result = outlook(case, state, policy, months=3, runs=1, jobs=1)
        assert result.summary.loc[policy]["lake storage p50"].iloc[1:].to_dict() == approx(
            {"2033-12": 485, "2034-01": 465}
        )


def test_a_restriction_stays_in_force_as_the_state_says():
    ban = {"name": "ban", "reservoirs": ["lake"], "below": 10, "lifted_above": 60, "cuts": {"town": 0.5}}
    case, state = basin(inflow=[20], cities=[town()], rules={"restrictions": [ban]}), STATE | {"inflow": {"lake": 20}}
    found = figures(case, state | {"in_force": ["ban"]}, "rule-curve", months=4, runs=1)
    assert (found["chance_of_restriction"]["ban"], found["storage"]["lake"]["p50"]) == (
        [1, 1, 0, 0],
        approx([50, 65, 75, 85]),
    )


@pytest.mark.thorough
def test_later_inflows_are_drawn_given_todays():
    case = load_case(write_starter(Path("basin"))[0], {"inflows.model": "par"})
    names = [item.name for item in case.reservoirs]
    record = np.array([case.record.volumes[name] for name in names]).T.reshape(-1, 12, len(names))
    slope, intercept = np.polyfit(record[:, 7].sum(axis=1), record[:, 8].sum(axis=1), 1)
    for factor in (0.6, 1.4):
        inflow = factor * record[:, 7].mean(axis=0)
        state = {"month": 8, "storage": {item.name: item.initial for item in case.reservoirs}}
        state |= {"inflow": dict(zip(names, inflow, strict=True)), "quota_used": {q.name: 0 for q in case.quotas}}
        median = figures(case, state, months=2, runs=1000)["inflow"]["p50"][1]
        assert median == approx(intercept + slope * inflow.sum(), rel=0.08)


def fraction():
    """It only gathers its inflow."""
    return snow_lake() | {"cities": [], "forecasts": [], "reservoirs": [{"name": "lake", "initial": 0, "max": 1e5}]}


def test_a_seasons_volume_has_the_forecasts_three_values():
    state = {"month": 4, "storage": {"lake": 0}, "inflow": {"lake": 30}}
    state["forecast"] = {"season": [4, 6], "p10": 100, "median": 150, "p90": 260}
    lake = figures(fraction(), state, months=3, runs=3000)["storage"]["lake"]
    assert [lake[share][2] for share in ("p10", "p50", "p90")] == approx([100, 150, 260], rel=0.04)


def test_short_traces_of_a_total_are_followed_and_the_model_fills_in_the_rest():
    Path("traces.csv").write_text("date,a,b,c\n2031-03,9,9,9\n2031-04,100,200,300\n2031-05,10,20,30\n")
    case = fraction()
    case["reservoirs"].append({"name": "pond", "initial": 0, "max": 1e5})
    case["inflows"]["seasons"][0]["local"]["pond"] = [2, 10, 28, 63]
    state = {"month": 3, "storage": {"lake": 0, "pond": 0}, "inflow": {"lake": 1, "pond": 0}}
    found = figures(case, state | {"forecast": {"file": "traces.csv"}}, months=6, runs=300)
    assert np.array([found["inflow"][share][:3] for share in ("p10", "p90")]) == approx(
        np.array([[1, 100, 10], [1, 300, 30]])
    )
    assert found["storage"]["pond"]["p50"][1] == approx(50, rel=0.01) and found["inflow"]["p90"][4] == 8
    with pytest.raises(InputError, match=r"forecast.*traces\.csv.*Check the year"):
        outlook(case, state | {"year": 2032, "forecast": {"file": "traces.csv"}})


@pytest.mark.thorough
def test_planners_heed_todays_forecast():
    def delivered(median):
        state = {"month": 2, "storage": {"lake": 40}, "inflow": {"lake": 4}}
        state["forecast"] = {"season": [4, 6], "p10": 0.8 * median, "median": median, "p90": 1.2 * median}
        return figures(snow_lake(), state, "long-run", months=2, runs=4)["decision"]["delivered"]["town"]

    assert delivered(400) > delivered(30) + 5


@pytest.mark.thorough
def test_the_command_writes_a_report_that_opens_on_the_fan(cli):
    zones = [{"levels": [{"up_to": "30%", "priority": 0}, {"priority": 1}]}]
    case, state = (
        write_toml(coin_lake(rules={"zones": zones, "priorities": {"town": 1}})),
        write_toml(STATE, "today.toml"),
    )
    one, two = (cli("outlook", case, "--state", state, "--out", "out", "--json", "--jobs", n).json() for n in (1, 2))
    assert one == two and len(one["policies"]["rule-curve"]["chance_below"]["lake"]["low"]) == 24
    assert Path("out/report.html").read_text("utf-8").partition('<figure data-name="')[2].startswith("fan")
    drawn = {trace.name for trace in outlook(case, state, runs=2, jobs=1).figures()["fan"].data}
    assert {"low", "top of zone 1", "rule-curve"} <= drawn


def test_an_ensemble_that_is_no_climate_is_not_fitted_in_silence(caplog):
    Path("traces.csv").write_text("date,a,b\n" + "".join(f"2031-{month:02},5,{month}\n" for month in range(1, 13)))
    load_case(
        coin_lake() | {"units": {"water": "hm3"}, "inflows": {"model": "ensemble", "file": "traces.csv", "unit": "hm3"}}
    )
    assert "hydroroll outlook" in caplog.text
