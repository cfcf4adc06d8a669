"""The figures of a comparison, and the commands that print them."""

import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from policies import Myopic
from scenarios import InputError
from simulator import compare, plan, reproduce, simulate, sweep
from simulator.measures.statistics import half_width, worst_mean
from tests.cases import basin, river, town, village, write_toml
from tests.marks import train_for_at_most


def test_reliability_resilience_vulnerability_and_fairness_by_hand():
    case = basin({"max": 0}, cities=[town(10, 9, name="A"), town(10, 1, name="B")])
    row = simulate(case, "myopic", inflows=[[20], [15], [10], [25], [15]], jobs=1).summary.iloc[0]
    assert row["reliability"] == approx(2 / 5)
    assert row["resilience"] == approx(1 / 2)  # the last month has no successor
    assert row["vulnerability"] == approx((0.25 + 0.5 + 0.25) / 3)
    assert row["fairness"] == approx(1.6**2 / (2 * (1 + 0.6**2)))
    assert (row["water_shortage"], row["outflow"]) == approx((20, 5))


def test_the_summary_agrees_with_the_exported_ledger(cli):
    case = write_toml(village() | {"discount": 0.9})
    words = ["--policy", "myopic", "--policy", "foresight", "--runs", 40, "--years", 2, "--jobs", 1]
    result = cli("compare", case, *words, "--out", "study", "--json").json()
    text = cli("export", "study").out
    ledger = pd.read_csv(io.StringIO(text))
    assert text.startswith("policy,run,step,month,kind,name,variable,value\n")
    costs = (
        ledger.query("variable == 'cost'").eval("value = value * 0.9 ** step").groupby(["policy", "run"])["value"].sum()
    )
    final = ledger.query("variable == 'storage' and step == 23").set_index(["policy", "run"])["value"]
    totals = costs + 3 * (20 - final) * 0.9**23
    paired = stats.ttest_rel(totals["myopic"], totals["foresight"]).confidence_interval()
    myopic = result["policies"]["myopic"]
    assert myopic["total_cost"] == approx(totals["myopic"].mean())
    assert myopic["worst_5_percent"] == approx(totals["myopic"].nlargest(2).mean())
    assert myopic["gap_to_foresight"] == approx(result["differences"][0]["mean"])
    assert result["differences"][0]["ci95"] == approx(list(paired))
    inflows = ledger.query("variable == 'inflow'").groupby("policy")["value"].agg(list)
    assert inflows["myopic"] == inflows["foresight"]


def test_the_sentence_says_when_two_cannot_be_told_apart():
    result = compare(river(), {"a": "myopic", "b": Myopic(quota="pro-rata")}, runs=10, jobs=1)
    assert "can't be told apart" in result.differences["sentence"][0]
    assert result.finding.startswith("No policy is clearly the cheapest")
    assert "<table" in result._repr_html_()


def test_the_table_fits_100_columns_and_breaks_no_number():
    policies = {f"rule-curve with the trigger at {share}": f"rule-curve:trigger={share}" for share in np.arange(9) / 10}
    result = compare("yellow-river", policies, runs=2, jobs=1)
    assert max(map(len, str(result).splitlines())) <= 100
    assert all(f"{cost:,.0f}" in str(result) for cost in result.summary["total_cost"])


def test_the_worst_share_counts_the_edge_in_part():
    assert worst_mean(np.arange(30.0)) == approx((29 + 0.5 * 28) / 1.5)


def test_intervals_cover_a_known_mean_even_under_the_stopping_rule():
    truth, covered, stops = 12 * 0.3 * 36, 0, set()
    for seed in range(10):
        row = compare(river(), "myopic", until="25%", seed=seed, jobs=1, keep_ledger=False).summary.iloc[0]
        assert row["ci95_high"] - row["ci95_low"] <= 0.25 * row["total_cost"]
        covered += row["ci95_low"] <= truth <= row["ci95_high"]
        stops.add(row["runs"])
    assert covered >= 9
    assert len(stops) > 1


