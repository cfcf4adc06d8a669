"""Forecasts as agencies issue them, and an outlook for publication."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from hydroroll import InputError, check, compare, load_case, outlook, simulate
from scenarios.case.system.past_forecasts import verification
from tests.cases import basin, levels, town

UNITS = {"units": {"water": "hm3"}}
EMPTY = {"year": 2031, "month": 3, "storage": {"lake": 0}, "inflow": {"lake": 0}}


def gatherer(**more):
    return basin({"max": 1e5, "levels": {"intake": 10.1}}, [5, 35], **UNITS, **more)


def river():
    """Two rivers meet above a lake that has no inflow of its own. A farm takes 10 from one, and returns 4."""
    reservoirs = [{"name": name, "run_of_river": True, "flows_to": "lake"} for name in ("east", "west")]
    farm = town(10, name="farm", sources=["east"], returns_to={"lake": 0.4})
    case = {"name": "test", "reservoirs": [*reservoirs, {"name": "lake", "initial": 0, "max": 1e5, "end_value": 1}]}
    return case | UNITS | {"cities": [farm], "inflows": levels(east=[20, 40], west=[10, 30])}


def table(name, header, *rows, first=4):
    lines = [f"2031-{first + at:02},{row}" for at, row in enumerate(rows)]
    Path(name).write_text("\n".join([f"month,{header}", *lines]) + "\n")
    return {"file": name, "unit": "hm3"}


def data(case, forecast, state=EMPTY, **options):
    options = {"months": 3, "runs": 300, "jobs": 1} | options
    return outlook(case, state | {"forecast": forecast}, "myopic", **options).to_dict()


def gathered(found, month, share="p50"):
    return found["policies"]["myopic"]["storage"]["lake"][share][month]


RIVER = EMPTY | {"inflow": {"east": 10, "west": 0}}


@pytest.mark.parametrize(("net_of", "arriving"), [([], 44), (["farm"], 50)])
def test_a_forecast_is_of_all_that_reaches_its_point(net_of, arriving):
    forecast = table("a.csv", "a,b,c", "40,50,60", "40,50,60") | {"reservoirs": ["lake"], "net_of": net_of}
    found = data(river(), forecast, RIVER)
    assert gathered(found, 2) == approx(4 + 2 * arriving) and found["forecasts"][0]["agrees"]


def test_several_points_are_met_together_or_the_output_says_that_they_are_not():
    def with_the_east_at(volume):
        below = table("a.csv", "a", "50", "50") | {"reservoirs": ["lake"]}
        return data(river(), [below, table("b.csv", "a", volume, volume) | {"reservoirs": ["east"]}], RIVER, runs=4)

    dams = with_the_east_at(35)["policies"]["myopic"]["dams"]
    assert (dams["east"]["released"]["p50"][1], dams["west"]["released"]["p50"][1]) == approx((25, 15))
    assert "do not agree with 1 trace for lake" in with_the_east_at(70)["notes"][0]


def test_a_forecast_beyond_the_model_is_refused_or_warned_of(caplog):
    with pytest.raises(InputError, match="is usual"):
        data(gatherer(), table("a.csv", "a", "5000", "5000"), runs=2)
    data(gatherer(), table("a.csv", "a", "100", "100"), runs=2)
    assert "far from what the inflow model can give" in caplog.text


def test_a_key_picks_the_river():
    forecast = table("a.csv", "AB,AB,AB,CD,CD,CD", "1,2,6,10,20,60", "1,2,6,10,20,60")
    assert gathered(data(gatherer(), forecast | {"site": "CD"}), 1) == approx(20)
    with pytest.raises(InputError, match="several rivers: AB, CD"):
        data(gatherer(), forecast)
    with pytest.raises(InputError, match="several rivers: AB, CD"):
        load_case(gatherer() | {"inflows": {"model": "ensemble", **forecast}})


@pytest.mark.parametrize("header", ["90%,50%,10%", "p10,median,p90"])
def test_columns_of_levels_keep_their_chances(header):
    found = data(gatherer(), table("a.csv", header, "10,20,60", "10,20,60"))
    assert found["policies"]["myopic"]["chance_below"]["lake"]["intake"][1] == approx(0.1, abs=0.01)
    assert gathered(found, 2, "p90") == approx(120, rel=0.02)


@pytest.mark.parametrize(
    ("values", "flowed", "totals"),
    [
        ({"p10": 0, "median": 10, "p90": 60}, 0, [0, 10, 60]),
        ({"p10": 0.03, "median": 0.05, "p90": "90 hm3", "unit": "km3"}, 0, [30, 50, 90]),
        ({"p10": 20, "median": 50, "p90": 90}, 30, [30, 50, 90]),
    ],
)
def test_a_seasons_three_values(values, flowed, totals):
    found = data(gatherer(), {"season": [3, 5]} | values, EMPTY | {"inflow": {"lake": flowed}})
    assert [gathered(found, 2, share) for share in ("p10", "p50", "p90")] == approx(totals, rel=0.02, abs=0.1)


def test_every_trace_weighs_the_same_and_a_gap_is_named():
    values = ",".join(["40"] * 25 + ["5"] * 25)
    found = data(gatherer(), table("a.csv", ",".join(f"t{at}" for at in range(50)), values, values[2:]), runs=20)
    assert found["policies"]["myopic"]["chance_below"]["lake"]["intake"][1] == 0.5
    assert any("'t0' in 2031-05" in note for note in found["notes"])


def test_traces_may_start_later_than_a_state_without_a_year():
    state = {key: value for key, value in EMPTY.items() if key != "year"}
    found = data(gatherer(), table("a.csv", "a", "22", "23", first=5), state, months=4, runs=2)
    assert found["policies"]["myopic"]["inflow"]["p50"][2:] == approx([22, 23])


def test_each_user_and_dam_has_its_range_by_month_and_year():
    case = basin({"initial": 0}, [4], cities=[town()]) | {"start_year": 2031}
    result = outlook(case, EMPTY | {"month": 11}, "myopic", months=5, runs=2, jobs=1)
    own = result.to_dict()["policies"]["myopic"]
    assert own["users"]["town"]["shortage"]["p50"] == approx([10, 6, 6, 6, 6])
    assert own["by_year"]["users"]["town"]["delivered"]["p50"] == approx([4, 12])
    assert "town in 100% of the runs, then by 34" in result.finding


def test_the_outlook_follows_the_trend():
    case = basin(inflow=[10]) | {"start_year": 2021}
    found = outlook(case, EMPTY | {"month": 1}, "myopic", months=2, runs=1, overrides={"inflows.trend": -0.2}, jobs=1)
    assert found.to_dict()["policies"]["myopic"]["inflow"]["p50"][1] == approx(10 * (1 - 0.2 * 121 / 120))


def test_the_folder_has_a_ledger_and_serves_the_next_outlook(cli):
    case, options = basin({"max": 1e3}, [10], **UNITS), {"months": 6, "runs": 3, "jobs": 1, "out": "out"}
    outlook(case, EMPTY, "myopic", **options)
    state = EMPTY | {"month": 5, "storage": {"lake": 4}, "inflow": {"lake": 10}, "recent_storage": {"lake": [0, 1]}}
    state["forecast"] = {
        "season": [6, 7],
        "p10": 20,
        "median": 20,
        "p90": 20,
        "source": "Agency",
        "issued": "2031-05-02",
    }
    result = outlook(case, state, "myopic", previous="out", **options)
    assert [each[side] for each in result.to_dict()["changes"][:2] for side in ("before", "now")] == approx(
        [10, 4, 50, 44]
    )
    [observed] = (trace for trace in result.figures()["fan"].data if trace.name == "observed")
    assert (list(observed.x), list(observed.y)) == (["2031-02", "2031-03", "2031-04"], [0, 1, 4])
    assert "Agency, 2031-05-02" in Path("out/report.html").read_text("utf-8")
    rows = [line for line in cli("export", "out").out.splitlines() if ",lake,storage," in line]
    assert len(rows) == 18 and rows[0].endswith("2031-05")


YEARS = 60


def snowmelt(distort, **keys):
    """A record whose melt is known in part from January on, and past forecasts that `distort` that knowledge."""
    random, volumes, past = np.random.default_rng(0), [], {}
    for year in range(1961, 1961 + YEARS):
        known = random.lognormal(0, 0.5)
        flows = np.array([5, 5, 5, 50, 90, 50, 10, 5, 5, 5, 5, 5]) * random.lognormal(0, 0.15, 12)
        flows[3:6] *= known
        volumes += flows.tolist()
        for month, usual in zip(range(1, 6), (190, 190, 190, 140, 50), strict=True):
            past[f"{year}-{month:02}"] = float(distort(usual * known, year, flows[3:month].sum()))
    case = basin({"initial": 90, "max": 200}, cities=[town(20, 0, 1)], discount=0.995, water_values="computed")
    case |= {"record": {"first_month": "1961-01", "volumes": {"lake": volumes}}, "belief": {"model": "par"}}
    forecast = {"name": "melt", "season": [4, 6], "first_issue": 1, "past": past} | keys
    return case | {"inflows": {"model": "historical"}, "forecasts": [forecast]}


def sober(to_come, year, flowed):
    return to_come


@pytest.mark.thorough
def test_check_gives_the_bias_and_a_bias_is_corrected():
    hopeful = snowmelt(lambda to_come, *_: 1.5 * to_come) | {"water_values": "given"}
    verified = check(hopeful).to_dict()["forecasts"]["melt"]
    assert verified["years"] == [1961, 2020] and verified["by_month"]["3"]["bias"] == approx(0.5, abs=0.06)
    ours, theirs = (
        simulate(case | {"water_values": "given"}, "myopic", run=0, years=2, jobs=1)
        .ledger()
        .query("variable == 'to_come'")
        for case in (hopeful, snowmelt(sober))
    )
    ratio = np.where(ours["kind"] == "corrected forecast", 1, 1.5)
    assert ours["value"].tolist() == approx((ratio * theirs["value"]).tolist())


def test_a_seasons_total_is_taken_less_what_has_flowed():
    def verified(distort, **keys):
        case = load_case(snowmelt(distort, **keys))
        return verification(case.forecasts[0], case)

    def as_totals(to_come, year, flowed):
        return to_come + flowed

    assert verified(as_totals)["like_season_totals"] and not verified(sober)["like_season_totals"]
    assert verified(as_totals, whole_season=True)["by_month"][5] == approx(verified(sober)["by_month"][5])


def test_a_file_of_past_forecasts_may_have_several_sites_and_columns():
    case = snowmelt(sober)
    past = case["forecasts"][0].pop("past")
    rows = [
        f"{date}-15,{site},{share * x},{x / 2}" for site, share in (("up", 1), ("down", 3)) for date, x in past.items()
    ]
    Path("past.csv").write_text("\n".join(["issued,site,median,low", *rows]))
    keys = {
        f"forecasts.melt.{key}": value for key, value in (("file", "past.csv"), ("site", "down"), ("column", "median"))
    }
    assert load_case(case, keys).forecasts[0].past == approx({date: 3 * x for date, x in past.items()})


@pytest.mark.full_size
def test_forecasts_are_trusted_as_far_as_they_earned():
    def share_saved(distort):
        study = compare(snowmelt(distort), "long-run", years=YEARS, jobs=1, keep_ledger=False)
        assert "By the forecasts, long-run" in study.finding
        return 1 - study.summary["total_cost"].item() / study.to_dict()["without_forecasts"]["costs"][0]

    assert share_saved(lambda to_come, *_: 1.5 * to_come + 40) >= 0.75 * share_saved(sober) > 0
    assert share_saved(lambda to_come, year, _: 900 if year % 7 == 0 else to_come) >= -0.02
