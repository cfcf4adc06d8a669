"""One fixed decision on a basin with every element, worked out by hand.

The referee has a quick way for sound decisions and a careful one for all others. Both must find the same month.
"""

import pytest
from pytest import approx

from hydroroll import Decision, Policy, RunError
from tests.cases import basin, grid, run, town

SOUND = {
    "turbined": {"lake": 6},
    "spilled": {"lake": 3, "side": 1},
    "withdrawals": {"town": {"lake": 4}},
    "transfers": {"pump": 2},
    "thermal": {"gas": 5},
    "flows": {"north->south": 5},
}


class Fixed(Policy):
    def __init__(self, **changes):
        self.amounts = SOUND | changes

    def decide(self, now):
        return Decision(**self.amounts)


def everything(**more):
    lake = {"name": "lake", "initial": 50, "max": 100, "turbine_max": 6, "efficiency": 1, "bus": "south"}
    lake |= {"flows_to": "below", "spills_to": "side", "release_max": 10, "spill_cost": 7, "end_value": list(range(12))}
    side = {"name": "side", "initial": 5, "max": 100, "flows_to": "below", "spills_to": {}}
    pump = {"name": "pump", "from": "below", "to": "lake", "max": 3, "loss": 0.5, "cost": 11, "energy": 2}
    return basin(
        inflow=[1],
        reservoirs=[lake, side, {"name": "below", "initial": 5, "max": 100}],
        cities=[town(5, 13, returns_to={"below": 0.25})],
        canals=[pump | {"bus": "south"}],
        buses=[grid(0, name="north"), grid(8, name="south")],
        thermals=[{"name": "gas", "bus": "north", "max": 9, "cost": 3}],
        lines=[{"from": "north", "to": "south", "max": 9, "cost": 17, "loss": 0.2}],
        **more,
    )


# The south gets 6 from the plant and 4 through the line, and needs 8 and 4 for the pump.
COSTS = {
    "water_shortage_cost": 1 * 13,
    "power_shortage_cost": 2 * 100,
    "thermal_cost": 5 * 3,
    "line_cost": 5 * 17,
    "spill_cost": 3 * 7,
    "canal_cost": 2 * 11,
}


@pytest.mark.parametrize("turbined", [6, 6.5], ids=["sound", "cut back to it"])
def test_each_entry_of_the_month(turbined):
    month = run(everything(), Fixed(turbined={"lake": turbined}), [[1, 0, 0]], cut_back=True)[0].iloc[0]
    storages = [month[name, "storage"] for name in ("lake", "side", "below")]
    assert storages == approx([50 + 1 - 6 - 3 - 4 + 1, 5 + 3 - 1, 5 + 6 + 1 - 2])
    assert {part: month["system", part] for part in COSTS} == approx(COSTS)
    assert (month["system", "cost"], month["system", "outflow"]) == approx((sum(COSTS.values()), 1))


def test_the_storage_charge_has_the_last_months_value_and_discount():
    totals = run(everything(discount=0.5), Fixed(), [[1, 0, 0]] * 3)[1]
    assert totals["operating_cost"] == approx(sum(COSTS.values()) * (1 + 0.5 + 0.25))
    assert totals["storage_charge"] == approx(3 * 11 * 2 * 0.25)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"spilled": {"lake": 5}}, "above release_max by 1"),
        ({"transfers": {"pump": 3.5}}, "canal pump: .* by 0.5"),
        ({"thermal": {"gas": 9.5}}, "thermal gas: .* by 0.5"),
        ({"flows": {"north->south": 6}}, "north"),
    ],
)
def test_one_amount_beyond_its_limit_stops_the_run(changes, words):
    with pytest.raises(RunError, match=words):
        run(everything(), Fixed(**changes), [[1, 0, 0]])


def test_a_quota_allows_its_limit_and_what_was_carried_and_no_more():
    case = everything(quotas=[{"name": "licence", "limit": 5, "carried": 2, "carry_over": {"share": 1}}])
    assert run(case, Fixed(), [[1, 0, 0]])[0]["licence", "used"][0] == approx(4)
    with pytest.raises(RunError, match="exceed what is left by 1"):
        run(case, Fixed(), [[1, 0, 0]] * 2)
