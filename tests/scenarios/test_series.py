"""Series and outages: how they are read, and how they are drawn."""

import logging
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from scenarios import InputError, Renewable, load_case
from scenarios.arrays import month_label
from scenarios.case.network.limits import Change
from scenarios.case.system.basin import Basin
from scenarios.inflows.build import belief_model, inflow_model
from simulator import check, compare
from tests.cases import basin, grid, levels, town

TIERS = [{"share": 0.5, "cost": {"linear": 10, "quadratic": 1}}, {"share": 0.5, "cost": 20}]
SEASON = 1 + 0.5 * np.sin(np.arange(12) * np.pi / 6)


def weather(years=60):
    """A river, wind that is calm when it is dry, load that is high when it is calm, and a price that persists."""
    rng, scores = np.random.default_rng(0), np.zeros((12 * years, 2))
    for step in range(1, len(scores)):
        scores[step] = [0.6, 0.85] * scores[step - 1] + [0.8, 0.53] * rng.standard_normal(2)
    calm, season = rng.standard_normal(len(scores)), np.tile(SEASON, years)
    return {
        "lake": 20 * season * np.exp(0.3 * scores[:, 0]),
        "wind": 0.35 * np.exp(0.2 * (0.6 * scores[:, 0] - 0.8 * calm)),
        "load": 30 + 2 * (0.7 * calm + 0.7 * rng.standard_normal(len(scores))),
        "price": 40 * np.exp(0.3 * scores[:, 1]),
    }


def recorded(model="par", from_year=0, **inflows):
    """The series start `from_year` years after the river, whose record starts in 1950."""
    record = weather()
    return basin(
        {"turbine_max": 40, "efficiency": 1},
        buses=[grid({"series": "load"})],
        renewables=[{"name": "farm", "output": {"series": "wind", "factor": 20}}],
        thermals=[{"name": "gas", "max": 20, "cost": {"series": "price"}}],
        record={"first_month": "1950-01", "volumes": {"lake": record.pop("lake").tolist()}},
        series={
            name: {"first_month": f"{1950 + from_year}-01", "values": values[12 * from_year :].tolist()}
            for name, values in record.items()
        },
    ) | {"inflows": {"model": model, **inflows}}


def apart(columns):
    by_month = columns.reshape(-1, 12, columns.shape[1])
    return (by_month - by_month.mean(axis=0)).reshape(columns.shape)


def problems(case, **options):
    with pytest.raises(InputError) as caught:
        load_case(case, **options)
    return str(caught.value)


@pytest.mark.parametrize("model", ["par", "par-annual", "par-regional", "markov", "levels", "bootstrap"])
def test_every_model_keeps_the_means_spreads_and_correlations_of_a_shorter_record(model):
    real = np.column_stack(list(weather().values()))[12 * 30 :]
    drawn = inflow_model(load_case(recorded(model, from_year=30))).path(0, 0, 1, 12 * 500)
    assert drawn[:, 1:].mean(axis=0) == approx(real[:, 1:].mean(axis=0), rel=0.03)
    assert apart(drawn).std(axis=0)[1:] == approx(apart(real).std(axis=0)[1:], rel=0.1)
    assert np.corrcoef(apart(drawn).T) == approx(np.corrcoef(apart(real).T), abs=0.1)
    assert np.corrcoef(apart(drawn)[1:, 3], apart(drawn)[:-1, 3])[0, 1] > 0.7


def test_series_leave_the_inflows_as_they_were_and_a_longer_run_starts_the_same_way():
    case = recorded()
    case["thermals"][0]["outage"] = {"rate": 0.2, "months": 0.1}
    with_series = inflow_model(load_case(case))
    without = inflow_model(load_case(basin(record=case["record"]) | {"inflows": {"model": "par"}}))
    assert (with_series.path(3, 7, 4, 24)[:, :1] == without.sample(3, 7, 4, 24)).all()
    assert with_series.path(3, 7, 4, 240)[:24] == approx(with_series.path(3, 7, 4, 24), abs=1e-9)


def test_a_replay_keeps_each_years_own_series_and_says_where_it_draws_them():
    case, real = recorded("historical", from_year=40), np.column_stack(list(weather().values()))
    model = inflow_model(load_case(case))
    assert model.path(0, 45, 1, 12) == approx(real[12 * 45 : 12 * 46])
    early = np.vstack([model.path(0, run, 1, 12) for run in range(40)])
    assert early[:, 0] == approx(real[:480, 0])
    assert np.corrcoef(apart(early).T)[0, 1] > 0.35
    assert "In the other 67% of the rivers' months, a replay draws it" in check(case).to_dict()["warnings"][-1]


