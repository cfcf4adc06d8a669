"""Rules over a network of canals, storage zones, and zones from computed values."""

import tomllib
from pathlib import Path

import pytest
from pytest import approx

from hydroroll import InputError, compare, load_case, simulate, values
from tests.cases import basin, grid, levels, run, town, write_toml
from tests.policies.test_changing import growing_town

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"


def junction(name, **more):
    return {"name": name, "run_of_river": True, **more}


def canal(start, end, **more):
    return {"name": f"{start} to {end}", "from": start, "to": end, "max": 10, **more}


def network(dam, others, canals, cities, inflow=20, **more):
    reservoirs = [{"name": "dam", "initial": 100, "max": 100} | dam, *others]
    return basin(reservoirs=reservoirs, canals=canals, cities=cities, inflows=levels(dam=[inflow]), **more)


def year(case):
    return simulate(case, "rule-curve", levels="1", jobs=1).summary["total_cost"].item()


def test_a_canal_from_a_weir_below_the_dam_serves_its_town():
    others, cities = [junction("weir"), junction("pond")], [town(5, 10, sources=["pond"])]
    assert year(network({"flows_to": "weir"}, others, [canal("weir", "pond")], cities)) == approx(0, abs=1e-4)


def test_canals_in_series_serve_the_town_at_their_end():
    canals, cities = [canal("dam", "forebay"), canal("forebay", "tank")], [town(5, 10, sources=["tank"])]
    assert year(network({}, [junction("forebay"), junction("tank")], canals, cities)) == approx(0, abs=1e-4)


@pytest.mark.parametrize(("more", "farms_lack"), [({}, 5), ({"loss": 0.2}, 6.25), ({"energy": 1}, 5)])
def test_a_priority_holds_through_a_canal_or_a_pump(more, farms_lack):
    cities = [town(5, 100, sources=["tank"]), town(10, 1, name="farms", sources=["dam"])]
    power = {"buses": [{"name": "grid"}], "renewables": [{"name": "wind", "output": 9}]} if "energy" in more else {}
    case = network({"initial": 0}, [junction("tank")], [canal("dam", "tank", **more)], cities, 10, **power)
    assert year(case | {"rules": {"priorities": {"town": 1, "farms": 2}}}) == approx(12 * farms_lack, abs=1e-3)


def test_a_zone_is_kept_for_the_users_of_its_priority():
    # The farms may only draw on what lies above 30, and in March above 10.
    zones = [{"levels": [{"up_to": [30, 30, 10] + [30] * 9, "priority": 1}, {"priority": 2}]}]
    case = basin({"initial": 50}, cities=[town(5), town(10, name="farms")])
    ledger, _ = run(case | {"rules": {"priorities": {"town": 1, "farms": 2}, "zones": zones}}, "rule-curve", [0] * 4)
    assert list(ledger["town", "delivered"]) == approx([5, 5, 5, 5], abs=1e-4)
    assert list(ledger["farms", "delivered"]) == approx([10, 0, 10, 0], abs=1e-4)


@pytest.mark.parametrize("price", [{"energy_price": [20, 40]}, {"water_price": [40, 80]}])
def test_a_thermal_unit_starts_when_the_lake_falls_below_a_curve(price):
    # Water makes 2 a unit. Above 50% it is cheaper than gas at 30, and below that dearer, but cheaper than a shortage.
    [(key, (upper, lower))] = price.items()
    rules = {"zones": [{"levels": [{"up_to": "50%", key: lower}, {key: upper}]}]}
    gas, lake = {"name": "gas", "max": 12, "cost": 30}, {"initial": 66, "turbine_max": 50, "efficiency": 2}
    ledger, _ = run(basin(lake, buses=[grid(20)], thermals=[gas], rules=rules), "rule-curve", [0] * 3)
    assert list(ledger["gas", "output"]) == approx([0, 8, 12], abs=1e-3)
    assert list(ledger["lake", "storage"]) == approx([56, 50, 46], abs=1e-3)


def test_a_priority_also_opens_the_priced_zones_above():
    # The town's shortage costs less than any price. Power pays the prices, but may not take the last 20.
    zones = [{"up_to": 20, "priority": 1}, {"up_to": 30, "water_price": 50}, {"water_price": 9}]
    rules, lake = {"priorities": {"town": 1}, "zones": [{"levels": zones}]}, {"turbine_max": 9, "efficiency": 1}
    case = basin(lake | {"initial": 40}, cities=[town(5)], buses=[grid(8)], rules=rules)
    ledger, _ = run(case, "rule-curve", [0] * 3)
    assert list(ledger["town", "delivered"]) == approx([5, 5, 5], abs=1e-4)
    assert list(ledger["lake", "turbined"]) == approx([8, 2, 0], abs=1e-4)


