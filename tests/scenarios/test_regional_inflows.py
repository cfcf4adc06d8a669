"""The model for many sites, the choice of `auto`, and the record's second opinion."""

import shlex

import numpy as np
import pytest
from pytest import approx

from hydroroll import InputError, check, compare, load_case, load_study, plan, stress
from scenarios.inflows.build import inflow_model
from scenarios.inflows.choice import candidates_for
from tests.cases import basin, grid, town, write_toml
from tests.marks import thorough

SITES = [f"s{at}" for at in range(12)]


def flows(years=80, annual=0.05):
    """[month, site]: a slow spell that all share is lost in each site's own noise. The last gains or loses a little."""
    rng, spell = np.random.default_rng(3), np.zeros(12 * years)
    for month in range(1, len(spell)):
        spell[month] = 0.95 * spell[month - 1] + annual * rng.normal()
    season = 1 + 0.5 * np.sin(np.arange(len(spell)) * np.pi / 6)
    values = 10 * (season * np.exp(spell))[:, None] * rng.lognormal(0, 0.5, (len(spell), len(SITES)))
    values[:, -1] = rng.normal(0.5, 2, len(spell))
    return values


def many_sites(model, values=None, **inflows):
    values = flows() if values is None else values
    reservoirs = [{"name": name, "run_of_river": True, "flows_to": "lake"} for name in SITES]
    case = basin(reservoirs=[*reservoirs, {"name": "lake", "initial": 500, "max": 1500}], cities=[town(115, 1, 0.1)])
    volumes = {
        name: [None if np.isnan(x) else x for x in own] for name, own in zip(SITES, values.T.tolist(), strict=True)
    }
    return case | {"record": {"first_month": "1931-01", "volumes": volumes}, "inflows": {"model": model, **inflows}}


def drawn(case, years=1500):
    return inflow_model(load_case(case)).sample(1, 0, 1, 12 * years)[:, : len(SITES)]


def of_years(values):
    years = values.sum(axis=1).reshape(-1, 12).sum(axis=1)
    return years.std() / years.mean(), np.corrcoef(years[1:], years[:-1])[0, 1]


def test_the_sum_of_the_sites_remembers_as_the_record_does():
    real, regional, plain = map(of_years, (flows(), drawn(many_sites("par-regional")), drawn(many_sites("par"))))
    assert regional[0] == approx(real[0], rel=0.15) and regional[1] == approx(real[1], abs=0.15)
    assert plain[1] < real[1] - 0.4


def test_sites_keep_their_means_spreads_correlations_and_negative_inflows():
    real, ours = flows(), drawn(many_sites("par-regional"))
    assert ours.mean(axis=0) == approx(real.mean(axis=0), abs=0.25)
    assert ours.std(axis=0) == approx(real.std(axis=0), rel=0.05)
    assert np.corrcoef(ours.T) == approx(np.corrcoef(real.T), abs=0.06)
    assert (ours < 0).mean(axis=0) == approx((real < 0).mean(axis=0), abs=0.03)


@pytest.mark.thorough
def test_a_record_with_gaps_is_fitted_around_them_and_a_short_one_is_refused():
    values = flows()
    values[100:130, 3] = np.nan
    assert drawn(many_sites("par-regional", values), 300).mean() == approx(np.nanmean(values), rel=0.05)
    with pytest.raises(InputError, match='model = "par"'):
        load_case(many_sites("par-regional", flows(10)))
    assert check(many_sites("auto", flows(10))).to_dict()["fits"]["inflows"]["name"] == "par"


def test_scale_and_trend_apply_and_a_longer_run_starts_alike():
    plain, changed = (drawn(many_sites("par-regional", **more), 20) for more in ({}, {"scale": 0.5, "trend": -0.1}))
    assert changed == approx(plain * 0.5 * (1 - 0.1 * np.arange(240) / 120)[:, None], abs=1e-6)
    assert (drawn(many_sites("par-regional"), 3) == plain[:36]).all()


@pytest.mark.thorough
def test_auto_mostly_takes_par_for_records_that_par_has_made():
    made = inflow_model(load_case(many_sites("par")))
    cases = (load_case(many_sites("auto", made.sample(0, run, 1, 480)[:, : len(SITES)])) for run in range(9))
    assert sum(candidates_for(case, case.inflows).choice.name == "par" for case in cases) >= 5


