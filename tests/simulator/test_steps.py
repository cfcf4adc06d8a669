"""Weeks and ten-day periods, against the calendar, hand sums and dynamic programming."""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from scenarios import InputError, load_case
from scenarios.case.system.basin import Basin
from scenarios.inflows.build import inflow_model
from scenarios.stress.events import load_events
from simulator import Decision, Policy, check, compare, outlook, plan, simulate, stress, train, values
from simulator.run.engine import play
from simulator.run.referee import Referee
from tests.cases import YEAR, basin, grid, levels, town, village
from tests.marks import thorough, train_for_at_most

DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
STEP_DAYS = {"week": np.array([7] * 51 + [8]), "ten-days": np.ravel([[10, 10, days - 20] for days in DAYS])}
both = pytest.mark.parametrize("step", STEP_DAYS)


def by_days(monthly, step):
    """Spreads twelve amounts over their days, and adds those up by step."""
    daily = np.repeat(np.divide(monthly, DAYS), DAYS)
    return np.add.reduceat(daily, STEP_DAYS[step].cumsum() - STEP_DAYS[step])


def column(study, name, variable):
    return (
        study.ledger().query("name == @name and variable == @variable").sort_values(["run", "step"])["value"].to_numpy()
    )


def daily_case(years=24, **more):
    """A flashy river, whose floods recede within days."""
    days, rng = pd.date_range("1981-01-01", f"{1980 + years}-12-31"), np.random.default_rng(1)
    rain = rng.exponential(1, len(days)) * (rng.random(len(days)) < 0.04)
    flow = 0.05 + np.convolve(rain, 0.75 ** np.arange(40))[: len(days)] * 2
    record = pd.Series(flow.round(4), days.rename("date"), name="lake")
    record.to_csv("daily.csv")
    case = basin({"initial": 2, "max": 3}, cities=[town(8, 1, 1)], units={"water": "hm3"})
    return case | {"record": {"file": "daily.csv", "unit": "hm3"}, "inflows": {"model": "par"}} | more, record


@both
@pytest.mark.parametrize("policy", ["myopic", "foresight", "rule-curve:trigger=0", thorough("deterministic:horizon=2")])
def test_a_steady_system_costs_the_same_at_every_step(step, policy):
    """A month lacks 4 of water at 3 x 4 + 2 x 16, and makes 7 of power at 5 x 7 + 0.5 x 49."""
    thermal = {"name": "gas", "bus": "grid", "max": 9, "cost": {"linear": 5, "quadratic": 0.5}}
    case = basin({"max": 0}, [6], cities=[town(10, 3, 2)], buses=[grid(7)], thermals=[thermal], discount=0.99)
    study = simulate(case | {"step": step, "start_month": 5}, policy, levels=[1], jobs=1)
    assert study.runs["operating_cost"][0] == approx((44 + 59.5) * (0.99 ** np.arange(12)).sum(), rel=1e-5)


@both
def test_twelve_values_are_spread_by_days_and_a_longer_list_keeps_its_detail(step):
    for demand, expected in ((YEAR, by_days(YEAR, step)), (own := list(range(len(STEP_DAYS[step]))), own)):
        study = simulate(basin(inflow=[500], cities=[town(demand)], step=step), "myopic", levels=[1], jobs=1)
        assert column(study, "town", "demand") == approx(expected)
    assert study.ledger().groupby("period")["days"].first().tolist() == STEP_DAYS[step].tolist()


def test_a_wrong_step_or_list_is_told_what_is_allowed():
    with pytest.raises(InputError, match=r"(?s)month.*ten-days.*week"):
        load_case(basin(step="weekly"))
    with pytest.raises(InputError, match=r"twelve.*36.*52"):
        load_case(basin(cities=[town([1] * 53)], step="week"))


@both
def test_a_replay_has_the_records_own_days(step):
    case, record = daily_case(3, step=step, inflows={"model": "historical"})
    study = simulate(case, "myopic", run=0, years=3, jobs=1)
    starts = np.tile(STEP_DAYS[step], 3).cumsum() - np.tile(STEP_DAYS[step], 3)
    assert column(study, "lake", "inflow") == approx(np.add.reduceat(record.to_numpy(), starts))
    assert study.ledger()["date"].unique().tolist() == record.index[starts].strftime("%Y-%m-%d").tolist()


@both
def test_a_daily_table_keeps_its_detail(step):
    case, _ = daily_case(1, step=step, inflows={"model": "historical"})
    case["cities"] = [town({"file": "daily.csv", "column": "lake", "unit": "hm3"})]
    study = simulate(case, "myopic", run=0, jobs=1)
    assert column(study, "town", "demand") == approx(column(study, "lake", "inflow"))


