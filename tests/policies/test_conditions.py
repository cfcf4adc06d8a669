"""Planning and running under series and outages, against the same systems stated without them."""

import copy
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.linalg import expm
from scipy.special import ndtr

from policies import Exact, Nsddp, dispatch
from scenarios import load_case
from simulator import BatchPolicy, Decision, Observation, Setting, compare, outlook, plan, simulate, stress
from tests.cases import YEAR, basin, by_month, grid, levels, town
from tests.marks import thorough
from tests.policies.test_random_basins import assert_a_run_has_the_same_bits_alone, assert_foresight_is_never_beaten
from tests.random_basins import extended, prepared, random_basin, random_state, seeds, with_exogenous
from tests.scenarios.test_series import recorded, weather

GAS = [{"name": "gas", "max": 8, "cost": {"linear": 10, "quadratic": 1}}]
LAKE = {"initial": 30, "max": 60, "turbine_max": 25, "efficiency": 1}


def windy():
    """The same wind as a series, and as a plant on a river of its own."""
    case = basin(LAKE, buses=[grid(24)], thermals=GAS, water_values="computed")
    as_series, as_plant = copy.deepcopy(case), copy.deepcopy(case)
    chances, lake, wind = [0.3, 0.3, 0.2, 0.2], [18, 16, 4, 3], [12, 3, 9, 1]
    as_series["inflows"] = levels(chances, lake=lake)
    as_series["inflows"]["seasons"][0]["series"] = {"wind": wind}
    as_series["renewables"] = [{"name": "farm", "output": {"series": "wind"}}]
    as_plant["inflows"] = levels(chances, lake=lake, farm=wind)
    as_plant["reservoirs"].append({"name": "farm", "run_of_river": True, "turbine_max": 50, "efficiency": 1})
    return as_series, as_plant


@pytest.mark.full_size
def test_wind_as_a_series_costs_what_it_does_as_a_run_of_river_plant():
    policies = [
        "foresight",
        "long-run",
        "nsddp:near=1,horizon=4,iterations=96",
        "exact:near=1,horizon=3",
        "deterministic",
        "myopic",
    ]
    paths = np.random.default_rng(0).choice(4, 36, p=[0.3, 0.3, 0.2, 0.2]) + 1
    ours, theirs = (simulate(case, policies, levels=paths.tolist(), jobs=1).summary["total_cost"] for case in windy())
    assert ours.to_dict() == approx(theirs.to_dict(), rel=0.005)


@pytest.mark.full_size
def test_the_same_holds_in_a_replay_of_a_record():
    record, case = weather(), basin(LAKE, buses=[grid(36)], thermals=GAS, water_values="computed")
    case["inflows"], wind = {"model": "historical"}, (20 * record["wind"]).tolist()
    as_series = case | {
        "record": {"first_month": "1950-01", "volumes": {"lake": record["lake"].tolist()}},
        "series": {"wind": {"first_month": "1950-01", "values": wind}},
        "renewables": [{"name": "farm", "output": {"series": "wind"}}],
    }
    as_plant = case | {
        "record": {"first_month": "1950-01", "volumes": {"lake": record["lake"].tolist(), "farm": wind}},
        "reservoirs": [*case["reservoirs"], {"name": "farm", "run_of_river": True, "turbine_max": 50, "efficiency": 1}],
    }
    policies = ["foresight", "long-run", "deterministic", "myopic", "nsddp:near=1,horizon=4,iterations=96"]
    ours, theirs = (compare(each, policies, years=60, jobs=1).summary["total_cost"] for each in (as_series, as_plant))
    assert ours.to_dict() == approx(theirs.to_dict(), rel=0.005)


def seller(**tables):
    """It gets 1 or 3 a month, holds 12, and can sell 6."""
    lake = {"initial": 6, "max": 12, "turbine_max": 6, "efficiency": 1}
    market = {"name": "spot", "sell_price": {"series": "price"}}
    return basin(lake, buses=[{"name": "grid"}], markets=[market], water_values="computed", **tables)


def best_sales(prices, moves, inflows):
    """By dynamic programming over whole units. `inflows` is [state, inflow]: their chances. Gives [state, water]."""
    water, sold = np.arange(12 + inflows.shape[1])[:, None], np.arange(7)
    left, worth = np.clip(water - sold, 0, 12), np.zeros((len(prices), 13))
    for _ in range(600):
        earned = np.where(sold <= water, prices[:, None, None] * sold + worth[:, left], -np.inf)
        best = earned.max(axis=2)
        worth = moves @ sum(inflows[:, [q]] * best[:, q : q + 13] for q in range(inflows.shape[1]))
        worth -= worth.min()
    return earned.argmax(axis=2)


