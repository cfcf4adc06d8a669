"""Systems that change over the years, against dynamic programming and by hand."""

import numpy as np
import pytest
from pytest import approx

from hydroroll import Decision, Policy, compare, load_study, plan, simulate, stress, train, values
from tests.cases import YEAR, basin, by_month, grid, levels, town

CHANCES, DISCOUNT, STORAGE = np.array([0.45, 0.35, 0.2]), 0.995, np.arange(0, 400.1, 0.5)
INFLOWS = np.array([[10, 45, 160] if month in (3, 4, 5) else [2, 7, 18] for month in YEAR])


def growing_town(demand):
    seasons = [{"months": [m], "probabilities": list(CHANCES), "local": {"lake": list(INFLOWS[m - 1])}} for m in YEAR]
    cities = [town(demand, 0, 5), town(14, 0, 0.1, "farms")]
    case = basin(
        {"initial": 100, "max": 400}, cities=cities, start_year=2030, discount=DISCOUNT, water_values="computed"
    )
    return case | {"inflows": {"seasons": seasons}}


class OnAGrid(Policy):
    """The best policy by dynamic programming, for the town's demand and the share of the inflow in each month."""

    def __init__(self, demand, share=lambda step: 1.0):
        self.demands = [demand(step // 12) for step in range(12 * 35)]
        self.after = np.zeros((len(self.demands), len(STORAGE)))
        for step in reversed(range(1, len(self.demands))):
            water = STORAGE + share(step) * INFLOWS[step % 12][:, None]
            self.after[step - 1] = CHANCES @ self.choices(step, water, 40)[2].min(axis=-1)

    def choices(self, step, water, count):
        demand, water = self.demands[step], np.asarray(water)[..., None]
        supply = np.minimum(np.linspace(0, demand + 14, count), water)
        farms_lack = np.minimum((demand + 14 - supply) * 5 / 5.1, 14)
        town_lacks = demand + 14 - supply - farms_lack
        later = np.interp(water - supply, STORAGE, self.after[step])
        return demand - town_lacks, 14 - farms_lack, 5 * town_lacks**2 + 0.1 * farms_lack**2 + DISCOUNT * later

    def for_run(self):
        return self

    def decide(self, now):
        for_town, for_farms, cost = self.choices(now.step, now.storage["lake"] + now.inflow["lake"], 400)
        return Decision(withdrawals={"town": max(for_town[cost.argmin()], 0), "farms": for_farms[cost.argmin()]})


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("demand", "by_year"),
    [
        ({"2030": 5, "2033": 16}, lambda year: 5 if year < 3 else 16),
        ({"base": 9, "growth": 0.08}, lambda year: 9 * 1.08 ** min(year, 7)),
    ],
)
def test_long_run_costs_what_dynamic_programming_does(demand, by_year):
    policies = {"grid": OnAGrid(by_year), "ours": "long-run", "mean": "deterministic"}
    costs = compare(growing_town(demand), policies, runs=30, years=8, jobs=1).summary["total_cost"]
    assert costs["ours"] == approx(costs["grid"], rel=0.01)
    assert costs["mean"] > 1.05 * costs["grid"]  # so that the 1% above is no matter of course


@pytest.mark.full_size
def test_a_believed_trend_is_prepared_for():
    case = growing_town(12)
    case["inflows"]["trend"] = -0.5
    case |= {"belief": case["inflows"], "beliefs": {"steady": growing_town(12)["inflows"]}}
    best = OnAGrid(lambda year: 12, lambda step: 1 - 0.5 * (step if step < 84 else 84 + step % 12) / 120)
    policies = {"grid": best, "knows": "long-run", "surprised": "long-run:belief=steady"}
    costs = compare(case, policies, runs=30, years=8, jobs=1).summary["total_cost"]
    assert costs["knows"] == approx(costs["grid"], rel=0.01)
    assert costs["surprised"] > 1.03 * costs["grid"]


def lake_and_gas(most):
    lake = {"initial": 100, "max": 200, "turbine_max": 30, "efficiency": 1}
    gas = {"name": "gas", "max": most, "cost": {"linear": 10, "quadratic": 1}}
    case = basin(lake, buses=[grid(18)], thermals=[gas], start_year=2030, water_values="computed")
    return case | {"inflows": levels([0.5, 0.5], lake=[22, 0])}


def stepping_quota():
    quota = {"name": "q", "limit": {"2030": 140, "2031-04": 90}, "year_starts": 4, "used": 100}
    case = basin({"initial": 30, "max": 60, "target": 30}, cities=[town(12, 1, 1)], quotas=[quota], start_year=2030)
    return case | {
        "inflows": levels([0.6, 0.4], lake=[18, 0]),
        "water_values": "computed",
        "penalties": {"below_target": 8},
    }


@pytest.mark.full_size
@pytest.mark.parametrize(
    "case", [lake_and_gas({"2030": 10, "2030-09": 3}), lake_and_gas({"2030": 5, "2031": 18}), stepping_quota()]
)
def test_trained_nsddp_decides_as_the_exact_tree_does_before_and_after_a_change(case):
    case, tree = case | {"water_values": "given"}, "near=2,horizon=4"
    policies = [f"exact:{tree}", f"nsddp:{tree}", "deterministic:horizon=4"]
    result = compare(case, policies, runs=1, years=2, jobs=1)
    exact, ours, mean = (by_month(result.ledger(policy))["lake", "storage"] for policy in policies)
    assert (ours - exact).abs().max() < 0.2 * (mean - exact).abs().max()


@pytest.mark.full_size
def test_nsddp_decides_by_its_tree_after_a_change():
    case = growing_town({"2030": 5, "2031": 16}) | {"water_values": "given"}
    tree, path = "near=3,horizon=4", np.array([[7]] * 8 + [[2]] * 5)
    policies = [f"nsddp:{tree},iterations=192", f"exact:{tree}", "deterministic:horizon=4"]
    result = simulate(case, policies, inflows=path, overrides={"reservoirs.lake.initial": 30}, jobs=1)
    ours, exact, mean = (by_month(result.ledger(policy))["lake", "storage"][6:] for policy in policies)
    assert (ours - exact).abs().max() < 0.2 * (mean - exact).abs().max()


def certain_shortage():
    """6 flow in each month. The town lacks 2 in 2030 and 4 from 2031 on, where a unit then saves 2 × 4."""
    lake, city = {"initial": 0, "max": 6}, town({"2030": 8, "2031": 10}, 0, 1)
    return basin(lake, [6], cities=[city], start_year=2030, water_values="computed")


def test_values_plans_and_the_storage_charge_follow_the_calendar():
    def empty_in_march(year):
        return values(certain_shortage(), year=year, jobs=1).tables["water"].query("month == 3 and share == 0")["value"]

    # In 2030 the lake fills for 2031: 6 units over the 10 months left, so each lacks 2.6. Later they go at 8.
    assert [empty_in_march(year).item() for year in (2030, 2031, 2050)] == approx([5.2, 8, 8], rel=0.03)
    state = {"month": 3, "storage": {"lake": 0}, "inflow": {"lake": 6}}
    planned = [plan(certain_shortage(), state | {"year": y}, "long-run").to_dict()["water_value"] for y in (2030, 2032)]
    assert [each["lake"] for each in planned] == approx([5.2, 8], rel=0.03)
    drained = simulate(
        certain_shortage(), "myopic", levels="1", years=2, overrides={"reservoirs.lake.initial": 1}, jobs=1
    )
    assert drained.summary["storage_charge"].item() == approx(8, rel=0.03)


def test_the_report_shows_the_values_of_each_year():
    compare(certain_shortage(), "long-run", runs=2, years=3, out="study", jobs=1)
    [line] = [each for each in load_study("study").figures()["values over the run"].data if "20%" in each.name]
    assert list(line.x) == [2030, 2031, 2032] and line.y[0] < 0.9 * line.y[2]


def test_a_saved_policy_says_when_runs_outlast_its_training(caplog):
    case = basin({"max": 6}, [6], cities=[town({"base": 8, "growth": 0.1}, 0, 1)], start_year=2030)
    train(case, "long-run", save="two.json", years=2, jobs=1)
    simulate(case, "two.json", levels="1", years=2, jobs=1)
    assert "--years" not in caplog.text
    simulate(case, "two.json", levels="1", years=3, jobs=1)
    assert "--years" in caplog.text


@pytest.mark.parametrize(
    "change",
    [
        {"what": "cities.town.demand", "scale": 2, "start": 7, "months": 15},
        {"what": "quotas.q.limit", "scale": 0.7, "start": 4, "months": 9},
    ],
)
@pytest.mark.thorough
def test_with_certain_inflows_an_announced_event_leaves_long_run_no_regret(change):
    quotas = [{"name": "q", "limit": 150}]
    case = basin({"initial": 30, "max": 60}, [9], cities=[town(11, 1, 1)], quotas=quotas, water_values="computed")
    events = {
        "events": [{"name": name, "announced": name == "known", "changes": [change]} for name in ("known", "not")]
    }
    summary = stress(case, "long-run", events=events, jobs=1).summary.xs("long-run", level=1)
    assert summary["regret"]["known"] < 0.003 * summary["total_cost"]["known"]
    assert summary["regret"]["not"] > 3 * summary["regret"]["known"]


def test_a_change_that_never_ends_is_prepared_for_once_it_is_announced():
    def doubling(run):
        yield run.env.timeout(3)
        run.change("cities.town.demand", scale=2, after=6, announced=True)

    case = basin({"initial": 0, "max": 12}, [10], cities=[town(10, 0, 1)])
    storage = by_month(simulate(case, "long-run", levels="1", processes=[doubling], jobs=1).ledger())["lake", "storage"]
    assert list(storage[:9]) == approx([0, 0, 0, 2, 4, 6, 8, 10, 12], abs=0.3)  # evenly, as the cost is quadratic
