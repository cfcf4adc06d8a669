"""What a manager reads: supply by user, named levels, the ranking and its reasons."""

import re

import numpy as np
import pytest
from pytest import approx

from hydroroll import InputError, compare, load_study, simulate, stress
from tests.cases import basin, grid, river, town, village

# The town is served first. The farm lacks 5% for a year, and then half for three months.
TWO_USERS = basin({"max": 0}, cities=[town(10, 9), town(10, 1, name="farm")], start_year=2030, units={"cost": "k$"})
DRY_SPELL = np.array([19.5] * 12 + [20] * 4 + [15] * 3 + [20] * 5)[:, None]


def test_supply_is_measured_by_share_and_by_months_beyond_a_threshold():
    result = simulate(TWO_USERS, "myopic", inflows=DRY_SPELL)
    farm, whole = result.users.loc["city", "farm", "myopic"], result.summary.iloc[0]
    assert (whole["water_delivered_share"], whole["water_failed_share"]) == approx((1 - 21 / 480, 3 / 24))
    assert whole["reliability"] == approx(9 / 24)
    assert (farm["longest_failure"], farm["worst_year"], farm["worst_year_delivered"]) == approx((3, 2, 1 - 15 / 120))
    assert "87.5% in 2031" in str(result)
    strict = simulate(TWO_USERS, "myopic", inflows=DRY_SPELL, failure_threshold="4%").users
    assert strict.loc["city", "farm", "myopic"]["longest_failure"] == 12


def test_spreading_what_a_quota_lacks_is_no_failure():
    case = basin(inflow=[20], cities=[town(10, 0, 1)], quotas=[{"name": "q", "limit": 90}])
    result = simulate(case, ["deterministic", "myopic"], levels="1")
    assert list(result.summary["water_failed_share"]) == approx([0, 3 / 12])
    assert "more than 50% of the demand" in str(result)


def test_hydropower_spill_and_the_chance_below_a_level():
    lake = {"initial": 10, "max": 10, "turbine_max": 6, "efficiency": 2, "levels": {"pool": 8}}
    whole = simulate(basin(lake, buses=[grid(12)]), "myopic", inflows=[[9], [3]]).summary.iloc[0]
    assert (whole["hydropower"], whole["spill"], whole["lowest_storage"]) == approx((24, 3, 7))

    case = village()
    case["reservoirs"][0]["levels"] = {"pool": 8}
    compare(case, "rule-curve", runs=40, years=2, out="study", jobs=1)
    result = load_study("study")
    lowest = result.ledger().query("variable == 'storage'")["value"].to_numpy().reshape(40, 2, 12).min(axis=2)
    assert result.levels["chance_by_year"].iloc[0] == approx(list((lowest < 8).mean(axis=0)))


def test_one_path_names_the_cheapest_and_says_once_that_it_has_no_interval():
    policies = [f"rule-curve:trigger={trigger}" for trigger in (0.5, 0.6, 0.7, 0.8, 0.9)]
    result = compare(village(), [*policies, "myopic"], runs=1, baseline="myopic", jobs=1)
    text, costs = " ".join(str(result).split()), result.summary["total_cost"]
    assert result.finding.startswith(f"{costs.idxmin()} is the cheapest policy")
    assert (text.count("no interval"), text.count("told apart"), text.count("Ranking against myopic")) == (1, 0, 1)
    assert result.ranking["beyond_baseline"].to_dict() == approx((costs - costs["myopic"]).to_dict())
    with pytest.raises(InputError, match="Did you mean 'myopic'"):
        compare(village(), "myopic", runs=1, baseline="myopik", jobs=1)


def test_the_reasons_add_up_to_the_saving():
    case = village() | {"discount": 0.99, "cities": [town(8, 1, 1), town(4, 1, 3, name="farm")]}
    answer = compare(case, ["myopic", "deterministic"], runs=8, years=3, jobs=1).to_dict()
    reasons, saving = answer["reasons"], answer["differences"][0]["mean"]
    assert (reasons["winner"], sum(reasons["by_cost"].values())) == ("deterministic", approx(saving))
    assert sum(reasons["by_user"].values()) == approx(reasons["by_cost"]["water_shortage_cost"])
    assert sum(reasons["by_year"].values()) + reasons["by_cost"]["storage_charge"] == approx(saving)


def test_a_lead_that_comes_from_draining_the_lake_is_flagged():
    result = simulate(basin({"initial": 90}, cities=[town()]), ["myopic", "rule-curve:trigger=1"], levels="1")
    assert "nothing charges it for that" in " ".join(result.to_dict()["notes"])


def test_a_spent_quota_counts_only_where_it_leaves_demand_unserved():
    case = basin(inflow=[20], cities=[town(10, 0, 1)], quotas=[{"name": "q", "limit": 90}])
    rows = stress(case, ["deterministic", "myopic"], only=["inflows -10%"], jobs=1).summary.loc["inflows -10%"]
    assert rows["months_without_quota"].to_dict() == {"deterministic": 0, "myopic": 9, "foresight": 0}
    assert rows["months_until_supplied"]["deterministic"] == 0 and np.isnan(rows["months_until_supplied"]["myopic"])


def test_no_solver_dust_is_printed():
    text = str(compare(river() | {"units": {"cost": "k$"}}, ["foresight", "deterministic", "myopic"], runs=3, jobs=1))
    assert not re.search(r"\de-\d|0\.0000", text)


def test_a_quota_spread_evenly_over_seasonal_demand_is_no_failure():
    # 48 of 600 are uncovered. Equal marginal costs take 4 a month, which is a fifth of the winter's demand.
    city = town([20] * 6 + [80] * 6, 0, 1)
    case = basin({"initial": 100}, [100], cities=[city], quotas=[{"name": "licence", "limit": 552}])
    summary = compare(case, ["deterministic", "myopic"], runs=1, jobs=1).summary
    assert list(summary["water_failed_share"]) == approx([0, 1 / 12])
