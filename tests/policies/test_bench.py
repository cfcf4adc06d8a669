"""What researchers build their own policies with: the environment, the optimiser, onward paths and run.rng."""

import copy
import pickle
import random
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.stats import linregress

from policies import Deterministic, Exact, Myopic, Optimiser, environment
from scenarios import InputError, load_case
from scenarios.forecasts.forecaster import Issued
from simulator import BatchPolicy, Observation, Policy, Setting, audit, compare, simulate, stress
from simulator.run.decision import to_vector
from tests.cases import basin, by_month, grid, levels, town, village
from tests.marks import train_for_at_most
from tests.random_basins import extended, prepared, random_basin, random_state, seeds, with_exogenous
from tests.scenarios.test_series import recorded, weather


def episode(env, agent, **how):
    (seen, _), rewards, is_over = env.reset(**how), [], False
    while not np.all(is_over):
        assert env.observation_space.contains(seen)
        seen, reward, is_over, _, _ = env.step(agent(seen))
        rewards.append(reward)
    return np.array(rewards)


def erratic(size):
    """Often at the box's edges, and a function of the observation alone."""
    return lambda seen: np.clip(0.5 + np.sin(97 * seen.sum(axis=-1, keepdims=True) + np.arange(size)), 0, 1)


@pytest.mark.parametrize("case", [village(), recorded()], ids=["water", "power"])
def test_it_passes_gymnasiums_checker(case, recwarn):
    from gymnasium.utils.env_checker import check_env

    check_env(environment(case), skip_render_check=True)
    assert [str(each.message) for each in recwarn if "WARN" in str(each.message)] == []


@pytest.mark.thorough
@given(seeds, st.booleans())
def test_every_action_is_possible_and_the_rewards_sum_to_minus_the_total_cost(seed, harsh):
    case = with_exogenous(extended(random_basin(seed, harsh), seed), seed)
    env, vector = environment(case), environment(case, num_envs=3)
    agent = erratic(len(env.action_names))
    runs = compare(case, env.policy(agent), runs=3, seed=seed, jobs=1).runs
    assert -episode(env, agent, seed=seed, options={"run": 2}).sum() == approx(runs["total_cost"][2], rel=1e-9)
    assert -episode(vector, agent, seed=seed).sum(axis=0) == approx(list(runs["total_cost"]), rel=1e-9)


@pytest.mark.full_size
def test_the_same_holds_under_computed_values_forecasts_and_a_process(monkeypatch):
    train_for_at_most(4, monkeypatch)

    def drought_order(run):
        yield run.env.timeout(int(run.rng.integers(12)))
        run.change("cities.town.demand", scale=0.5, months=4)

    case = village() | {"water_values": "computed", "forecasts": [{"name": "next", "months": 1, "skill": 0.8}]}
    env = environment(case, years=2, seed=5, processes=[drought_order])
    agent, options = erratic(2), {"years": 2, "seed": 5, "processes": [drought_order], "jobs": 1}
    runs = compare(case, env.policy(agent), runs=2, **options).runs
    assert runs["storage_charge"].any()
    assert [-episode(env, agent).sum() for _ in range(2)] == approx(list(runs["total_cost"]))


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_from_where_the_environment_stands(copied):
    env, act = environment(village(), render_mode=None), [0.1, 0.8]
    env.reset(seed=1)
    env.step(act)
    clone = copied(env)
    assert [env.step(act)[1] for _ in range(11)] == [clone.step(act)[1] for _ in range(11)]
    assert env.reset()[1] == clone.reset()[1] == {"run": 1}


@pytest.mark.parametrize("seed", [None, 5])
@pytest.mark.parametrize("model", ["par", "historical"])
@pytest.mark.thorough
def test_copies_side_by_side_play_different_episodes(model, seed):
    from gymnasium.vector import SyncVectorEnv

    envs = SyncVectorEnv([lambda: environment(recorded() | {"inflows": {"model": model}})] * 3)
    assert len(np.unique(envs.reset(seed=seed)[0], axis=0)) == 3


def test_names_and_scales_say_what_each_number_is():
    env = environment(village())
    seen = dict(zip(env.observation_names, env.reset()[0], strict=True))
    assert env.action_names == ("release.lake", "supply.town")
    assert (seen["storage.lake"], seen["quota_left.licence"], seen["time"]) == (0.5, 1, 0)
    assert seen["inflow.lake"] in (approx(18 / 11.6), approx(2 / 11.6))
    assert env.step([0, 0.75])[1] == approx(-(3 + 3**2))
    with pytest.raises(ValueError, match=r"needs 2 numbers.*supply\.town"):
        env.step([np.nan, 1])


def test_the_vector_form_starts_its_next_runs_by_itself():
    env = environment(village(), num_envs=4)
    episode(env, erratic(2), seed=0)
    _, rewards, is_over, _, info = env.step(np.zeros((4, 2)))
    assert list(info["run"]) == [4, 5, 6, 7] and not rewards.any() and not is_over.any()


