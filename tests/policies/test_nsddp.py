import csv
import tomllib
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from policies import Exact, Nsddp
from policies.sddp.passes import sampled_pass
from policies.window.convergence import solve_window
from policies.window.window import Window
from scenarios import load_case
from simulator import audit, compare, plan, simulate
from tests.cases import village
from tests.marks import thorough
from tests.random_basins import prepared, random_state
from tests.scenarios.test_inflow_models import fitted

WEI = Path(__file__).parents[2] / "benchmarks" / "wei-river.toml"


@pytest.mark.parametrize("row", range(15))
def test_plan_matches_the_reference_optima(cli, shared, row):
    with (shared / "cases" / "optima.csv").open() as file:
        known = list(csv.DictReader(file))[row]
    case, state = (shared / "cases" / known[key] for key in ("case", "state"))
    spec = f"nsddp:near={known['near']},horizon={known['horizon']}"
    answer, optimum = (
        cli("plan", case, "--state", state, "--policy", spec, "--json").json(),
        float(known["expected_cost"]),
    )
    assert answer["expected_cost"] == approx(optimum, rel=2e-4)
    assert answer["bound"] <= optimum * (1 + 1e-6)
    assert answer["gap"] <= 2e-5
    assert answer["nodes"] == int(known["nodes"])


def november():
    reservoirs = load_case("yellow-river").reservoirs
    inflow = dict(zip((r.name for r in reservoirs), [438, 40, 48, 33, 36, 44, 30, 46, 44, 41], strict=True))
    return {
        "month": 11,
        "storage": {r.name: r.min + 40 for r in reservoirs},
        "inflow": inflow,
        "quota_used": {"basin": 6100},
    }


@pytest.mark.parametrize("options", ["near=0", thorough("near=2"), "near=1,horizon=6"])
@pytest.mark.thorough
def test_prices_agree_with_finite_differences_of_the_exact_tree(options):
    def exact(storage=0, limit=0):
        state = november()
        state["storage"]["R3"] += storage
        overrides = {"quotas.basin.limit": 7200 + limit}
        return plan("yellow-river", state, f"exact:{options}", overrides=overrides).to_dict()["expected_cost"]

    water, quota = exact(storage=-0.5) - exact(storage=0.5), exact(limit=-0.5) - exact(limit=0.5)
    for policy in ("nsddp", "exact"):
        answer = plan("yellow-river", november(), f"{policy}:{options}").to_dict()
        assert (answer["water_value"]["R3"], answer["quota_price"]["basin"]) == approx((water, quota), rel=0.01)


@pytest.mark.parametrize("model", ["par", "markov"])
@pytest.mark.parametrize(
    "options",
    [
        {"near": 2},
        thorough({"branches": "3/2/2", "cvar_weight": 0.4}),
        {"near": 0},
        thorough({"near": 2, "persistence": False}),
    ],
)
@pytest.mark.thorough
def test_persistence_matches_the_exact_tree(model, options):
    case, options = fitted(model=model), options | {"horizon": 6}
    policy, exact = prepared(Nsddp(**options), case), prepared(Exact(**options), case)
    windows = {}
    for seed in range(40):
        now = random_state(policy, seed)
        if now.month == 9:  # one window for all states, so cuts made for one inflow must hold for the next
            window_data = policy._windows.with_empty_lakes(now) if policy.near else policy._horizon.seen_from(now)
            window = windows.setdefault(window_data, Window(policy._horizon, window_data))
            ours, optimum = solve_window(window, now, 1e-5, 500), exact.plan(now).expected_cost
            assert ours.bound <= optimum * (1 + 1e-6)
            assert ours.expected_cost == approx(optimum, rel=1e-4)
    assert windows


@pytest.mark.parametrize(("model", "cvar_weight"), [("levels", 0), ("par", 0.5)])
@pytest.mark.thorough
def test_inexact_cuts_stay_below_the_exact_tree_and_reach_it(model, cvar_weight):
    case = fitted(model=model, **({"levels": 24} if model == "levels" else {}))
    options = {"branches": "20/2", "horizon": 4, "cvar_weight": cvar_weight}
    policy, exact = prepared(Nsddp(**options), case), prepared(Exact(**options), case)
    now = next(now for seed in range(99) if (now := random_state(policy, seed)).month == 9)
    window, rng = Window(policy._horizon, policy._windows.with_empty_lakes(now)), np.random.default_rng(0)
    parameters, node = window.start(now)
    for _ in range(100):
        sampled_pass(window.graph, window.first_step(parameters[None], node).states[0], node, rng)
    optimum = exact.plan(now).expected_cost
    assert window.has_dual_pool
    assert 0 < optimum * (1 - 1e-3) <= window.bound(now)[0] <= optimum * (1 + 1e-6)


def test_a_dry_month_raises_the_plan_only_with_persistence():
    def cost(policy, inflow):
        state = {"month": 7, "storage": {"lake": 30 - inflow, "b": 0}, "inflow": {"lake": inflow, "b": 0}}
        return plan(fitted(model="par"), state, policy).to_dict()["expected_cost"]

    assert cost("deterministic", 2) > cost("deterministic", 20) + 100
    assert cost("deterministic:persistence=false", 2) == approx(cost("deterministic:persistence=false", 20))


