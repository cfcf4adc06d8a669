"""Memory across years, overlapping replays, ensembles and climate change."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from hydroroll import InputError, check, compare, load_case, load_study, plan
from scenarios.inflows.build import inflow_model
from tests.cases import basin, town


def recorded(volumes, **inflows):
    source = {"first_month": "1901-01", "volumes": {"lake": list(volumes)}}
    return basin({"initial": 20}, cities=[town(12, 1, 1)], record=source, inflows=inflows, units={"water": "hm3"})


def wet_and_dry_years(count=300):
    rng, wetness = np.random.default_rng(1), np.zeros(12 * count)
    for month in range(1, len(wetness)):
        wetness[month] = 0.96 * wetness[month - 1] + 0.05 * rng.normal()
    return 12 * np.exp(wetness + 0.25 * rng.normal(size=len(wetness)))


def of_years(monthly):
    years = np.reshape(monthly, (-1, 12)).sum(axis=1)
    return years.std(), np.corrcoef(years[1:], years[:-1])[0, 1]


def drawn(case, years, run=0):
    return inflow_model(load_case(case)).sample(0, run, 1, 12 * years)[:, 0]


def test_years_follow_one_another_only_with_the_annual_memory():
    real = of_years(wet_and_dry_years())
    annual, plain = (of_years(drawn(recorded(wet_and_dry_years(), model=m), 1500)) for m in ("par-annual", "par"))
    assert annual[0] == approx(real[0], rel=0.15) and annual[1] == approx(real[1], abs=0.1)
    assert plain[1] < real[1] - 0.3


def test_cuts_stay_valid_under_the_annual_memory():
    case, state = (
        recorded(wet_and_dry_years(40), model="par-annual"),
        {"month": 3, "storage": {"lake": 9}, "inflow": {"lake": 6}},
    )
    ours, exact = (plan(case, state, f"{name}:near=2,horizon=5,branches=3").to_dict() for name in ("nsddp", "exact"))
    assert ours["bound"] <= exact["expected_cost"] * (1 + 1e-7)
    assert ours["expected_cost"] == approx(exact["expected_cost"], rel=1e-4)


@pytest.mark.thorough
def test_the_colorados_droughts_lie_within_the_annual_model(shared):
    folder = shared / "basins" / "colorado"
    fit = check(folder, overrides={"inflows.model": "par-annual"}).to_dict()["fits"]["inflows"]
    assert fit["model"]["annual_spread"] == approx(fit["record"]["annual_spread"], rel=0.1)
    assert fit["model"]["annual_lag_1"] == approx(fit["record"]["annual_lag_1"], abs=0.1)
    assert all(low <= fit["record"][key] <= high for key, (low, high) in fit["range"].items())
    assert "rarely makes a drought like" in " ".join(check(folder).to_dict()["warnings"])


def test_studies_repeat_the_warning_about_a_missed_drought():
    volumes = 12 * np.exp(0.2 * np.random.default_rng(0).normal(size=600))
    volumes[240:276] /= 3
    result = compare(recorded(volumes, model="par"), "myopic", runs=2, out="study", jobs=1)
    assert "rarely makes a drought like 1919–1929" in " ".join(result.to_dict()["notes"])
    assert "rarely makes a drought like 1919–1929" in Path("study/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("factor", "words"),
    [(np.repeat([1, 0.7], 360), "shift: from 1931"), (np.linspace(1.3, 0.7, 720), "trend of -"), (1, "no problems")],
)
def test_a_shift_or_a_trend_in_the_record_is_told(factor, words):
    volumes = factor * 12 * np.exp(0.2 * np.random.default_rng(0).normal(size=720))
    assert words in str(check(recorded(volumes, model="historical")))


def test_overlapping_replays_wrap_and_carry_their_dates_but_no_interval():
    case = recorded(np.arange(48.0), model="historical", stride=1, wrap=True)
    assert list(drawn(case, 2, run=3)) == [*range(36, 48), *range(12)]
    compare(case, ["myopic", "rule-curve"], years=2, out="study", jobs=1)
    result = load_study("study")
    assert list(result.runs["dates"][[0, 3]]) == ["1901-01 to 1902-12", "1904-01 round to 1901-12"]
    assert result.ledger("myopic", run=3).query("step == 13")["date"].unique().tolist() == ["1901-02"]
    assert result.summary["ci95_low"].isna().all() and result.differences["ci95_low"].isna().all()
    assert "overlap" in result.finding


@pytest.mark.parametrize("form", ["wide", "long", "folder"])
def test_each_trace_of_an_ensemble_is_a_run(form):
    months = pd.period_range("2030-01", periods=24, freq="M").astype(str)
    wide = pd.DataFrame({f"member{k}": 10.0 * k + np.arange(24) for k in (1, 2, 10)}, pd.Index(months, name="month"))
    if form == "folder":
        Path("traces").mkdir()
        for name in wide:
            wide[name].rename("lake").to_csv(f"traces/{name}.csv")
    else:
        (wide if form == "wide" else wide.melt(var_name="member", value_name="lake", ignore_index=False)).to_csv(
            "traces"
        )
    case = recorded([], model="ensemble", file="traces", unit="hm3") | {"record": None}
    result = compare(case, "myopic", years=2, jobs=1)
    inflows = result.ledger().query("variable == 'inflow'")["value"].to_numpy().reshape(3, 24)
    assert inflows.tolist() == wide.T.values.tolist()
    assert result.runs["dates"][2] == "member10, 2030-01 to 2031-12"
    with pytest.raises(InputError, match="no value for 2032-01"):
        compare(case, "myopic", years=3)


def test_climate_change_by_month_and_by_decade():
    path = drawn(recorded(np.full(240, 10.0), model="historical", scale=[0.5] + [1] * 11, trend=-0.1), 20)
    assert list(path[[0, 1, 120, 180, 181]]) == approx([5, 10 - 1 / 120, 4.5, 4.25, 10 - 181 / 120])