@pytest.mark.thorough
def test_an_agent_is_stressed_and_audited_and_refuses_another_case():
    class Model:
        def predict(self, seen, deterministic):
            return np.array([0, 0.9 * deterministic]), None

    policy = environment(village()).policy(Model())
    stressed = stress(village(), policy, only=["worst year"], jobs=1)
    ledger = by_month(stressed.ledger(stressed.policies[0], scenario="worst year"))
    again = simulate(village(), policy, inflows=ledger["lake", "inflow"].to_numpy()[:, None], jobs=1)
    assert list(by_month(again.ledger())["town", "shortage"]) == approx(list(ledger["town", "shortage"]))
    assert ledger["town", "shortage"][0] == approx(1.2)  # The agent gives the town 90% of its 12.
    losses = [
        audit(village(), each, states=2, against="exact:near=1", jobs=1).to_dict()["policy"]["mean_loss"]
        for each in (policy, "exact:near=1")
    ]
    assert losses[0] > 0.01 and losses[1] == approx(0, abs=1e-3)
    with pytest.raises(InputError, match="other elements"):
        compare(basin(cities=[town(name="other")]), policy, jobs=1)


def test_without_gymnasium_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "gymnasium", None)
    monkeypatch.delitem(sys.modules, "policies.learning.gymnasium_form", raising=False)
    with pytest.raises(InputError, match=r"hydroroll\[gym\]"):
        environment(village())


def at_hand(case, storage, inflow, month=1):
    setting = Setting.of(load_case(case))
    state = (np.array(each, float) for each in (storage, inflow, [0] * len(setting.basin.quotas)))
    return Optimiser(setting), Observation(setting.basin, month - 1, month, setting.basin.limits(month), *state)


@pytest.mark.parametrize(
    ("worth", "delivered"),
    [
        ({"water": {"lake": 9}}, 8),  # where the marginal cost of a shortage x, 1 + 2x, is 9
        ({"water": 4, "quota": {"licence": 3}}, 9),
        ({"water": 1e9}, 0),
        ({"cuts": [{"water": {"lake": 15}}, {"constant": 12 * 13, "water": {"lake": 2}}]}, 10),  # at their kink
        ({"cuts": [[0, 15, 0], [1000, 2, 0]]}, 5),
    ],
)
def test_the_best_month_under_prices_or_cuts_by_hand(worth, delivered):
    optimiser, now = at_hand(village(), [20], [2])
    assert optimiser.best_month(now, **worth).withdrawals == approx([delivered], abs=1e-3)


def test_each_run_of_a_batch_may_have_its_own_price_and_no_call_changes_another():
    class Hedging(BatchPolicy):
        def prepare(self, setting):
            self.optimiser = Optimiser(setting)

        def decide_all(self, now):
            return self.optimiser.best_month(now, water={"lake": 20 - now.storage[:, 0] / 2})

    class OneByOne(Hedging):
        def decide(self, now):
            return self.optimiser.best_month(now, water=20 - now.storage["lake"] / 2)

    costs = compare(village(), [Hedging(), OneByOne()], runs=6, jobs=1).runs.groupby("policy")["total_cost"]
    assert list(costs.get_group("Hedging")) == list(costs.get_group("OneByOne"))


@pytest.mark.thorough
@given(seeds)
def test_on_the_mean_path_it_plans_as_deterministic_does(seed):
    case = extended(random_basin(seed), seed)
    planner, judge = prepared(Deterministic(horizon=4), case), prepared(Exact(near=0, horizon=4), case)
    now, setting = random_state(planner, seed), Setting.of(load_case(case))
    path = setting.belief.lattice().mean[(now.month - 1 + np.arange(4)) % 12]
    found = judge.losses(now, [Optimiser(setting).best_on_paths(now, path), planner.decide(now)])
    assert found.losses[0] <= found.losses[1] + 1e-5 * abs(found.optimum) + 0.05


def test_on_a_fan_of_paths_it_decides_as_the_exact_tree_does():
    case = basin({"initial": 10, "max": 60}, cities=[town(12, 1, 1)]) | {"inflows": levels([0.7, 0.3], lake=[14, 0])}
    optimiser, now = at_hand(case, [10], [3])
    ours = optimiser.best_on_paths(now, [[[3], [14]], [[3], [0]]], [7, 3])
    exact = prepared(Exact(near=1, horizon=2), case).decide(now)
    assert to_vector(now.basin, now.limits, ours) == approx(to_vector(now.basin, now.limits, exact), abs=0.02)
    # With a price of 7 at the end, each of three months lacks 3, and the wet path has water for that.
    assert optimiser.best_on_paths(now, [[3], [14], [14]], water=7).withdrawals == approx([9], abs=0.02)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda o, now: o.best_month(now, water={"lak": 1}), "Did you mean 'lake'"),
        (lambda o, now: o.best_month(now, cuts=[[1, 2]]), "each cut needs 3"),
        (lambda o, now: o.best_month(now, water=np.nan), "finite"),
        (lambda o, now: o.best_on_paths(now, np.ones((3, 4, 2))), "a number for each of lake"),
        (lambda o, now: o.best_on_paths(now, np.ones((3, 4, 1)), [1, 1]), "chances needs 3"),
    ],
)
def test_a_wrong_argument_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(*at_hand(village(), [20], [2]))


