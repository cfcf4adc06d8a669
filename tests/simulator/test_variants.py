"""Named variants of a case, set against it on the same weather."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from scenarios import InputError
from simulator import compare, load_study
from tests.cases import basin, by_month, grid, levels, write_toml
from tests.scenarios.test_series import recorded, weather

PEAKER = {"thermals": {"peaker": {"max": 4, "cost": 20}}}


def short_when_dry():
    """A dry month, one in four, lacks 6 at a cost of 100. The peaker saves 320 of that, and so 960 a year."""
    case = basin({"max": 0, "turbine_max": 10, "efficiency": 1}, buses=[grid()], units={"cost": "k$"})
    return case | {"inflows": levels([0.75, 0.25], lake=[10, 4])}


def test_it_says_whether_a_variant_pays_and_where_it_breaks_even(cli):
    # Each dry month lacks 6, so the case's own runs give the saving on these very paths.
    saved = compare(short_when_dry(), "myopic", years=2, jobs=1).runs["power_shortage"] / 6 * 320 / 2
    error = 320 * np.sqrt(24 * 0.25 * 0.75) / 2 / np.sqrt(len(saved))
    assert saved.mean() == approx(960, abs=4 * error)
    close = round(saved.mean())
    variants = [
        {"name": name, "set": PEAKER, "capital_cost": cost}
        for name, cost in (("cheap", "$0.5 million a year"), ("dear", 1500), ("close", close))
    ]
    words = write_toml(short_when_dry()), "--variants", write_toml({"variants": variants}, "variants.toml")
    outcome = cli("compare", *words, "--policy", "myopic", "--years", 2, "--out", "study", "--jobs", 1)
    said, worth = " ".join(outcome.out.split()), load_study("study").worth.xs("myopic", level="policy")
    assert list(worth["saving"]) == approx([saved.mean()] * 3)
    assert list(worth["ci95_high"] - worth["saving"]) == approx([1.972 * saved.sem()] * 3, rel=1e-3)  # Student's t
    assert list(worth["capital_cost"]) == [500, 1500, close] and list(worth["pays"]) == [True, False, None]
    assert worth["more_unserved"]["cheap"] == approx(-worth["saving"]["cheap"] / 80)
    assert "At $500,000 a year, it pays." in said and "At $1.5 million a year, it does not pay." in said
    assert "--variants variants.toml" in Path("study/manifest.json").read_text("utf-8")


def test_a_difference_within_the_gap_of_training_is_named():
    case = short_when_dry()
    case["reservoirs"][0] |= {"max": 30, "initial": 10}
    case["buses"][0]["shortage_cost"] = {"quadratic": 10}
    idle = {"thermals": {"idle": {"max": 1, "cost": 1e6}}}
    variants = [{"name": "free", "set": idle}, {"name": "dear", "set": idle, "capital_cost": 1e5}]
    result = compare(case, "long-run:iterations=8", variants={"variants": variants}, runs=10, jobs=1)
    notes = " ".join(str(result).split()).split("is not in the interval")
    assert "'free': long-run" in notes[0] and "turn the verdict" in notes[0]
    assert "'dear': long-run" in notes[1] and "all of the change in the cost of running" in notes[1]


def test_under_a_discount_the_saving_is_a_level_yearly_amount():
    case = short_when_dry() | {"discount": 0.99, "inflows": levels(lake=[4])}
    result = compare(case, "myopic", variants={"variants": [{"name": "new", "set": PEAKER}]}, runs=2, years=5, jobs=1)
    assert result.to_dict()["worth"][0]["saving"] == approx(12 * 320)


@pytest.mark.thorough
def test_a_new_plant_on_a_new_river_leaves_the_others_weather_as_it_is():
    case = recorded()
    case["thermals"][0]["outage"] = {"rate": 0.2, "months": 1}
    plant = {"run_of_river": True, "turbine_max": 5, "efficiency": 1}
    variants = [
        {"name": "tail", "set": {"reservoirs": {"tail": plant, "lake": {"flows_to": "tail"}}}},
        {"name": "creek", "set": {"reservoirs.creek": plant, "record.volumes.creek": list(weather()["price"] / 9)}},
        {"name": "drier", "set": {"inflows": {"scale": 0.8}}},
    ]
    result = compare(case, "myopic", variants={"variants": variants}, runs=3, jobs=1)
    columns = [("lake", "inflow"), ("wind", "value"), ("thermals.gas", "available")]
    met = [by_month(result.ledger(run=2, scenario=name))[columns] for name in ("as it is", "tail", "creek")]
    assert np.array_equal(met[0], met[1]) and np.array_equal(met[0], met[2])
    assert (result.worth["saving"][:2] > 0).all()
    assert result.to_dict()["notes"][0].startswith("'drier': the inflows are other ones")


@pytest.mark.parametrize(
    ("variant", "message"),
    [
        ({"name": "as it is", "set": PEAKER}, "is taken"),
        ({"name": "x", "set": PEAKER, "capital_cost": "5 MW"}, "capital_cost"),
        ({"name": "x", "set": {"thermals": {"peaker": {"max": 4}}}}, "variant 'x': .*peaker.cost"),
        ({"name": "x", "set": {"discount": 0.9}}, "could not be compared"),
    ],
)
def test_a_wrong_variant_is_refused_by_name(variant, message):
    with pytest.raises(InputError, match=message):
        compare(short_when_dry(), "myopic", variants={"variants": [variant]}, jobs=1)


def test_until_waits_for_the_variants_own_intervals():
    variants = {"variants": [{"name": "new", "set": PEAKER}]}
    result = compare(short_when_dry(), "myopic", variants=variants, until="10%", jobs=1, keep_ledger=False)
    [row], cost = result.to_dict()["worth"], result.summary["total_cost"].iloc[0]
    assert 0.07 * cost < row["ci95_high"] - row["ci95_low"] <= 0.1 * cost