class Table(BatchPolicy):
    def __init__(self, prices, sales):
        self.prices, self.sales = prices, sales

    def decide_all(self, now):
        state = np.abs(now.series - self.prices).argmin(axis=1)
        sold = 1.0 * self.sales[state, (now.storage + now.inflow)[:, 0].round().astype(int)]
        return Decision(turbined={"lake": sold}, sold={"spot": sold})


@pytest.mark.thorough
@pytest.mark.parametrize("model", ["levels", "markov"])
def test_a_seller_under_uncertain_prices_is_within_a_percent_of_dynamic_programming(model):
    prices, stays = np.array([10.0, 30, 80]), [[0.7, 0.25, 0.05], [0.2, 0.6, 0.2], [0.1, 0.4, 0.5]]
    season = {"months": YEAR, "local": {"lake": [3, 1, 1]}, "series": {"price": prices.tolist()}}
    season |= {"transitions": stays} if model == "markov" else {"probabilities": stays[1]}
    moves = np.array(stays if model == "markov" else [stays[1]] * 3)
    best = Table(prices, best_sales(prices, moves, np.eye(4)[[3, 1, 1]]))
    case = seller() | {"inflows": {"model": model, "seasons": [season]}}
    policies = {"best": best, "long-run": "long-run", "nsddp": "nsddp:near=2,horizon=3", "myopic": "myopic"}
    costs = compare(case, policies, runs=40, years=10, jobs=1, keep_ledger=False).summary["total_cost"]
    assert [costs["long-run"], costs["nsddp"]] == approx([costs["best"]] * 2, rel=0.01)
    assert costs["myopic"] > 0.8 * costs["best"]


@pytest.mark.thorough
def test_so_is_one_whose_prices_come_from_a_record():
    scores, rng = np.zeros(2400), np.random.default_rng(0)
    for step in range(1, len(scores)):
        scores[step] = 0.8 * scores[step - 1] + 0.6 * rng.standard_normal()
    grid_of_scores = np.linspace(-3.5, 3.5, 57)
    edges = np.concatenate([[-np.inf], (grid_of_scores[1:] + grid_of_scores[:-1]) / 2, [np.inf]])
    prices, moves = 40 * np.exp(0.4 * grid_of_scores), np.diff(ndtr((edges - 0.8 * grid_of_scores[:, None]) / 0.6))
    best = Table(prices, best_sales(prices, moves, np.tile([0, 0.5, 0, 0.5], (len(prices), 1))))
    case = seller(series={"price": {"first_month": "1800-01", "values": (40 * np.exp(0.4 * scores)).tolist()}})
    case["inflows"] = levels(lake=[3, 1])
    costs = compare(case, {"best": best, "ours": "long-run"}, runs=40, years=10, jobs=1).summary["total_cost"]
    assert costs["ours"] == approx(costs["best"], rel=0.01)


def as_dated(case, ledger):
    """The case whose dated values are what one run of this one met."""
    case, year = copy.deepcopy(case), case["start_year"]
    dates = [f"{year + (at := case['start_month'] - 1 + step) // 12}-{at % 12 + 1:02}" for step in range(12)]

    def known(value, factors):
        if isinstance(value, dict) and "series" in value:
            value, factors = value["factor"], ledger[value["series"], "value"]
        if isinstance(value, dict) and "peak" in value:
            return {block: known(own, factors) for block, own in value.items()}
        if factors is None:
            return value
        scaled = value if isinstance(value, dict) else {"base": value}
        return scaled | {"factors": dict(zip(dates, factors, strict=True))}

    limits = {"thermals": ["min", "max"], "lines": ["max"], "reservoirs": ["turbine_max"]}
    values = {"cities": ["demand"], "buses": ["demand"], "renewables": ["output"]}
    for table, keys in (limits | values | {"markets": ["buy_price", "sell_price"]}).items():
        for item in case.get(table, ()):
            name = f"{table}.{item.get('name') or '{from}->{to}'.format(**item)}"
            shares = ledger[name, "available"] if item.pop("outage", None) else None
            item |= {key: known(item[key], shares) for key in keys if key in item}
    for item in case["thermals"]:
        item["cost"]["linear"] = known(item["cost"]["linear"], None)
    for season in case["inflows"]["seasons"]:
        season.pop("series", None)
    return {key: value for key, value in case.items() if key != "series"}


