import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from hydroroll import InputError, Policy, backtest, compare, load_study
from policies.myopic import Myopic
from scenarios.inflows.build import belief_model
from scenarios.loading import load_case
from simulator.measures.backtest import margin_of_years
from tests.cases import basin, grid, town
from tests.marks import train_for_at_most

FIRST, YEARS = 1980, 26
ZONES = {"zones": [{"name": "z", "levels": [{"up_to": "40%", "water_price": 12}, {"water_price": 0}]}]}


def flows(seed=0, years=YEARS):
    noise, level, values = np.random.default_rng(seed).normal(size=12 * years), 0.0, []
    for month, each in enumerate(noise):
        level = 0.6 * level + 0.8 * each
        values.append((10 + 6 * np.cos(month * np.pi / 6)) * np.exp(0.4 * level - 0.08))
    return np.array(values)


def lake(volumes=None, **tables):
    volumes = flows() if volumes is None else volumes
    case = basin({"initial": 30, "max": 60, "end_value": 4}, cities=[town(10, 1, 2)], rules=ZONES)
    record = {"first_month": f"{FIRST}-01", "volumes": {"lake": volumes.tolist()}}
    return case | {"record": record, "inflows": {"model": "par"}} | tables


def windy(volumes, wind, forecasts):
    months = [f"{FIRST + at // 12}-{at % 12 + 1:02d}" for at in range(len(forecasts))]
    case = lake(volumes, buses=[grid(9, 20)], renewables=[{"name": "wind", "output": {"series": "wind"}}])
    case["reservoirs"][0] |= {"turbine_max": 5, "efficiency": 1}
    case["series"] = {"wind": {"first_month": f"{FIRST}-01", "values": wind.tolist()}}
    past = dict(zip(months, forecasts.tolist(), strict=True))
    return case | {"forecasts": [{"name": "next", "months": 1, "past": past}], "quotas": [{"name": "q", "limit": 110}]}


class ByTheMean(Policy):
    """It goes by the model that it is given."""

    def prepare(self, setting):
        self.inner, self.mean = Myopic(), setting.belief.lattice().mean.mean()
        self.inner.prepare(setting)

    def decide(self, now):
        decision = self.inner.for_run().decide(now)
        decision.withdrawals[:] *= min(self.mean / 12, 1)
        return decision


def decisions(case, policies, **options):
    study = backtest(case, policies, first_year=2000, refit_every=3, jobs=1, cut_back=True, **options)
    ledger = study.ledger()
    ledger = ledger[ledger["variable"].isin(["withdrawal", "turbined", "spilled", "storage"])]
    return ledger.set_index(["step", "policy", "kind", "name", "variable"])["value"].sort_index()


def assert_no_leak(month, factor, policies, **options):
    at, wind = 12 * (2000 - FIRST) + month, flows(1) / 3
    issued = np.roll(flows(), -1) * flows(2) ** 0.2
    change = np.where(np.arange(len(wind)) < at, 1, factor)
    before = decisions(windy(flows(), wind, issued), policies, **options)
    after = decisions(windy(flows() * change, wind / change, issued * change**2), policies, **options)
    assert len(before.loc[: month - 1]) and before.loc[: month - 1].equals(after.loc[: month - 1])
    assert not before.equals(after)


@pytest.mark.thorough
@settings(max_examples=1, deadline=None, phases=[Phase.generate])
@given(st.integers(0, 59).map(lambda month: 1 + (month + 40) % 60), st.sampled_from([0.3, 2.0]))
def test_no_decision_depends_on_what_comes_later(month, factor):
    assert_no_leak(month, factor, ["deterministic:horizon=4", "rule-curve", ByTheMean()])


@pytest.mark.full_size
def test_nor_do_trained_or_tuned_ones(monkeypatch):
    train_for_at_most(3, monkeypatch)
    vary = {"rules.zones.z.levels.1.water_price": (0, 30)}
    policies = ["rule-curve", "long-run", "nsddp:near=1,horizon=3,iterations=4"]
    assert_no_leak(40, 0.4, policies, vary=vary, runs=3, years=2, evaluations=10)