class Forecasting(Policy):
    """Notes the mean of the paths that go on, beside this month's inflow and forecast."""

    def __init__(self, notes):
        self.notes = notes

    def for_run(self):
        return self

    def prepare(self, setting):
        self.belief, self.myopic = setting.belief, Myopic()
        self.myopic.prepare(setting)

    def decide(self, now):
        paths = self.belief.onward(now, paths=400, months=3)
        assert (paths[:, 0] == now.inflow.array).all()
        self.notes([now.inflow["lake"], paths[:, 1, 0].mean(), *now.forecast.array])
        return self.myopic.decide(now)


@pytest.mark.thorough
def test_paths_that_go_on_expect_what_the_model_does_and_agree_with_the_forecast(seed=0):
    steady = (weather()["lake"].reshape(-1, 12) / weather()["lake"].reshape(-1, 12).mean(axis=0)).ravel()
    case = basin(cities=[town()], record={"first_month": "1950-01", "volumes": {"lake": list(10 * steady)}})
    case["inflows"], noted = {"model": "par"}, []
    simulate(case, Forecasting(lambda row: noted.append(row)), run=0, years=5, seed=seed, jobs=1)
    line = linregress(*np.transpose(noted)[:2])
    lag_1 = np.corrcoef(steady[1:], steady[:-1])[0, 1]
    assert line.slope == approx(lag_1, abs=4 * np.hypot(line.stderr, np.sqrt((1 - lag_1**2) / len(steady))))
    case["forecasts"], noted = [{"name": "next", "months": 1, "skill": 0.95}], []
    simulate(case, Forecasting(lambda row: noted.append(row)), run=0, years=5, seed=seed, jobs=1)
    _, expected, issued = np.transpose(noted)
    # Each mean is of 400 paths, which scatter as the forecast's error does.
    error = np.sqrt(1 - 0.95**2) * (10 * steady).std() / np.sqrt(400)
    assert np.sqrt(np.mean((expected - issued) ** 2)) < 4 * error


def test_forecasts_do_not_depend_on_a_paths_last_bits():
    case = load_case(village() | {"forecasts": [{"name": "next", "months": 1, "skill": 0.5}]})
    path, issued = np.random.default_rng(0).uniform(2, 18, (1, 24, 1)), Issued.of(case)
    assert issued([0], np.nextafter(path, 0)) == approx(issued([0], path))


def plant():
    return basin(buses=[grid()], thermals=[{"name": "gas", "max": 10, "cost": 1}])


def outages(draw):
    def process(run):
        while True:
            if draw(run) < 0.3:
                run.change("thermals.gas.max", scale=0, months=1)
            yield run.env.timeout(1)

    return process


def test_run_rng_gives_every_policy_and_a_replay_the_same_outages():
    policies, process = {"a": "myopic", "b": "myopic", "bound": "foresight"}, outages(lambda run: run.rng.random())
    result = compare(plant(), policies, runs=8, seed=3, processes=[process], jobs=1)
    costs = result.runs.pivot(index="run", columns="policy", values="total_cost")
    assert costs["a"].nunique() > 1 and list(costs["a"]) == list(costs["b"]) == approx(list(costs["bound"]))
    assert "different changes" not in str(result) and "no bound" not in str(result)
    again = simulate(plant(), "myopic", run=5, seed=3, processes=[process], jobs=1)
    assert again.runs["total_cost"][0] == costs["a"][5]
    numbered = compare(plant(), "myopic", runs=3, processes=[outages(lambda run: run.number != 1)], jobs=1)
    assert by_month(numbered.ledger(run=1))["gas", "output"].sum() == 0 < numbered.runs["thermal_cost"][2]


def test_a_process_with_luck_of_its_own_is_named_and_so_is_a_beaten_bound():
    luck = random.Random(0)
    policies, process = {"a": "myopic", "b": "myopic", "bound": "foresight"}, outages(lambda run: luck.random())
    compare(plant(), policies, runs=4, processes=[process], out="study", jobs=1)
    said = " ".join(str(compare(plant(), policies, runs=8, processes=[process], out="study", jobs=1)).split())
    assert "In 8 of 8 runs the policies met different changes" in said and "a costs less than bound in" in said


def test_changes_that_follow_a_policys_own_state_are_no_unfairness():
    def watchful(run):
        while run.storage["lake"] > 10:
            yield run.env.timeout(1)
        run.change("cities.town.demand", scale=0.5, months=2)

    result = compare(village(), ["myopic", "rule-curve"], runs=8, processes=[watchful], jobs=1)
    assert result.runs.groupby("run")["process.0.changed"].nunique().max() == 2
    assert "different changes" not in " ".join(result.details().split())