@both
def test_synthetic_runs_keep_the_years_and_vary_within_months_as_the_record_does(step):
    case, _ = daily_case()
    by_months, by_steps = (inflow_model(load_case(case | {"step": each})).path(0, 3, 1, 60) for each in ("month", step))
    assert by_steps.reshape(5, -1).sum(axis=1) == approx(by_months.reshape(5, 12).sum(axis=1))
    within = check(case | {"step": step}).to_dict()["fits"]["inflows"]["within_months"]
    assert within["model"]["spread_within"] == approx(within["record"]["spread_within"], rel=0.15)
    assert within["model"]["lag_1"] == approx(within["record"]["lag_1"], abs=0.1)


def test_a_first_week_says_no_more_of_its_month_than_in_the_record():
    case, _ = daily_case(60, step="week")
    drawn, real = (
        inflow_model(load_case(case | {"inflows": {"model": model}})).path(0, 0, 1, 12 * years).reshape(-1, 52)
        for model, years in (("par", 600), ("historical", 60))
    )
    firsts = np.array([0, 13, 26, 39])
    of_model, of_record = (
        np.corrcoef(each[:, firsts].ravel(), (each[:, firsts + 2] + each[:, firsts + 3]).ravel())[0, 1]
        for each in (drawn, real)
    )
    assert of_model < of_record + 0.15 < 0.4


def test_a_monthly_record_at_a_shorter_step_is_warned_of(caplog):
    load_case(village() | {"step": "week"})
    assert "known by month only" in caplog.text


@pytest.mark.thorough
def test_the_month_owns_up_to_what_it_hides():
    case, _ = daily_case()
    hidden = check(case).to_dict()["months_hide"]
    weekly = simulate(
        case | {"step": "week", "inflows": {"model": "historical"}}, "rule-curve", run=0, years=24, jobs=1
    )
    assert hidden["by_steps"]["cost"] == approx(weekly.runs["operating_cost"][0] / 24)
    assert hidden["by_steps"]["largest_release"] > 2 * hidden["by_months"]["largest_release"]
    assert "--set step=week" in " ".join(str(compare(case, "myopic", runs=2, jobs=1)).split())


@both
def test_a_quota_renews_with_its_month_and_an_event_covers_its_own_days(step):
    case = basin(
        inflow=[50], cities=[town(10)], quotas=[{"name": "q", "limit": 30, "year_starts": 4, "used": 30}], step=step
    )
    delivered = column(simulate(case, "myopic", levels=[1], jobs=1), "town", "delivered")
    assert delivered.sum() == approx(30)
    assert (STEP_DAYS[step].cumsum() - STEP_DAYS[step])[delivered.nonzero()[0][0]] == approx(90, abs=1)
    change = {"what": "cities.town.demand", "scale": 3, "start": "May", "months": 2}
    loaded = load_case(case)
    [event] = load_events(
        {"events": [{"name": "heat", "years": 1, "changes": [change]}]}, own := Basin(loaded), inflow_model(loaded)
    )
    demands = [
        own.limits_at(at, [c for c in event.changes if c.covers(at)]).city_demand[0] for at in range(len(delivered))
    ]
    assert demands == approx(by_days([10] * 4 + [30] * 2 + [10] * 6, step))


def test_water_takes_as_long_on_its_way_at_any_step():
    lakes = [
        {"name": "lake", "initial": 0, "max": 0, "flows_to": "low", "travel_months": 0.5},
        {"name": "low", "initial": 0, "max": 99},
    ]
    case = basin(reservoirs=lakes, cities=[town(0)], step="week")
    flood = np.zeros((52, 2))
    flood[3, 0] = 10
    arrived = np.diff(column(simulate(case, "myopic", inflows=flood, jobs=1), "low", "storage"), prepend=0)
    assert 7 * (arrived @ np.arange(52) / 10 - 3) == approx(365 / 24)


def test_a_users_policy_and_process_get_dates_and_lengths():
    seen = []

    class Mine(Policy):
        def for_run(self):
            return self

        def decide(self, now):
            seen.append((now.dates, now.month, now.period, now.days, now.demand["town"] / now.length))
            return Decision()

    def july(run):
        yield run.env.timeout(6)
        run.change("cities.town.demand", scale=2, months=1)

    play(
        Referee(Basin(load_case(basin(cities=[town(10)], step="week", start_year=2031)))),
        Mine(),
        np.zeros((52, 1)),
        processes=[july],
    )
    assert seen[4][:4] == ((date(2031, 1, 29), date(2031, 2, 4)), 2, 5, 7)
    assert [month for _, month, *_, demand in seen if demand > 15] == [7] * 4


def test_a_policy_trained_by_months_is_refused_by_weeks():
    train(village(), "long-run:iterations=2", save="monthly.json", jobs=1)
    with pytest.raises(InputError, match="step"):
        simulate(village() | {"step": "week"}, "monthly.json", levels=[1], jobs=1)