def test_a_groups_zone_holds_for_its_total():
    reservoirs = [{"name": "a", "initial": 40, "max": 50}, {"name": "b", "initial": 5, "max": 50}]
    case = basin(reservoirs=reservoirs, cities=[town(10, sources=["a", "b"])], inflows=levels(a=[0]))
    for together, delivered in ((True, [10, 5, 0]), (False, [10, 10, 5])):
        rules = {"zones": [{"together": together, "levels": [{"up_to": "30%"}, {"water_price": 1}]}]}
        ledger, _ = run(case | {"rules": rules}, "rule-curve", [[0, 0]] * 3)
        assert list(ledger["town", "delivered"]) == approx(delivered, abs=1e-3)


def test_a_restriction_starts_at_the_months_threshold_and_is_lifted_at_a_higher_one():
    # The months open at 45, 35, 45, 55, 65 and 55. Only February's threshold is above the storage.
    restriction = {"name": "r", "reservoirs": ["lake"], "below": [20, 40] + [20] * 10, "cuts": {"town": 0.5}}
    case = basin({"initial": 45}, cities=[town(10)], rules={"restrictions": [restriction | {"lifted_above": "60%"}]})
    ledger, _ = run(case, "rule-curve", [0, 15, 15, 15, 0, 0])
    assert list(ledger["town", "delivered"]) == approx([10, 5, 5, 5, 10, 10])


@pytest.mark.parametrize(
    ("zones", "words"),
    [
        ([{"up_to": "60%"}, {"up_to": "40%"}], "from the bottom up"),
        ([{"up_to": 30, "water_price": 1}, {"water_price": 2}], "must not be more expensive"),
        ([{"water_price": 2}, {"water_price": 1}], "up_to: is missing"),
        ([{"up_to": 10, "priority": 2}, {"up_to": 30, "priority": 1}, {"priority": 2}], "Write 2 or more"),
    ],
)
def test_zones_out_of_order_are_refused(zones, words):
    with pytest.raises(InputError, match=words):
        load_case(basin(cities=[town()], rules={"zones": [{"levels": zones}]}))


@pytest.mark.full_size
def test_values_as_rules_can_be_appended_to_the_case_and_come_close_to_long_run(cli):
    case, given = Path(write_toml(growing_town(12))), ["--years", 8, "--runs", 20, "--jobs", 1, "--json"]
    hedging = cli("compare", case, "--policy", "rule-curve", *given).json()["policies"]["rule-curve"]["total_cost"]
    text = cli("values", case, "--as-rules", "--zones", 8, "--jobs", 1).out
    assert [len(zones["levels"]) for zones in tomllib.loads(text)["rules"]["zones"]] == [8]
    case.write_text(case.read_text() + text)
    costs = cli("compare", case, "--policy", "long-run", "--policy", "rule-curve", *given).json()["policies"]
    assert costs["rule-curve"]["total_cost"] == approx(costs["long-run"]["total_cost"], rel=0.05)
    assert costs["rule-curve"]["total_cost"] < 0.7 * hedging


@pytest.mark.thorough
def test_new_zealands_rule_by_hand(shared):
    overrides = tomllib.loads((BENCHMARKS / "new-zealand-rules.toml").read_text("utf-8"))
    overrides |= {"inflows": {"model": "historical"}, "water_values": "given"}
    runs = compare(shared / "basins" / "new-zealand", "rule-curve", years=50, overrides=overrides, jobs=1).runs
    assert runs["operating_cost"].item() / 50 <= 230_000


@pytest.mark.full_size
def test_the_colorados_values_as_rules_beat_todays_rule(shared):
    folder = shared / "basins" / "colorado"
    replay = {"inflows": {"model": "historical", "period": [2000, 2020]}}
    replay["belief"] = {"model": "auto", "period": [1906, 1999]}
    replay["rules"] = values(folder, overrides=replay, as_rules=True).to_dict()["rules"]
    result = compare(folder, ["rule-curve", f"{folder}/guidelines.py:Guidelines"], years=21, overrides=replay)
    assert result.finding.startswith("rule-curve is the cheapest")
