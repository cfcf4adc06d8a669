"""Properties that must hold on any basin."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from policies import Deterministic, Exact, Myopic, Nsddp, RuleCurve
from policies.window.convergence import solve_window
from policies.window.extensive_form import Tree
from policies.window.window import Window
from scenarios import load_case
from simulator import Setting, compare, plan, simulate
from simulator.run.engine import play
from simulator.run.referee import Referee
from tests.cases import by_month
from tests.random_basins import certain_year, extended, prepared, random_basin, random_state, seeds

POLICIES = ["foresight", "myopic", "myopic:quota=pro-rata", "deterministic:horizon=4", "rule-curve"]


def delayed(released, months, in_transit):
    whole, part = int(months), months % 1
    at_first = np.append([1] * whole, part) * in_transit / months
    arriving = np.convolve(released, [0] * whole + [1 - part, part])[: len(released)]
    return arriving + np.pad(at_first, (0, len(released) - len(at_first)))


def assert_water_is_conserved(case, ledger):
    for reservoir in case["reservoirs"]:
        own = ledger[reservoir["name"]]
        gained = own["inflow"] + own.get("unmet_loss", 0)
        for above in case["reservoirs"]:
            for part, route in (
                ("turbined", "flows_to"),
                ("spilled", "spills_to" if "spills_to" in above else "flows_to"),
            ):
                arriving = ledger[above["name"], part]
                if route == "flows_to" and above.get("travel_months"):
                    arriving = delayed(arriving, above["travel_months"], above["in_transit"] * (part == "turbined"))
                gained = gained + above.get(route, {}).get(reservoir["name"], 0) * arriving
        for canal in case.get("canals", ()):
            share = (canal["to"] == reservoir["name"]) * (1 - canal["loss"]) - (canal["from"] == reservoir["name"])
            gained = gained + share * ledger[canal["name"], "flow"]
        for city in case["cities"]:
            gained = gained + city.get("returns_to", {}).get(reservoir["name"], 0) * ledger[city["name"], "delivered"]
        lost = own["turbined"] + own["spilled"] + own["withdrawn"] + own["evaporated"]
        assert np.diff(own["storage"], prepend=reservoir["initial"]) == approx(
            list(gained - lost), abs=1e-8 * max(reservoir["initial"], 100)
        )


def assert_quotas_hold(case, ledger):
    for quota in case["quotas"]:
        used, carried, carry = quota["used"], 0, quota.get("carry_over", {"share": 0, "cap": 0})
        for step, month in ledger.iterrows():
            if step and (case["start_month"] + step - quota["year_starts"]) % 12 == 0:
                carried = min(
                    carry["cap"], carry["share"] * (ledger[quota["name"], "limit"][step - 1] + carried - used)
                )
            used *= (case["start_month"] + step - quota["year_starts"]) % 12 != 0
            used += sum(month[name, "delivered"] for name in quota.get("cities", [c["name"] for c in case["cities"]]))
            used += sum(month[name, "flow"] for name in quota.get("canals", ()))
            for unit, rate in quota.get("thermals", {}).items():
                used += rate * sum(month[name] for name in month.index if name[0].split("/")[0] == unit)
            assert month[quota["name"], "used"] == approx(used, abs=1e-6)
            assert used <= month[quota["name"], "limit"] + carried + 1e-6


def assert_foresight_is_never_beaten(runs):
    costs = runs.pivot(index="run", columns="policy", values="total_cost")
    keeping = runs.query("violations == 0").groupby("run")["total_cost"].min().reindex(costs.index)
    assert (costs["foresight"] <= keeping.fillna(np.inf) + 1e-6 * costs["foresight"].abs() + 1e-3).all()


def assert_a_run_has_the_same_bits_alone(setting, paths):
    for policy in (Myopic(), RuleCurve(), Deterministic(horizon=3)):
        policy.prepare(setting)
        together, alone = (np.array(play(Referee(setting.basin), policy, each).rows) for each in (paths, paths[3]))
        assert together[:, 3].tobytes() == alone.tobytes()


@given(seeds, st.booleans(), st.booleans())
@pytest.mark.thorough
def test_water_is_conserved_quotas_hold_and_foresight_is_never_beaten(seed, harsh, more):
    case = extended(random_basin(seed, harsh), seed) if more else random_basin(seed, harsh)
    policies = [*POLICIES, "nsddp:near=1,horizon=3,iterations=1"]
    result = compare(case, policies, runs=2, years=2, seed=seed, jobs=1)
    for policy in policies:
        ledger = by_month(result.ledger(policy, run=1))
        assert_water_is_conserved(case, ledger)
        assert_quotas_hold(case, ledger)
    assert_foresight_is_never_beaten(result.runs)


@pytest.mark.full_size
def test_quotas_hold_for_every_start_month_and_year_start():
    case = random_basin(0) | {
        "cities": [{"name": "c", "sources": ["r0"], "demand": 9, "shortage_cost": {"linear": 500}}]
    }
    quotas = [{"name": f"q{month}", "limit": 40 + month, "year_starts": month, "used": 25} for month in range(1, 13)]
    for start in range(1, 13):
        case |= {"start_month": start, "quotas": quotas}
        result = compare(case, ["foresight", "deterministic", "rule-curve"], runs=1, years=2, jobs=1)
        for policy in result.policies:
            assert_quotas_hold(case, by_month(result.ledger(policy)))


@pytest.mark.thorough
@given(
    seeds, st.booleans(), st.sampled_from([0.01, 1, 1000]), st.sampled_from([3, 5, 12, 14]), st.sampled_from([0, 0.5])
)
def test_plans_match_the_exact_tree_at_any_size(seed, harsh, size, horizon, cvar_weight):
    case, options = random_basin(seed, harsh, size), {"near": 2, "horizon": horizon, "cvar_weight": cvar_weight}
    case = extended(case, seed) if size == 1 else case
    nsddp = prepared(Nsddp(**options), case)
    now = random_state(nsddp, seed)
    ours, exact = nsddp.plan(now), prepared(Exact(**options), case).plan(now).expected_cost
    assert ours.bound <= exact + 1e-6 * abs(exact) + 1e-3 * size
    assert ours.expected_cost == approx(exact, rel=2e-4, abs=0.02 * size)


@given(seeds, st.booleans())
def test_cuts_never_exceed_the_exact_cost_to_go(seed, harsh):
    policy = prepared(Nsddp(near=2, horizon=12), random_basin(seed, harsh))
    horizon, now = policy._horizon, random_state(policy, seed)
    window, rng = Window(horizon, horizon.seen_from(now)), np.random.default_rng(seed)
    solve_window(window, now, 1e-4, 10)
    left, _ = window.quotas.budgets(now.quota_used.array)
    storage, use = rng.uniform(now.limits.storage_min, now.limits.storage_max), rng.uniform(0, left)
    state = window.state_after(now, storage, use)
    predicted = horizon.basin.discount * window.cuts[0].by_node[0].value(state) * horizon.scales.cost
    assert predicted <= Tree(window, now).cost_after(storage, use) * (1 + 1e-6) + 1e-3


@pytest.mark.thorough
@given(seeds, st.booleans())
def test_a_run_has_the_same_bits_alone_as_among_others(seed, harsh):
    case = extended(random_basin(seed, harsh), seed)
    setting = Setting.of(load_case(case))
    paths = np.array([setting.belief.sample(seed, run, case["start_month"], 14) for run in range(5)])
    assert_a_run_has_the_same_bits_alone(setting, paths)


@pytest.mark.full_size
@settings(max_examples=max(settings().max_examples, 15))
@given(seeds)
def test_with_one_inflow_level_every_plan_costs_what_foresight_does(seed):
    case = certain_year(seed)
    inflow = {name: levels[0] for name, levels in case["inflows"]["seasons"][0]["local"].items()}
    state = {
        "year": 2030,
        "month": 1,
        "inflow": inflow,
        "storage": {r["name"]: r["initial"] for r in case["reservoirs"]},
    }
    state["in_transit"] = {item["name"]: 0 for item in case["reservoirs"] if "in_transit" in item}
    state["quota_carried"] = {quota["name"]: 0 for quota in case["quotas"]}
    best = simulate(case, "foresight", levels="1", jobs=1).summary["total_cost"].iloc[0]
    for policy in ("deterministic", "nsddp:near=3", "exact:near=2"):
        answer = plan(case, state, policy).to_dict()
        assert (answer["expected_cost"], answer["bound"]) == approx((best, best), rel=1e-4, abs=0.05), policy