def test_a_bootstrap_keeps_the_months_of_all_columns_together():
    rows = {row.tobytes() for row in np.column_stack(list(weather().values()))}
    assert all(row.tobytes() in rows for row in inflow_model(load_case(recorded("bootstrap"))).path(0, 0, 1, 60))


def test_the_planners_branches_have_the_series_moments_and_prices_have_levels():
    model, real = belief_model(load_case(recorded())), np.column_stack(list(weather().values()))
    lattice = model.branching(model.lattice())
    chances, series = (np.array([getattr(m, part) for m in lattice.months]) for part in ("probability", "exogenous"))
    means = (chances[..., None] * series).sum(axis=1)
    assert means == approx(real.reshape(-1, 12, 4).mean(axis=0)[:, 1:], rel=0.01)
    deviations = (series - means[:, None]).reshape(-1, 3)
    covariance = np.cov(deviations.T, aweights=chances.ravel(), ddof=0)
    assert np.sqrt(covariance.diagonal()) == approx(apart(real).std(axis=0)[1:], rel=0.12)
    assert covariance[0, 1] == approx(np.cov(apart(real).T)[1, 2], rel=0.2)
    moves = lattice[1].transition @ lattice[1].to_nodes
    assert moves.shape == (5, 5) and moves[0, 0] > 0.5 and moves[0, 4] < 0.01


def test_check_sets_each_series_beside_its_record_and_warns_of_a_trend():
    case = recorded()
    case["series"]["load"]["values"] = (weather()["load"] + np.linspace(0, 20, 720)).tolist()
    answer = check(case).to_dict()
    wind = answer["series"]["wind"]
    assert wind["record"]["with_inflow"] == approx(0.55, abs=0.08) == wind["model"]["with_inflow"]
    assert [each for each in answer["warnings"] if "trend" in each and "'load'" in each]


@pytest.mark.parametrize(("rate", "months"), [(0.08, 3), (0.3, 0.3)])
def test_outages_have_their_rate_from_the_first_month_on_and_their_length(rate, months):
    unit = {"name": "gas", "max": 5, "cost": 1, "outage": {"rate": rate, "months": months}}
    model = inflow_model(load_case(basin(buses=[grid()], thermals=[unit])))
    out = 1 - np.array([model.path(0, run, 1, 24)[:, 1] for run in range(4000)])
    assert (out[:, 0].mean(), out.mean()) == approx((rate, rate), abs=0.012)
    # The variance of a month's share, for a two-state Markov process that forgets at this rate.
    smoothing = 1 / months / (1 - rate)
    assert out.var() == approx(2 * rate * (1 - rate) * (smoothing - 1 + np.exp(-smoothing)) / smoothing**2, rel=0.08)


def test_both_ways_of_a_line_fail_together_and_another_unit_changes_no_outage():
    outage = {"rate": 0.3, "months": 1}
    line = {"from": "a", "to": "b", "max": 5, "both_ways": True, "outage": outage}
    case = basin(buses=[grid(name="a"), grid(name="b")], lines=[line])
    path = inflow_model(load_case(case)).path(0, 0, 1, 60)
    assert (path[:, 1] == path[:, 2]).all() and 0 < path[:, 1].mean() < 1
    case["thermals"] = [{"name": "new", "bus": "a", "max": 6, "cost": 1, "outage": outage}]
    assert (inflow_model(load_case(case)).path(0, 0, 1, 60)[:, 2:] == path[:, 1:]).all()


def with_file(heading, value, **tables):
    """Four years of one value beside a river, whose record is longer."""
    rows = [f"{month_label(24000 + at)},3,{value if at >= 24 else ''}\n" for at in range(72)]
    Path("record.csv").write_text(f"month,lake,{heading}\n" + "".join(rows))
    case = basin(buses=[grid()], units={"water": "hm3", "energy": "GWh", "cost": "k$"}, start_year=2030, **tables)
    return case | {"record": {"file": "record.csv", "unit": "hm3"}, "inflows": {"model": "historical"}}


@pytest.mark.parametrize(
    ("heading", "value", "output", "january"),
    [
        ("wind (MW)", 100, {}, 74.4),
        ("wind (MWh)", 5000, {"factor": 2}, 10),
        ("wind", 0.4, {"factor": "250 MW"}, 74.4),
        ("wind (%)", 40, {"factor": "250 MW"}, 74.4),
        ("wind", 7, {"factor": {"2030": 2, "2031": 5}}, 14),
    ],
)
def test_a_column_of_the_record_is_a_series_in_any_unit(heading, value, output, january, caplog):
    case = load_case(with_file(heading, value, renewables=[{"name": "farm", "output": {"series": "wind"} | output}]))
    assert "feed none" not in caplog.text
    for each in (case, load_case(case.to_data())):
        assert Basin(each).limits(1).renewable_output == approx([january])