def test_a_tree_too_large_to_walk_gets_a_statistical_gap(monkeypatch):
    state = {"month": 3, "storage": {"lake": 5}, "inflow": {"lake": 2}, "quota_used": {"licence": 20}}
    optimum = plan(village(), state, "exact:near=7").to_dict()["expected_cost"]
    monkeypatch.setattr("policies.window.convergence.LARGEST_ENUMERATED_TREE", 10)
    result = plan(village(), state, "nsddp:near=7,tolerance=1e-3")
    answer = result.to_dict()
    assert "an expected cost of at most" in result.finding
    assert not answer["certain"]
    assert "95% confidence" in answer["stopped"]
    assert answer["bound"] <= optimum == approx(answer["expected_cost"], rel=1e-3)


def test_plan_says_when_it_ran_out_of_iterations():
    answer = plan("yellow-river", november(), "nsddp:near=2,iterations=1").to_dict()
    assert "limit of 1 iterations" in answer["stopped"]
    assert answer["gap"] > 1e-4


def test_deterministic_meets_the_reference_in_the_critical_year():
    result = simulate("yellow-river", "deterministic", levels="critical", jobs=1)
    assert result.summary["operating_cost"].iloc[0] == approx(715_249, rel=0.005)


@pytest.mark.thorough
def test_the_default_comparison_ranks_the_policies(cli):
    result = cli("compare", "--json").json()
    costs = [result["policies"][name]["total_cost"] for name in ("foresight", "nsddp", "deterministic", "myopic")]
    [pair] = [
        pair for pair in result["differences"] if (pair["policy"], pair["baseline"]) == ("nsddp", "deterministic")
    ]
    assert costs == sorted(costs)
    assert pair["ci95"][1] < 0
    assert result["policies"]["nsddp"]["runs"] == 200


@pytest.mark.thorough
def test_nsddp_meets_the_reference_in_the_critical_year():
    # Each month is solved to its tolerance, as the reference's is, so no seed of a training has a say.
    result = simulate("yellow-river", "nsddp:replan", levels="critical", jobs=1)
    assert result.summary["operating_cost"].item() == approx(692_485, rel=0.005)


@pytest.mark.thorough
def test_trained_nsddp_loses_far_less_than_deterministic():
    answer = audit(village(), "nsddp:near=3,horizon=6,iterations=48", states=6, jobs=1).to_dict()
    assert answer["exact"]
    assert answer["policy"]["mean_loss"] < answer["deterministic"]["mean_loss"] / 4
    assert audit(village(), "exact:near=2,horizon=4", states=2, jobs=1).to_dict()["policy"]["worst_loss"] < 1e-3


@pytest.mark.thorough
def test_an_audit_of_a_large_tree_gives_a_bound_and_says_so(monkeypatch):
    exact = audit(village(), "myopic", states=3, jobs=1).tables["states"]
    monkeypatch.setattr("policies.exact._LARGEST_AUDITED", 0)
    monkeypatch.setattr("policies.window.convergence.LARGEST_ENUMERATED_TREE", 0)
    bounded = audit(village(), "myopic", states=3, jobs=1)
    assert "statistical bound" in bounded.finding
    assert list(bounded.tables["states"]["loss"]) == approx(list(exact["loss"]), abs=0.05)


@pytest.mark.thorough
def test_risk_aversion_trades_the_mean_for_the_tail():
    averse = "nsddp:near=2,cvar_weight=0.5,cvar_share=0.1,iterations=24"
    summary = compare(village(), [averse, "nsddp:near=2,iterations=24"], runs=200, jobs=1).summary
    assert summary["worst_5_percent"].iloc[0] < summary["worst_5_percent"].iloc[1]
    assert summary["operating_cost"].iloc[0] > summary["operating_cost"].iloc[1]


@pytest.mark.full_size
def test_every_policy_runs_on_the_wei_river(shared):
    case = tomllib.loads(WEI.read_text("utf-8"))
    policies = ["foresight", "nsddp:iterations=12", "deterministic", "myopic", "rule-curve"]
    result = compare(
        case, policies, years=23, overrides={"record.file": str(shared / "records" / "wei-river.csv")}, jobs=1
    )
    assert list(result.summary["runs"]) == [1] * 5
    assert result.summary["total_cost"].idxmin() == "foresight"


@pytest.mark.parametrize("policy", ["myopic", "deterministic", "nsddp:near=1"])
def test_prices_are_those_of_a_unit_more_where_nothing_is_left(policy):
    # The town lacks all 12, at a slope of 25.
    state = {"month": 12, "storage": {"lake": 40}, "inflow": {"lake": 18}, "quota_used": {"licence": 130}}
    assert plan(village(), state, policy).to_dict()["quota_price"]["licence"] == approx(25, rel=0.01)


@pytest.mark.parametrize(
    "overrides",
    [
        {"reservoirs.R1.max": 1e12, "reservoirs.*.turbine_max": 1e12, "quotas.basin.limit": 1e15},
        thorough({"cities.*.shortage_cost": {"linear": 1e-7, "quadratic": 1e-9}}),
        thorough({"inflows.scale": 0, "buses.grid.shortage_cost": {"linear": 1e9}}),
    ],
)
def test_numbers_far_apart_still_solve(overrides):
    policies = ["foresight", "nsddp:near=1,horizon=3,iterations=3", "deterministic"]
    costs = compare("yellow-river", policies, runs=1, overrides=overrides, jobs=1).summary["total_cost"]
    assert costs["foresight"] <= costs.min() + 1e-6 * abs(costs.min())
