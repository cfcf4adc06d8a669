"""Each numerical method by itself, against an answer that is worked out by hand or is a published value."""

from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

from hydroroll import Nsddp, Setting, load_case
from policies.sddp.cost_to_go import CostToGo, NewCuts
from policies.sddp.cut_selection import all_that_rise, only_the_new
from policies.sddp.dual_pool import DualPool
from policies.sddp.gap import Gap
from policies.sddp.passes import forward, sampled_gaps, sampled_pass, whole_pass
from policies.sddp.risk import Risk
from policies.values.cycle import yearly_gap
from policies.window.window import Window
from scenarios.inflows.history import History
from scenarios.inflows.lattice.affine import NoiseBranches
from scenarios.inflows.lattice.branching import _halves, _news
from scenarios.inflows.lattice.reduction import cluster
from scenarios.inflows.models.series import RecordedSeries
from simulator.measures.statistics import PairedDifference, half_width, worst_mean
from tests.cases import levels, village

FIVE = np.array([1.0, 2, 3, 4, 5])  # Their standard error is √(2.5 / 5).


@pytest.mark.parametrize(("confidence", "students_t"), [(0.975, 2.7764), (0.95, 2.1318)])
def test_a_sampled_gap_has_students_interval(confidence, students_t):
    gap, margin = Gap.sampled(100.0, FIVE, confidence=confidence), students_t * np.sqrt(0.5)
    assert (gap.excess, gap.margin) == approx((3, margin), rel=1e-4)
    assert (gap.least, gap.share, gap.most) == approx(np.array([3 - margin, 3, 3 + margin]) / 100, rel=1e-3)


def test_the_margins_of_independent_gaps_add_in_squares():
    assert Gap.mean([Gap(10, 1, 6), Gap(30, 3, 8)])[:3] == approx((20, 2, 5))
    assert Gap.mean([Gap(10, 1, 4), Gap(30, 3, 0)], [3, 1])[:3] == approx((15, 1.5, 3))


def test_cvar_moves_weight_to_the_worst_outcomes():
    # The worst 30% are all of the outcome 9, with 0.2, and half of the outcome 5.
    weights = Risk(0.6, 0.3).weights(np.array([0.2, 0.6, 0.2]), np.array([5.0, 1, 9]))
    assert weights == approx(0.4 * np.array([0.2, 0.6, 0.2]) + 0.6 * np.array([1 / 3, 0, 2 / 3]))


def test_cut_selection_keeps_the_cuts_that_count():
    # At the states 0, 1 and 2, the second cut is never the highest.
    cuts = np.array([[[4.0, -2], [1, -1], [2, -0.5]]])
    new = NewCuts(np.array([[0.0], [1], [2]]), [0], cuts)
    for select in (all_that_rise(), only_the_new):
        old = CostToGo([cuts[0, :0]])
        select(0, old, new)
        assert old.arrays()[0].tolist() == [[4, -2], [2, -0.5]]


def test_a_pool_of_duals_gives_the_highest_tangent():
    pool = DualPool(1)
    pool.add(np.array([[1.0], [3]]), np.array([1.0, 9]), np.array([[2.0], [6]]))  # tangents to x²
    bounds, slopes = pool.highest(np.array([[0.0], [4]]))
    assert (list(bounds), list(slopes[:, 0])) == ([-1, 15], [2, 6])


def test_clusters_are_the_plain_groups_with_the_wettest_first():
    member = cluster(np.array([[0.0], [1], [10], [11], [30]]), np.ones(5), 3)
    assert list(member.argmax(axis=1)) == [2, 2, 1, 1, 0]


def test_branches_keep_the_mean_and_the_variance_of_the_noise():
    noise = np.random.default_rng(0).lognormal(-0.125, 0.5, (4000, 1))
    merged = NoiseBranches.of(noise, np.ones(1), 3)
    assert merged.probabilities @ merged.factors == approx([1])
    assert np.sqrt(merged.probabilities @ (merged.factors - 1) ** 2) == approx([noise.std()], rel=0.01)
    # With the memory at its floor of -2, the inflow is the floor of -1 plus the noise times the intercept.
    branches = merged.affine(np.array([-1.0]), np.array([3.0]), np.array([0.5]), np.array([0.5 * -2]))
    assert branches.offset + branches.gain * -2 == approx(-1 + 3 * merged.factors)


def test_an_amount_keeps_its_variance_and_its_correlation_with_the_inflow_in_the_branches():
    rng, wetness, probabilities = np.random.default_rng(0), np.array([1.0, -1]), np.array([0.5, 0.5])
    news = rng.standard_normal(20_000)
    news = (news - news.mean()) / news.std()
    wind = 10 + 1.6 * news + 1.2 * rng.standard_normal(len(news))
    halves = _halves(wind[:, None], news, wetness, probabilities, np.array([-1.0]))[..., 0]
    assert (halves.mean(), halves.std()) == approx((wind.mean(), wind.std()), rel=1e-6)
    assert np.corrcoef(halves.ravel(), wetness.repeat(2))[0, 1] == approx(np.corrcoef(wind, news)[0, 1], rel=1e-6)


def persistent(count, lag_1, rng):
    values = rng.standard_normal(count)
    for step in range(1, count):
        values[step] = lag_1 * values[step - 1] + np.sqrt(1 - lag_1**2) * values[step]
    return values