def test_a_fleet_grows_on_the_same_weather_and_a_power_holds_in_each_blocks_hours():
    output = {"series": "wind", "factor": {"day": 1, "night": 0.5}, "growth": 0.1}
    case = with_file("wind (MW)", 100, renewables=[{"name": "farm", "output": output}])
    basin = Basin(load_case(case | {"blocks": {"day": 0.25, "night": 0.75}}))
    assert basin.limits_at(24).renewable_output == approx(74.4 * 1.21 * np.array([0.25, 0.375]))
    assert Renewable(name="farm", output=output).output == basin.case.renewables[0].output


def test_an_event_scales_a_series_or_takes_its_place():
    case = basin(cities=[town({"series": "heat", "factor": 10})])
    case["inflows"]["seasons"][0]["series"] = {"heat": [2]}
    drawn, limits = np.array([3.0]), Basin(load_case(case)).limits
    assert limits(1).city_demand == [20] and limits(1).under(drawn).city_demand == [30]
    assert limits(1, [Change("cities.town.demand", scale=2)]).under(drawn).city_demand == [60]
    assert limits(1, [Change("cities.town.demand", value=7)]).under(drawn).city_demand == [7]


def test_a_policy_is_not_shown_a_series_record():
    assert Basin(load_case(recorded())).case.series["wind"].values is None


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"renewables.farm.output.series": "wnid"}, "there is no series 'wnid'"),
        ({"thermals.gas.max": {"series": "wind"}}, "thermals.gas.max: cannot follow a series"),
        ({"renewables.farm.output.scale": 2}, "unknown key 'scale'"),
        ({"series.wind.values": [1] * 20}, "needs each month 3 times"),
        ({"series.wind.values": [-1] * 40}, "has negative values"),
        ({"series.wind.measures": "price"}, "but the series 'wind' is a price of energy"),
        ({"thermals.gas.outage": {"rate": 8, "months": 1}}, "outage.rate"),
        ({"thermals.gas.outage": {"rate": 0.1, "months": 1}, "thermals.gas.max": float("inf")}, "of some size"),
        (
            {"buses": [{"name": "b", "demand": {"series": "load"}, "shortage_tiers": TIERS}]},
            "at its highest demand a tier starts cheaper",
        ),
        ({"markets.m": {"buy_price": {"series": "price"}, "sell_price": 30}}, "at some values of its series"),
    ],
)
def test_a_misuse_is_refused_with_its_place(overrides, message):
    assert message in problems(recorded(), overrides=overrides)


def test_a_season_must_give_a_value_for_each_level():
    case = basin(cities=[town({"series": "heat"})]) | {"inflows": levels(lake=[1, 2])}
    case["inflows"]["seasons"][0]["series"] = {"heat": [1, 2, 3]}
    assert "values for" in problems(case)


def test_a_dated_table_that_looks_like_a_history_is_named_and_a_plan_is_not(caplog):
    def warned(values):
        caplog.clear()
        market = {"name": "spot", "sell_price": {str(2000 + at): list(row) for at, row in enumerate(values)}}
        with caplog.at_level(logging.WARNING):
            load_case(basin(buses=[grid()], markets=[market], start_year=2000))
        return "markets.spot.sell_price: warning: looks like a history, and planners are taken to know" in caplog.text

    assert warned(weather(10)["price"].reshape(-1, 12))
    assert not warned(np.outer([1, 1.1, 1.3, 1.2, 1.6, 1.7], SEASON))
    assert not warned(SEASON + np.arange(8)[:, None])


@pytest.mark.thorough
def test_what_the_planners_branches_leave_out_is_said():
    case, outage = recorded(), {"rate": 0.1, "months": 2}
    assert not any("planners" in each for each in check(case).to_dict()["warnings"])
    case["thermals"][0]["outage"] = outage
    case["thermals"].append({"name": "coal", "max": 10, "cost": {"series": "load"}, "outage": outage})
    said = " ".join(check(case).to_dict()["warnings"])
    assert "later outages of thermals.coal by their rates alone" in said and "load, price to move as one" in said


def test_a_cell_that_is_no_number_is_named_and_the_study_says_what_planners_know(caplog):
    case = with_file("wind", 7, renewables=[{"name": "farm", "output": {"series": "wind"}}])
    Path("record.csv").write_text(Path("record.csv").read_text().replace("2002-01,3,7", "2002-01,3,#DIV/0!"))
    load_case(case)
    assert "series.wind: warning:" in caplog.text and "#DIV/0!" in caplog.text
    prices = {str(2000 + at): list(row) for at, row in enumerate(weather(5)["price"].reshape(-1, 12))}
    case = basin(buses=[grid()], markets=[{"name": "spot", "buy_price": prices}], start_year=2000)
    assert "planners are taken to know" in " ".join(str(compare(case, "myopic", runs=2, jobs=1)).split())