def test_a_state_has_its_day_and_a_months_rate():
    case = basin({"initial": 5}, [3], cities=[town(31)], step="ten-days")
    state = {"month": 7, "day": 25, "year": 2030, "storage": {"lake": 50}, "inflow": {"lake": 62}}
    assert plan(case, state, "myopic").to_dict()["storage"]["lake"] == approx(50 + 22 - 11)
    assert outlook(case, state, "myopic", months=1, runs=3, jobs=1).to_dict()["months"] == [
        "2030-07-21",
        "2030-08-01",
        "2030-08-11",
    ]


@pytest.mark.full_size
def test_forecasts_series_outages_and_reports_work_together_by_weeks():
    case, record = daily_case(step="week", start_month=10, buses=[grid(5)], water_values="computed")
    case["reservoirs"][0] |= {"max": 30, "turbine_max": 9, "efficiency": 0.5, "bus": "grid"}
    case["thermals"] = [{"name": "gas", "bus": "grid", "max": 4, "cost": 9, "outage": {"rate": 0.1, "months": 1}}]
    case["forecasts"] = [{"name": "spring", "season": [3, 6], "skill": 0.8}]
    case["series"] = {"wind": {"first_month": "1981-01", "values": record.resample("MS").mean().tolist()}}
    case["renewables"] = [{"name": "wind", "bus": "grid", "output": {"series": "wind"}}]
    with pytest.MonkeyPatch.context() as patch:
        train_for_at_most(3, patch)
        study = compare(case, ["foresight", "long-run", "rule-curve"], runs=3, jobs=1, out="study")
        costs = study.runs.pivot(index="run", columns="policy", values="total_cost")
        assert (costs.min(axis=1) >= costs["foresight"] - 1e-6).all()
        assert "week by week" in Path("study/report.html").read_text("utf-8")
        assert len(values(case, jobs=1).tables["water"].query("share == 0")) == 52
        assert "driest 12 months" in str(stress(case, "rule-curve", only=["driest 12 months"], jobs=1))


@pytest.mark.thorough
def test_one_lake_by_weeks_is_within_half_a_percent_of_dynamic_programming():
    """A month is wet or dry throughout. The state is the storage and the level of the month in which a week ends."""
    case = basin({"initial": 15, "max": 30}, cities=[town(12, 1, 1)], step="week", water_values="computed")
    case["inflows"], flows, chances = levels([0.6, 0.4], lake=[18, 2]), np.array([18, 2]), np.array([0.6, 0.4])
    shares = np.array([by_days(row, "week") for row in np.eye(12)]).T  # [week, month]
    storage, served = np.linspace(0, 30, 241), np.linspace(0, 1, 201)

    def best(week, water, later):
        length = shares[week].sum()
        left = water[:, None] - 12 * length * served
        short = 12 * (1 - served)
        cost = np.where(left >= 0, length * (short + short**2) + np.interp(left, storage, later), np.inf)
        return cost.min(axis=1), cost.argmin(axis=1)

    after = np.zeros((52, 2, len(storage)))
    for week in [*range(51, -1, -1)] * 6:
        [old, *new], value = np.flatnonzero(shares[week]), np.zeros((2, len(storage)))
        for first, last in [(0, 0), (1, 1), *[(0, 1), (1, 0)] * len(new)]:
            inflow = shares[week, old] * flows[first] + shares[week, new].sum() * flows[last]
            value[first] += (chances[last] if new else 1) * best(week, storage + inflow, after[week, last])[0]
        after[week - 1] = value if week and shares[week - 1, old] else chances @ value

    study = compare(case, "long-run", runs=20, years=5, jobs=1)
    inflows, held, ours = (
        column(study, *each).reshape(20, -1) for each in [("lake", "inflow"), ("lake", "storage"), ("system", "cost")]
    )
    monthly = np.array(
        [inflow_model(load_case(case | {"step": "month"})).path(0, run, 1, 60)[:, 0] for run in range(20)]
    )
    level, theirs = np.full(20, 15.0), 0.0
    for step in range(260):
        week, is_dry = step % 52, monthly[:, 12 * (step // 52) + np.flatnonzero(shares[step % 52])[-1]] < 10
        water = level + inflows[:, step]
        share = served[np.where(is_dry, *(best(week, water, after[week, at])[1] for at in (1, 0)))]
        level = np.minimum(water - 12 * shares[week].sum() * share, 30)
        theirs += shares[week].sum() * (12 * (1 - share) + (12 * (1 - share)) ** 2).sum()
    ours, theirs = (
        cost + np.interp(end, storage, after[51, 0]).sum() for cost, end in [(ours.sum(), held[:, -1]), (theirs, level)]
    )
    assert ours - theirs == approx(0, abs=0.005 * (theirs - 20 * after[51, 0].min()))