@pytest.mark.thorough
@given(seeds)
def test_a_run_costs_what_it_would_if_its_conditions_were_dated_values(seed):
    case = with_exogenous(extended(random_basin(seed), seed, chance=0.7), seed)
    for item in (*case["reservoirs"], *case.get("thermals", ()), *case.get("lines", ())):
        item.pop("outage", None)  # An outage is no lower limit for the whole month.
    drawn = simulate(case, ["foresight", "myopic"], run=1, seed=seed, jobs=1)
    ledger = by_month(drawn.ledger("myopic"))
    inflows = pd.DataFrame({item["name"]: ledger[item["name"], "inflow"] for item in case["reservoirs"]})
    dated = simulate(as_dated(case, ledger), ["foresight", "myopic"], inflows=inflows, jobs=1)
    assert drawn.summary["total_cost"]["foresight"] == approx(dated.summary["total_cost"]["foresight"], rel=1e-5)
    first_month = by_month(dated.ledger("myopic"))["system", "cost"][0]
    assert ledger["system", "cost"][0] == approx(first_month, rel=1e-3, abs=1e-2)


@pytest.mark.thorough
@given(seeds, st.booleans())
def test_no_policy_beats_foresight_and_a_run_has_the_same_bits_alone(seed, harsh):
    case = with_exogenous(extended(random_basin(seed, harsh), seed), seed)
    runs = compare(case, ["foresight", "myopic", "deterministic:horizon=3", "rule-curve"], runs=3, jobs=1).runs
    assert_foresight_is_never_beaten(runs)
    setting = Setting.of(load_case(case))
    paths = np.array([setting.belief.path(seed, run, case["start_month"], 4) for run in range(4)])
    assert_a_run_has_the_same_bits_alone(setting, paths)


@pytest.mark.thorough
@given(seeds)
def test_plans_match_the_exact_tree(seed):
    case, options = with_exogenous(extended(random_basin(seed), seed), seed), {"near": 1, "horizon": 4}
    nsddp = prepared(Nsddp(**options), case)
    now = random_state(nsddp, seed)
    limits = now.limits.under(np.random.default_rng(seed).uniform(0.2, 1, len(now.basin.exogenous)))
    now = Observation(now.basin, 0, now.month, limits, now.storage.array, now.inflow.array, now.quota_used.array)
    assert nsddp.plan(now).expected_cost == approx(prepared(Exact(**options), case).plan(now).expected_cost, 2e-4, 0.02)


def failing():
    unit = {"name": "gas", "min": 2, "max": 10, "cost": 10, "outage": {"rate": 0.2, "months": 0.1}}
    return basin({"initial": 6, "turbine_max": 10, "efficiency": 1}, buses=[grid(10)], thermals=[unit])


@pytest.mark.full_size
def test_long_run_keeps_water_for_a_large_units_outage_as_dynamic_programming_does():
    """The program knows only whole months in or out. Cutting the unit by its rate would cost 11% more."""
    moves, levels_kept, released = (
        expm(np.array([[-1, 1], [0.08 / 0.92, -0.08 / 0.92]]) / 3),
        np.arange(41),
        np.arange(11),
    )

    def costs(water, share, later):
        left, burnt = np.minimum(water[:, None] - released, 40), np.minimum(10 - released, 7 * share)
        return np.where(left >= 0, 10 * burnt + 300 * (10 - released - burnt) + later(left), np.inf)

    to_go = np.zeros((2, 41))
    for _ in range(1000):
        best = [
            [costs(levels_kept + q, up, partial(np.interp, xp=levels_kept, fp=to_go[up])).min(axis=1) for q in (8, 2)]
            for up in (0, 1)
        ]
        to_go = moves @ np.mean(best, axis=1)

    class Programmed(BatchPolicy):
        def decide_all(self, now):
            def later(left):
                return np.where(now.available > 0.5, *(np.interp(left, levels_kept, each) for each in to_go[::-1]))

            choice = costs((now.storage + now.inflow)[:, 0], now.available, later).argmin(axis=1)
            return dispatch(now, Decision(turbined={"lake": choice}))

    unit = {"name": "gas", "max": 7, "cost": 10, "outage": {"rate": 0.08, "months": 3}}
    lake = {"initial": 25, "max": 40, "turbine_max": 10, "efficiency": 1}
    case = basin(lake, [8, 2], buses=[grid(10, 300)], thermals=[unit], water_values="computed")
    found = compare(case, [Programmed(), "long-run"], runs=100, years=20, jobs=1, keep_ledger=False).summary[
        "total_cost"
    ]
    assert found["long-run"] < 1.01 * found["Programmed"]


def test_a_planner_sees_what_is_out_now_and_allows_for_the_rate():
    state = {"month": 1, "storage": {"lake": 6}}
    # The next two months lack 2 each, so it keeps 4 and spends the rest in place of gas.
    assert plan(failing(), state, "deterministic:horizon=3").to_dict()["expected_cost"] == approx(10 * (30 - 6))
    out = plan(failing(), state | {"available": {"thermals": {"gas": 0.1}}}, "deterministic:horizon=3")
    assert out.tables["thermals"]["output"]["gas"] == approx(1)
    assert out.to_dict()["expected_cost"] == approx(10 * (1 + 16) + 100 * (13 - 6))