def test_any_time_intervals_hold_at_every_look_and_ordinary_ones_do_not():
    costs, truth = 36.0 * np.random.default_rng(0).binomial(12, 0.3, (400, 5000)), 12 * 0.3 * 36
    looks = np.geomspace(100, 5000, 18).astype(int)

    def coverage(counts, any_time):
        return np.mean(
            [all(abs(row[:n].mean() - truth) <= half_width(row[:n], any_time) for n in counts) for row in costs]
        )

    assert coverage(looks, any_time=True) >= 0.95 > 0.85 > coverage(looks, any_time=False)
    assert coverage([200], any_time=False) == approx(0.95, abs=0.03)


def test_until_says_when_the_runs_ran_out():
    result = compare(village(), ["myopic", "rule-curve"], until="0.01%", runs=20, jobs=1).to_dict()
    assert (result["runs"], result["until"]["reached"]) == (20, False)


def test_simulate_takes_levels_files_and_runs(cli):
    def cost(*words):
        return cli("simulate", write_toml(river()), "--policy", "myopic", *words, "--json").json()["policies"][
            "myopic"
        ]["total_cost"]

    Path("path.csv").write_bytes("month;lake\r\n2001-01;4,5\r\n2001-02;10\r\n".encode("utf-16"))
    assert cost("--levels", "dry") == approx(12 * 36)
    assert cost("--levels", "dry,wet, Dry,2") == approx(3 * 36)
    assert cost("--inflows", "path.csv") == approx(5.5**2)
    assert cost("--levels", "dry", "--set", "cities.town.demand=5") == approx(12)
    assert cost("--run", 3, "--seed", 7) == approx(
        compare(river(), "myopic", runs=4, seed=7, jobs=1).runs["total_cost"][3]
    )


@pytest.mark.parametrize(
    ("words", "file", "message"),
    [
        (["--levels", "dyr"], "", "Did you mean 'dry'?"),
        ([], "", "exactly one of"),
        (["--inflows", "path.csv"], "laek\n3\n", "Did you mean 'lake'?"),
        (["--inflows", "path.csv"], "month,lake\n1,3\n2,\n", "line 3: 'lake' has no value"),
        (["--inflows", "path.csv"], "month,lake\n2000-05,3\n", "--set start_month=5"),
    ],
)
def test_a_bad_path_is_bad_input(cli, words, file, message):
    Path("path.csv").write_text(file)
    outcome = cli("simulate", write_toml(river()), "--policy", "myopic", *words)
    assert outcome.status == 2
    assert message in outcome.err


def test_a_state_is_checked_and_reads_however_it_is_saved():
    text = "month = 3\r\n[storage]\r\nlake = 5\r\n[inflow]\r\nlake = 2\r\n[quota_used]\r\nlicence = 20\r\n"
    Path("state.toml").write_bytes(text.encode("utf-16"))
    answer = plan(village(), "state.toml", "myopic").to_dict()
    assert (answer["expected_cost"], answer["quota_used"]["licence"], answer["water_value"]["lake"]) == approx(
        (30, 27, 11)
    )
    with pytest.raises(InputError) as error:
        plan(village(), {"month": 3, "storage": {"lake": 99}, "inflow": {"laek": 2}})
    for expected in ("storage.lake: 99 is above max", "Did you mean 'lake'?", "quota_used.licence: is missing"):
        assert expected in str(error.value)


def test_a_sweep_prices_the_quota_on_shared_paths():
    # With ample water, each unit of quota less is a unit short, at 5, and a unit more downstream.
    case = basin({"max": 0}, inflow=[20, 30], cities=[town()], quotas=[{"name": "q", "limit": 100}])
    result = sweep(case, "myopic", vary={"quotas.q.limit": [60, 90, 150]}, runs=5, jobs=1)
    assert list(result.quota_prices["cost_per_limit"]) == approx([5, 2.5])
    assert list(result.quota_prices["cost_per_outflow"]) == approx([5, 5])
    assert (
        result.ledger().query("variable == 'inflow'").groupby("scenario", observed=True)["value"].agg(tuple).nunique()
        == 1
    )


