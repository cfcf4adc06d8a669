"""Security of supply and the steps of a sweep, on a river whose chances are known."""

import numpy as np
from pytest import approx

from hydroroll import compare, sweep
from tests.cases import basin, grid, river


def dry_februaries(chance):
    """In one, the peak lacks 4."""
    case = basin({"run_of_river": True, "max": 0, "turbine_max": 100, "efficiency": 1, "pondage": 0})
    february = {"months": [2], "probabilities": [1 - chance, chance], "local": {"lake": [40, 24]}}
    case["inflows"] = {"seasons": [february, {"months": [1, *range(3, 13)], "local": {"lake": [40, 40]}}]}
    return case | {"blocks": {"peak": 0.25, "night": 0.75}, "buses": [grid({"peak": 10, "night": 5})]}


def test_the_chance_hours_and_energy_of_shedding_load():
    result = compare(dry_februaries(0.2), "myopic", runs=400, years=3, jobs=1)
    found = result.to_dict()["policies"]["myopic"]["security"]
    for figure, true in (("chance_in_a_year", 0.2), ("hours_a_year", 0.2 * 28 * 6), ("energy_a_year", 0.2 * 4)):
        low, high = found[figure]["ci95"]
        error = true * np.sqrt(0.8 / 0.2 / 1200)  # of a binomial share in 1,200 years
        assert (low + high) / 2 == approx(true, abs=4 * error)
        assert (high - low) / 2 == approx(1.96 * error, rel=0.2)
    assert found["chance_by_month"]["Feb"] == found["chance_in_a_year"]
    assert "Security of supply" in str(result) and "in Feb" in str(result) and "in Mar" not in str(result)


def test_where_no_run_was_short_it_gives_the_limit_that_the_runs_allow():
    result = compare(dry_februaries(0), "myopic", runs=100, jobs=1)
    assert result.to_dict()["policies"]["myopic"]["security"]["chance_in_a_year"]["ci95"] == approx(
        [0, 0.0295], abs=1e-4
    )
    assert "below 3" in str(result)


def test_a_few_short_runs_never_look_safer_than_none():
    def chance(true):
        result = compare(dry_februaries(true), "myopic", runs=100, years=10, jobs=1)
        return result.to_dict()["policies"]["myopic"]["security"]["chance_in_a_year"]

    rare, never = chance(0.006), chance(0)
    assert 0 < rare["mean"] < never["ci95"][1] < rare["ci95"][1]


def test_a_sweep_tells_points_apart_whose_own_intervals_overlap():
    """A dry month costs (demand − 4)², so the step adds 1.21 in 3.6 months of a year."""
    result = sweep(river(), "myopic", vary={"cities.town.demand": [10, 10.1]}, runs=100, jobs=1)
    [step], (first, second) = result.steps.itertuples(), result.summary.itertuples()
    assert step.clear and step.ci95_low < 1.21 * 3.6 < step.ci95_high and second.ci95_low < first.ci95_high
    assert "What each step adds" in str(result)