def test_a_months_news_is_what_the_month_before_did_not_tell():
    totals = persistent(12_000, 0.8, np.random.default_rng(0)).reshape(-1, 12)
    news = _news(totals, has_memory=True).ravel()
    assert abs(np.corrcoef(news[1:], totals.ravel()[:-1])[0, 1]) < 4 / np.sqrt(len(news))


def test_a_drawn_series_keeps_its_persistence_and_follows_what_is_known_of_another():
    rng, months = np.random.default_rng(0), 12_000
    wind = persistent(months, 0.7, rng)
    sun = 0.8 * wind + 0.6 * persistent(months, 0.7, rng)
    inflows = rng.uniform(1, 2, (months, 1))
    model = RecordedSeries(History(0, 10 + np.c_[wind, sun]), None, History(0, inflows))
    error = 2 / np.sqrt(months)  # Persistence leaves about a quarter as many independent months.
    free = model.along(1, inflows, rng.standard_normal((months, 2)), np.full((months, 2), np.nan))
    assert np.corrcoef(free[1:, 0], free[:-1, 0])[0, 1] == approx(0.7, abs=4 * error)
    assert free.std(axis=0) == approx([1, 1], abs=4 * error)
    led = model.along(1, inflows, rng.standard_normal((months, 2)), np.c_[10 + wind, np.full(months, np.nan)])
    assert np.corrcoef(led.T)[0, 1] == approx(0.8, abs=4 * error)


def test_intervals_and_tails():
    assert half_width(FIVE) == approx(2.7764 * np.sqrt(0.5), rel=1e-4)
    assert worst_mean(FIVE, 0.3) == approx((5 + 0.5 * 4) / 1.5)


def test_an_any_time_interval_holds_however_often_one_looks():
    # Ordinary 95% intervals would miss the mean of 0 at some look in about a quarter of the studies.
    studies = np.random.default_rng(0).standard_normal((300, 2000))
    looks = (100 * 1.25 ** np.arange(14)).astype(int)
    missed = [any(abs(own[:n].mean()) > half_width(own[:n], any_time=True) for n in looks) for own in studies]
    assert np.mean(missed) <= 0.05
    assert half_width(studies[0, :500], any_time=True) == approx(1.55 * half_width(studies[0, :500]), rel=0.02)


def test_a_paired_difference_cancels_what_the_runs_share():
    weather = np.array([100.0, 900, 400, 700, 200])
    difference = PairedDifference.of(weather + 2 * FIVE, weather, per=2)
    assert difference.interval == approx((3 - 1.9632, 3 + 1.9632), rel=1e-4) and difference.is_clear
    assert not PairedDifference.of(weather + FIVE - 2, weather).is_clear
    rounding = PairedDifference.of(weather + 1e-6, weather)
    assert rounding.is_nothing and not rounding.is_clear


def test_bellman_residuals_add_up_to_what_following_the_cuts_costs_beyond_them():
    case = village() | {"discount": 0.8, "inflows": levels([0.5, 0.5], lake=[18, 2])}
    policy = Nsddp(near=3, horizon=4)
    policy.prepare(Setting.of(load_case(case)))
    window = Window(policy._horizon, policy._horizon.expected(0))
    parameters, node = window.start(window.typical_states()[0])
    state, graph = 0.3 * window.first_step(parameters[None], node).states, window.graph
    sampled_pass(graph, state[0], node, np.random.default_rng(0))  # One pass leaves the cuts far too low.

    every_path = np.array(list(product([0.25, 0.75], repeat=2))).T
    states, nodes = state.repeat(4, axis=0), np.zeros(4, int)

    def cost_of_following_the_cuts():
        simulated = forward(graph, states, nodes, every_path)
        last_month = graph.by_branch(2, simulated.states[-1]).mean(axis=1)
        return (0.8 ** np.arange(1, 4) @ [*simulated.costs, last_month]).mean()

    cost, predicted = cost_of_following_the_cuts(), 0.8 * graph.cuts[0].value(state, nodes[:1]).item()
    each_path_once = SimpleNamespace(random=lambda shape: every_path)
    assert sampled_gaps(graph, states, nodes, each_path_once).mean() == approx(cost - predicted, rel=1e-5)
    assert cost > 1.01 * predicted

    # The value of any one branch, less its luck, is that of all branches.
    drawn = forward(graph, states, nodes, every_path)
    without_luck = drawn.values[0] - graph.luck(0, states, nodes, drawn.branches[0])
    assert np.ptp(drawn.values[0]) > 0.01 * predicted
    assert list(without_luck) == approx(graph.residuals(0, states, nodes) + graph.cuts[0].value(states, nodes))
    exact = [whole_pass(graph, state, node).item() for _ in range(30)][-1]
    assert exact == approx(cost_of_following_the_cuts(), rel=1e-4)


def test_a_years_cost_is_its_residuals_and_the_interest_on_the_cost_to_go():
    # Twelve residuals of 2, and 1% of a cost to go of 100 in each month. The lower bound rose by 20.
    gap = yearly_gap(np.full((12, 3, 4), 2.0), np.full((12, 3, 4), 100.0), rise=20, discount=0.99)
    assert (gap.cost, gap.excess) == approx((24 + 12, 24 - 0.99 * 20))