def test_a_decision_that_counts_on_a_unit_that_is_out_is_cut_back():
    class Trusting(BatchPolicy):
        def decide_all(self, now):
            return Decision(thermal={"gas": 10})

    case = failing()
    case["thermals"][0]["outage"]["months"] = 1
    ledger = by_month(compare(case, Trusting(), runs=3, years=9, cut_back=True, jobs=1).ledger(run=2))
    assert list(ledger["gas", "output"]) == approx(list(10 * ledger["thermals.gas", "available"]))
    assert ledger["grid", "shortage"].max() > 5


@pytest.mark.parametrize("jobs", [thorough(2)])
def test_the_bits_are_the_same_for_any_number_of_workers(jobs):
    case = recorded()
    case["thermals"][0]["outage"] = {"rate": 0.1, "months": 0.7}
    policies = ["foresight", "deterministic", "myopic", "rule-curve"]
    one, several = (compare(case, policies, runs=12, jobs=each).runs for each in (1, jobs))
    pd.testing.assert_frame_equal(one, several, check_exact=True)


@pytest.mark.full_size
def test_the_suite_and_the_search_find_the_year_that_is_dry_calm_and_cold():
    case = recorded()
    case["thermals"][0]["outage"] = {"rate": 0.1, "months": 1}
    result = stress(case, "myopic", suite=True, search="cost", months=2, out="study", jobs=1)
    costs = result.runs.query("policy == 'myopic'").set_index("scenario")["operating_cost"]
    assert costs["all at once"] > max(costs["hard series"], costs["largest unit out"], costs["worst year"])
    hard, usual = (by_month(result.ledger("myopic", scenario=name))[:12] for name in ("hard series", "normal years"))
    assert list(np.sign(hard - usual)[[(name, "value") for name in ("wind", "load", "price")]].mean()) == [-1, 1, 1]
    worst = pd.read_csv("study/worst-myopic.csv")
    assert (worst["wind"] < usual["wind", "value"][:2]).all() and (worst["load"] > usual["load", "value"][:2]).all()
    again = simulate(case, "myopic", inflows="study/worst-myopic.csv", jobs=1)
    assert again.summary["total_cost"]["myopic"] == approx(result.worst["total_cost"].iloc[0])


def test_the_chance_of_a_rare_year_counts_the_series():
    """Each month's demand is even between 8 and 12, and the river brings 10. Four months can lack at most 8."""
    case, demands = basin({"max": 0}, [10], cities=[town({"series": "heat"})]), np.linspace(8, 12, 1000)
    by_month = np.random.default_rng(0).permuted(np.tile(demands, (12, 1)), axis=1)
    case["series"] = {"heat": {"first_month": "1000-01", "values": by_month.T.ravel().tolist()}}
    [found] = stress(case, "myopic", exceeds=("water_shortage", 7), months=4, jobs=1).to_dict()["chances"].values()
    assert found["probability"] == approx(1 / 24 / 4**4, rel=0.25)  # a corner of the cube, and 1.6 in 10,000


@pytest.mark.thorough
def test_an_outlook_goes_on_from_todays_prices_and_outages():
    case = recorded()
    case["thermals"][0]["outage"] = {"rate": 0.02, "months": 12}
    state = {
        "month": 9,
        "storage": {"lake": 0},
        "inflow": {"lake": 5},
        "series": {"wind": 0.2, "load": 33, "price": 90},
    }
    out, working = (
        outlook(case, state | {"available": {"thermals.gas": share}}, "myopic", months=2, jobs=1) for share in (0, 1)
    )
    # Wind and water leave 33 - 4 - 5 of the load. A shortage costs 100, and gas gives up to 20 at 90.
    assert [each.to_dict()["policies"]["myopic"]["decision"]["cost"] for each in (out, working)] == approx([2400, 2200])
    # A repair takes a year, so a unit that is out today is nearly always out next month too.
    assert out.summary["power shortage"].iloc[1] > 0.85 and working.summary["power shortage"].iloc[1] < 0.25
    setting = Setting.of(load_case(case))
    limits = setting.basin.limits(9).under(np.array([0.2, 33, 90, 0]))
    now = Observation(setting.basin, 8, 9, limits, np.zeros(1), np.array([5.0]), np.zeros(0))
    paths = setting.belief.onward(now, paths=500, months=3)
    assert paths[:, 0] == approx(np.tile([5, 0.2, 33, 90, 0], (500, 1)))
    assert paths[:, 1, 3].mean() > 65 and paths[:, 1, 4].mean() == approx(0.04, abs=0.025)