def test_a_sweep_shows_where_the_ranking_flips(cli):
    # Rationing wins while the quota binds. Without a trigger the rule curve rations, and with one it overdoes it.
    words = [
        "--policy",
        "myopic",
        "--policy",
        "rule-curve",
        "--vary",
        "quotas.licence.limit=60:200:2",
        "--vary",
        "policy.trigger=0,0.9",
    ]
    result = cli(
        "sweep", write_toml(village()), *words, "--runs", 30, "--jobs", 1, "--set", "inflows.scale=2", "--json"
    ).json()
    assert [point["cheapest"] for point in result["points"]][1::2] == ["rule-curve", "myopic"]
    assert ("quotas.licence.limit", "rule-curve", "myopic", True) in [
        (flip["key"], flip["cheaper_before"], flip["cheaper_after"], flip["clear"]) for flip in result["flips"]
    ]


def test_a_sweep_scales_the_inflow_and_checks_every_point_first():
    assert list(
        sweep(river(), "myopic", vary={"inflow_scale": [0, 5]}, runs=2, jobs=1).summary["total_cost"]
    ) == approx([1200, 0])
    for vary in ({"reservoirs.lake.initial": [5, 500]}, {"policy.naer": [1]}, {"a": [1], "b": [1], "c": [1]}):
        with pytest.raises(InputError):
            sweep(village(), vary=vary, out="study")
    assert not Path("study").exists()


@pytest.mark.thorough
def test_new_writes_a_case_that_runs_and_overwrites_nothing(cli, monkeypatch):
    train_for_at_most(2, monkeypatch)
    assert cli("new", "mine").status == 0
    assert "SYNTHETIC" in Path("mine/synthetic-record.csv").read_text()
    assert cli("check", "mine", "--json").json()["fits"]["inflows"]["model"]["lag_1"][0] > 0.5
    assert cli("compare", "mine/case.toml", "--policy", "deterministic", "--runs", 2, "--jobs", 1).status == 0
    assert cli("new", "mine").status == 2


def test_imports_run_one_way():
    code = (
        "import sys, scenarios; assert 'simulator' not in sys.modules; "
        "import simulator.cli.main; from simulator import *; print('policies' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


@pytest.mark.thorough
def test_reproduce_sets_the_paper_beside_our_values(monkeypatch):
    # The full study takes minutes, so here the trees are small. benchmarks/ runs it whole.
    monkeypatch.setattr("simulator.commands.reproduce._POLICY", "deterministic")
    monkeypatch.setattr("simulator.commands.reproduce._TRAINED", "myopic:quota=pro-rata")
    monkeypatch.setattr("simulator.commands.reproduce._NEAR", range(3))
    answer = reproduce(jobs=1)
    tables = answer.tables
    assert list(tables["table_1"]["ours"][["best", "worst"]]) == approx([62_568.0, 90_325.4], rel=0.005)
    assert list(tables["table_4"]["ours"]) == approx([2962, 2962], abs=0.5)
    assert tables["table_2"].filter(like="paper").sum().sum() == approx(2962, abs=1)
    # The quota binds in the worst year, so each table's months must add up to the same total shortage.
    for name in ("table_2", "table_3"):
        assert tables[name].filter(like="ours").sum().sum() == approx(2962, abs=0.5)
    assert tables["table_5"].filter(like="ours").sum().sum() == approx(698, rel=0.1)  # the paper's, without the quota
    assert tables["table_6"]["ours"].is_monotonic_decreasing  # Without the quota, less flows downstream.
    assert list(tables["near"]["nodes"]) == [12, 45, 165]
    assert "Table VI" in str(answer)