@pytest.mark.thorough
def test_auto_takes_a_model_that_has_the_records_droughts_and_says_why():
    result = check(many_sites("auto"))
    fit = result.to_dict()["fits"]["inflows"]
    assert fit["name"] != "par" and f"auto takes '{fit['name']}'" in str(result)
    for ranges in (fit["range"], fit["lattice_range"]):
        assert len(ranges) == 6 and all(low <= fit["record"][key] <= high for key, (low, high) in ranges.items())
    assert 'model = "auto"' in " ".join(check(many_sites("par")).to_dict()["warnings"])


def test_a_power_systems_droughts_are_judged_in_energy():
    case = many_sites("par") | {"cities": [], "buses": [grid(10)]}
    case["reservoirs"][0] |= {"turbine_max": 100, "efficiency": 2}
    fit = check(case).to_dict()["fits"]["inflows"]
    assert fit["in_energy"] and fit["record"]["driest_12"] == approx(
        2 * np.convolve(flows()[:, 0], np.ones(12), "valid").min()
    )


def test_cuts_stay_valid_and_the_lattice_keeps_the_mean():
    case = many_sites("par-regional")
    state = {"month": 3, "storage": {"lake": 90}, "inflow": dict.fromkeys(SITES, 6) | {"lake": 0}}
    state["storage"] |= dict.fromkeys(SITES, 0)
    ours, exact = (plan(case, state, f"{name}:near=2,horizon=5,branches=3").to_dict() for name in ("nsddp", "exact"))
    assert ours["bound"] <= exact["expected_cost"] * (1 + 1e-7) and ours["bound"] == approx(exact["bound"], rel=1e-4)
    lattice = inflow_model(load_case(case)).lattice()
    offset, gain, *_ = lattice.expectation(12, None, 12)
    assert (offset + gain @ lattice.mean_memory(12))[: lattice.mean.size] == approx(lattice.mean.ravel(), abs=0.02)


@pytest.mark.full_size
def test_a_search_and_a_rare_outcome():
    case = many_sites("par-regional") | {"water_values": "given"}
    case["reservoirs"][-1]["initial"] = 50
    costs = compare(case, "myopic", runs=3000, jobs=1, keep_ledger=False).runs["total_cost"]
    threshold = costs.quantile(0.98)
    [chance] = stress(case, "myopic", exceeds=("cost", threshold), runs=800, jobs=1).to_dict()["chances"].values()
    assert chance["probability"] == approx(0.02, rel=0.35)
    assert stress(case, "myopic", search="cost", jobs=1).summary["total_cost"].max() > threshold


@pytest.mark.parametrize(
    ("name", "period"),
    [
        ("colorado", None),
        thorough("colorado", [1906, 1999]),
        pytest.param("new-zealand", [1970, 2017], marks=pytest.mark.full_size),
        pytest.param("brazil-plants", None, marks=pytest.mark.full_size),
    ],
)
def test_the_real_records_are_ordinary_under_auto(shared, name, period):
    model = {"model": "auto"} | ({"period": period} if period else {})
    fit = check(shared / "basins" / name, overrides={"inflows": model}).to_dict()["fits"]["inflows"]
    assert all(low <= fit["record"][key] <= high for key, (low, high) in fit["range"].items())


@pytest.mark.full_size
def test_the_record_speaks_first_where_synthetic_runs_miss_its_droughts(cli):
    case = write_toml(many_sites("levels"))
    result = compare(case, ["myopic", "rule-curve"], runs=30, years=10, out="study", jobs=1)
    replay = compare(case, "myopic", years=10, overrides={"inflows.model": "historical"}, jobs=1)
    assert result.to_dict()["record"]["costs"]["myopic"] == approx(list(replay.runs["total_cost"]))
    assert "The record of 1931-01 to 2010-12 disagrees" in result.finding.split(". ")[1]
    page = load_study("study").report("page.html").read_text("utf-8")
    assert "The record of" in page.partition("What to distrust")[2][:80]
    whole = cli(*shlex.split(result.to_dict()["record"]["command"])[1:], "--json", "--jobs", 1).json()
    assert (whole["runs"], whole["months"]) == (1, 960)


@pytest.mark.full_size
def test_it_agrees_with_a_sound_model_and_gives_the_command_where_a_replay_would_take_long():
    assert ", agrees:" in " ".join(compare(many_sites("auto"), "myopic", runs=60, years=10, jobs=1).to_dict()["notes"])
    short = compare(many_sites("auto"), "myopic", runs=12, jobs=1)
    assert "--years 80" in " ".join(short.to_dict()["notes"]) and not short.to_dict()["record"]["costs"]
