"""What a release stored must open in every later one. Add a folder for a new format; never change these."""

import shutil
from pathlib import Path

import pytest
from pytest import approx

from scenarios import InputError
from simulator import compare, load_study, outlook, plan, train
from tests.cases import village
from tests.simulator.test_studies_on_disk import snapshot


@pytest.fixture(autouse=True)
def stored():
    shutil.copytree(Path(__file__).with_name("stored") / "format-1", ".", dirs_exist_ok=True)


@pytest.mark.parametrize("kind", ["compare", "stress", "sweep"])
def test_a_stored_study_opens_whole(cli, kind):
    study = load_study(kind)
    costs = study.ledger().query("variable in ('cost', 'storage_charge')")["value"]
    assert costs.sum() == approx(study.runs["total_cost"].sum())
    assert study.case.reservoirs[0].max == 40
    assert cli("report", kind).status == cli("export", kind).status == 0


def test_a_stored_case_and_policy_give_the_stored_runs():
    before = load_study("compare").runs
    again = compare("case.toml", before["policy"].unique().tolist(), runs=2, jobs=1).runs
    assert list(again["total_cost"]) == approx(list(before["total_cost"]))


def test_a_study_of_an_earlier_behaviour_is_never_extended():
    before = snapshot("compare")
    with pytest.raises(InputError, match=r"hydroroll 1\.0\.0.*a new folder"):
        compare("case.toml", ["myopic", "policy.json"], runs=3, out="compare", jobs=1)
    assert snapshot("compare") == before


def test_a_study_with_computed_water_values_opens_whole_and_its_policy_runs(cli):
    shutil.copytree(Path(__file__).with_name("stored") / "format-1-computed", "later")
    study = load_study("later/compare")
    assert study.summary["total_cost"].to_dict() == approx({"rule-curve": 74.39, "policy.json": 58.47}, abs=0.005)
    assert len(study.levels) and any("value" in name for name in study.figures())
    assert cli("report", "later/compare").status == cli("export", "later/compare").status == 0
    again = compare("later/case.toml", ["rule-curve", "later/policy.json"], runs=2, jobs=1).runs
    assert list(again["operating_cost"]) == approx(list(study.runs["operating_cost"]), rel=1e-4)


@pytest.mark.thorough
def test_policies_of_format_1_learn_the_changes_of_their_case_as_they_are_read():
    shutil.copytree(Path(__file__).with_name("stored") / "format-1-changing", "changing")
    stored, anew = ["changing/long-run.json", "changing/nsddp.json"], ["long-run", "nsddp:near=2,iterations=96"]
    costs = compare("changing", stored + anew, runs=10, years=2, jobs=1).summary["operating_cost"]
    assert list(costs[stored]) == approx(list(costs[anew]), rel=0.03)


def test_a_study_with_zones_and_dated_values_opens_whole_and_its_policies_of_format_2_run(cli):
    shutil.copytree(Path(__file__).with_name("stored") / "format-2", "growing")
    study = load_study("growing/compare")
    assert list(study.summary["total_cost"]) == approx([4315, 3214, 5048], abs=0.5)
    assert cli("report", "growing/compare").status == cli("export", "growing/compare").status == 0
    again = compare("growing", ["rule-curve", "growing/long-run.json", "growing/nsddp.json"], runs=2, years=2, jobs=1)
    assert list(again.runs["operating_cost"]) == approx(list(study.runs["operating_cost"]), rel=1e-4)


@pytest.mark.thorough
def test_policies_of_format_3_run_with_forecasts_travel_time_and_groups_of_lakes():
    shutil.copytree(Path(__file__).with_name("stored") / "format-3", "works")
    costs = compare("works", "works/long-run.json", runs=2, jobs=1).runs["operating_cost"]
    assert list(costs) == approx([2151.66, 4112.36], rel=1e-4)
    today = outlook("works", "works/today.toml", "works/long-run.json", months=2, runs=2, jobs=1).to_dict()
    assert today["policies"]["works/long-run.json"]["decision"]["released"]["lake"] == approx(12.417, rel=1e-4)
    costs = compare("works/grouped", "works/grouped/long-run.json", runs=2, years=6, jobs=1).runs["operating_cost"]
    assert list(costs) == approx([2.6534, 7.7977], rel=1e-3)


@pytest.mark.thorough
def test_a_case_with_series_and_outages_opens_with_its_policy_state_variants_and_study(cli):
    shutil.copytree(Path(__file__).with_name("stored") / "format-3-conditions", "weather")
    costs = compare("weather", "weather/long-run.json", runs=2, jobs=1).runs["operating_cost"]
    # The release gave 1120.79 for the second run, as it spread the days of its outages over their months.
    assert list(costs) == approx([1280.05, 1136.37], rel=1e-4)
    today = plan("weather", "weather/today.toml", "weather/long-run.json").to_dict()
    assert today["water_value"]["lake"] == approx(137.41, rel=1e-4)
    options = {"variants": "weather/variants.toml", "overrides": {"water_values": "given"}, "runs": 3, "jobs": 1}
    stored, again = load_study("weather/study"), compare("weather", "myopic", **options)
    assert stored.worth["saving"].iloc[0] == approx(1476.37, rel=1e-5) == again.worth["saving"].iloc[0]
    assert cli("report", "weather/study").status == cli("export", "weather/study").status == 0


STARTERS = Path(__file__).with_name("stored") / "starters"  # Each was made by the commit that it is named after.


@pytest.mark.parametrize("name", sorted(folder.name for folder in STARTERS.iterdir()))
def test_each_releases_starters_open_with_their_study_and_their_policy(name):
    shutil.copytree(STARTERS / name, name)
    study, overrides = load_study(f"{name}/study"), {"water_values": "given"}
    assert study.to_dict()["reasons"]["winner"] in study.policies
    again = compare(name, f"{name}/policy.json", runs=2, overrides=overrides, jobs=1).runs
    costs = list(study.runs.query("policy == 'policy.json'")["operating_cost"])
    if name == "1f15a42-water":  # `par` draws other inflows since 81ea6fd, which gives these costs.
        costs = [24546.82, 26023.18]
    assert list(again["operating_cost"]) == approx(costs, rel=1e-3)
    with pytest.raises(InputError, match="stale"):
        compare(name, f"{name}/policy.json", overrides=overrides | {"discount": 0.9}, jobs=1)


def test_rounding_does_not_make_a_policy_stale_but_a_millionth_does():
    train(village(), "nsddp:near=1,horizon=3,iterations=1", save="village.json", jobs=1)
    rounded, changed = ({"cities.town.demand": 12 * (1 + share)} for share in (1e-15, 1e-6))
    assert compare(village(), "village.json", runs=1, overrides=rounded, jobs=1).policies == ["village.json"]
    with pytest.raises(InputError, match="stale"):
        compare(village(), "village.json", runs=1, overrides=changed, jobs=1)