@pytest.mark.thorough
def test_one_fit_is_a_comparison_with_that_belief():
    case, policies = windy(flows(), flows(1) / 3, np.roll(flows(), -1) * flows(2) ** 0.2), ["deterministic", "myopic"]
    ours = backtest(case, policies, first_year=2000, refit_every=0, jobs=1)
    replay = {"inflows": {"model": "historical", "period": [2000, 2005]}}
    overrides = replay | {"belief": {"model": "par", "period": [FIRST, 1999]}}
    theirs = compare(case, policies, years=6, overrides=overrides, jobs=1)
    assert ours.summary["operating_cost"].tolist() == pytest.approx(theirs.summary["operating_cost"].tolist(), rel=1e-9)
    assert set(ours.to_dict()["policies"]["myopic"]) == set(theirs.to_dict()["policies"]["myopic"])


def test_a_belief_knows_only_its_period_of_a_series():
    def expected(factor):
        wind = flows(1) * np.where(np.arange(12 * YEARS) < 240, 1, factor)
        case = windy(flows(), wind, flows()) | {"forecasts": [], "belief": {"model": "par", "period": [FIRST, 1999]}}
        return belief_model(load_case(case)).path(0, 0, 1, 24)

    assert np.array_equal(expected(1), expected(0.5))


@pytest.mark.thorough
def test_refits_do_not_break_the_run():
    """A rule that is fitted to nothing does the same however often that is."""
    case = lake(quotas=[{"name": "q", "limit": 100, "year_starts": 7, "used": 40}])
    once, often = (backtest(case, ["rule-curve"], first_year=2003, refit_every=n, jobs=1) for n in (0, 1))
    assert once.by_year.equals(often.by_year) and len(often.to_dict()["fits"]) == 3


def test_the_verdict_is_that_of_the_years_and_the_study_opens_again():
    options = {"first_year": 1995, "out": "study", "jobs": 1, "in_sample": True}
    study = backtest(lake(), ["myopic", "deterministic"], **options)
    savings = (study.by_year["myopic"] - study.by_year["deterministic"]).to_numpy()
    own = study.to_dict()["savings"]["deterministic"]
    total = study.summary["total_cost"]
    assert own["saving"] * 11 == pytest.approx(total["myopic"] - total["deterministic"])
    assert own["years_won"] == (savings > 1e-6).sum()
    assert own["largest_years_share"] == pytest.approx(np.sort(savings)[-2:].sum() / savings.sum())
    assert "Fitted to the whole record" in study.finding and "cumulative" in Path("study/report.html").read_text()
    assert json.dumps(load_study("study").to_dict()) == json.dumps(study.to_dict())
    assert backtest(lake(), ["myopic", "deterministic"], **options).by_year.equals(study.by_year)


def test_the_interval_holds_where_dry_years_come_in_runs():
    random, trials = np.random.default_rng(0), 2000
    years = random.normal(size=(trials, 130))
    for year in range(1, 130):
        years[:, year] += 0.5 * years[:, year - 1]
    covered = np.mean([abs(own.mean()) <= margin_of_years(own) for own in years[:, 100:]])
    assert covered == pytest.approx(0.95, abs=4 * np.sqrt(0.95 * 0.05 / trials))


@pytest.mark.parametrize("factor", [1, 0.6])
def test_a_lasting_bias_is_named(factor):
    volumes = flows(3, 60) * np.where(np.arange(720) < 480, 1, factor)
    study = backtest(lake(volumes), ["myopic"], first_year=2020, refit_every=0, jobs=1)
    assert ("kept expecting too much" in study.finding) == (factor < 1)


@pytest.mark.thorough
def test_an_option_is_chosen_from_the_past():
    options = {"first_year": 2000, "refit_every": 3, "runs": 3, "years": 2, "evaluations": 10, "jobs": 1}
    study = backtest(lake(), ["myopic", "deterministic"], vary={"policy.horizon": (1, 6)}, **options)
    fits = study.to_dict()["tuned"]["deterministic (tuned)"]
    assert [fit["year"] for fit in fits] == [2000, 2003] and all(fit["values"]["policy.horizon"] > 1 for fit in fits)


@pytest.mark.parametrize(
    ("case", "options", "said"),
    [
        (basin(), {"first_year": 2000}, "Add .record."),
        (lake(), {"first_year": 1981}, "Start in 19"),
        (lake(), {"first_year": 2010}, "no value for 2010-01"),
        (lake(), {"first_year": 2000, "last_year": 2010}, "no value for 2006-01"),
        (lake(), {"first_year": 2000, "last_year": 1999}, "Give a later year"),
        (lake(), {"first_year": 2000, "vary": {"policy.nothing": (0, 1)}}, "none of the policies"),
    ],
)
def test_errors_say_what_is_needed(case, options, said):
    with pytest.raises(InputError, match=said):
        backtest(case, ["myopic"], jobs=1, **options)
