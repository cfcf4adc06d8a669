"""The gap that training states, against dynamic programming and the exact tree."""

import numpy as np
import pytest
from pytest import approx

from hydroroll import LongRun, Observations, Setting, compare, load_case, load_study, plan, train
from policies.sddp.gap import Gap
from policies.sddp.trainer import Reason, Round, Scheme, Stopping
from policies.sddp.trainer import train as run_course
from simulator.run.contract import Here
from simulator.run.observation import Moment
from tests.cases import basin, levels, town, village, write_toml
from tests.marks import thorough

STORAGE, INFLOWS, CHANCES = np.arange(0, 240.1, 0.5), np.array([1, 9, 22]), np.array([0.35, 0.35, 0.3])
DEMAND = [8] * 6 + [13] * 6


def two_years_of_storage():
    case = basin({"initial": 120, "max": 240}, cities=[town(DEMAND, 1, 1)])
    return case | {"inflows": levels(list(CHANCES), lake=list(INFLOWS))}


def cost_of_lacking(month, taken):
    short = np.maximum(DEMAND[month] - taken, 0)
    return short + short**2


def yearly_cost(month_value, storage=STORAGE):
    """By value iteration on a grid. `month_value` gives the cost from a month on, by storage and inflow."""
    after = np.zeros(len(storage))
    for _ in range(60):
        after -= after[-1]
        for month in reversed(range(12)):
            after = month_value(month, after) @ CHANCES
    return after[-1]


def best_yearly_cost():
    """Both costs are convex, so each small step of water goes to whichever of the town and the lake gains more."""
    storage, per_unit = np.linspace(0, 240, 12001), 50

    def month_value(month, after):
        now = cost_of_lacking(month, storage[: 23 * per_unit])
        by_water = after[0] + now[0] + np.append(0, np.sort(np.append(np.diff(after), np.diff(now))).cumsum())
        return by_water[np.arange(len(storage))[:, None] + per_unit * INFLOWS]

    return yearly_cost(month_value, storage)


def true_yearly_cost(policy, setting):
    storage, inflow = (each.reshape(-1, 1, 1) for each in np.meshgrid(STORAGE, INFLOWS * 1.0, indexing="ij"))
    taken, nothing = [], np.zeros((len(storage), 0))
    for month in range(12):
        moment = Moment(setting.basin, month, month + 1, setting.basin.limits(month + 1), ())
        decision = policy.decide_all(Observations(moment, storage, inflow, nothing, nothing))
        taken.append(decision.withdrawals.reshape(len(STORAGE), -1))
    water = STORAGE[:, None] + INFLOWS
    return yearly_cost(lambda m, after: cost_of_lacking(m, taken[m]) + np.interp(water - taken[m], STORAGE, after))


def trained(**options):
    setting, policy = Setting.of(load_case(two_years_of_storage())), LongRun(**options)
    policy.prepare(setting)
    learned = policy.train(Here())
    policy.adopt(learned)
    return learned["summary"], true_yearly_cost(policy, setting)


@pytest.mark.parametrize(("sweeps", "seed"), [(1, 0), (2, 1), (4, 2), thorough(3, 3), thorough(8, 4)])
def test_the_gap_of_a_policy_that_is_stopped_early_covers_its_true_loss(sweeps, seed):
    (summary, cost), best = trained(iterations=sweeps, seed=seed), best_yearly_cost()
    assert summary["lower_bound"] <= best
    assert 1 - best / cost <= summary["gap_ci95"][1]
    assert sweeps > 2 or cost > 1.02 * best  # so that there is a loss to cover
    assert not summary["converged"]


@pytest.mark.thorough
def test_training_closes_the_gap_and_its_figures_are_the_true_ones():
    (summary, cost), best = trained(), best_yearly_cost()
    assert summary["gap_ci95"][1] < 0.01 and not summary["estimate_because"]
    assert (summary["policy_cost"], summary["lower_bound"], cost) == approx((cost, best, best), rel=0.01)


@pytest.mark.thorough
def test_a_windows_gap_covers_what_its_first_month_loses_against_the_exact_tree():
    tree, state = "near=3,horizon=5", {"month": 7, "storage": {"lake": 15}, "inflow": {"lake": 2}}
    state["quota_used"] = {"licence": 60}
    early, late = (plan(village(), state, f"nsddp:{tree},iterations={n}").to_dict() for n in (1, 200))
    best = plan(village(), state, f"exact:{tree}").to_dict()["expected_cost"]
    assert early["bound"] < 0.99 * best < best <= early["expected_cost"] * (1 + 1e-9)
    assert (late["bound"], late["expected_cost"]) == approx((best, best), rel=1e-4)
    gaps = [train(village(), f"nsddp:{tree},iterations={n}", save="p.json", jobs=1).to_dict()["gap"] for n in (2, 96)]
    assert gaps[0] > 10 * gaps[1]


def test_train_studies_and_the_report_repeat_the_gap(cli):
    case = write_toml(two_years_of_storage())
    stated = cli("train", case, "--policy", "long-run:iterations=1", "--save", "p.json", "--jobs", 1, "--json").json()
    assert stated["gap_ci95"][0] <= stated["gap"] <= stated["gap_ci95"][1] and stated["gap"] > 0.05
    result = compare(case, ["p.json", "myopic"], runs=2, out="study", jobs=1)
    assert result.to_dict()["policies"]["p.json"]["gap"] == stated["gap"] and "gap is large" in str(result)
    page = load_study("study").report("page.html").read_text("utf-8")
    assert "gap is large" in page and "leaves out errors" in page


def test_another_seed_gives_other_cuts():
    first, second, again = (trained(iterations=2, seed=seed)[1] for seed in (0, 1, 0))
    assert first == again != second


class Scripted(Scheme):
    def __init__(self, *excesses):
        self.excesses = excesses

    def next_round(self, progress, number, most_iterations):
        return Round(number, Gap(100, self.excesses[number], margin=1), 5)


@pytest.mark.parametrize(
    ("excesses", "best", "reason"),
    [
        ((40, 20, 10, 0.5), 3, Reason.WITHIN_TOLERANCE),
        ((40, 10, 30, 20), 1, Reason.NO_LONGER_CLOSING),
        ((40, 10, 11, 11.5), 3, Reason.NO_LONGER_CLOSING),
        ((80, 60, 40, 20, 10), 4, Reason.LIMIT),
    ],
)
def test_the_trainer_stops_on_the_gap_and_keeps_the_best_policy(excesses, best, reason):
    result = run_course(Scripted(*excesses), lambda: None, Stopping(0.02, iterations=25, fewest_rounds=3))
    assert (result.best, result.reason, len(result.history)) == (best, reason, len(excesses))
