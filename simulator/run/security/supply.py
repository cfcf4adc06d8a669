"""One step's supply at each bus, in the three ways in which it can help.

*Units* run as often as they are needed, in the order of their costs: thermal units, purchases, and sales that are
given up. *Limited* plants have a capacity, but only so much energy: hydro plants, and thermal units under a quota.
*Lines* bring so much in all, at whatever hours it is needed.

In any hour, the dearer units and the load that is shed must cover what the first k units and some of the others leave.
So for each such set, their expected sum has a lower bound. These bounds are all that there is to know: a schedule that
keeps them can be carried out (Bloom and Gallant, 1994).
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Array
from scenarios.case.network.limits import Limits
from scenarios.case.system.basin import Basin
from scenarios.case.system.hours import Shapes
from simulator.run.security.tables import Load, MeritTables, Table, merit_tables, shaved

_AMPLE = 4  # times all load and finite capacity: this stands for no limit
_NO_LIMIT = 1e14


class Layout(NamedTuple):
    """Where a basin's elements are, without their load blocks."""

    blocks: int
    unit_bus: Array  # of thermal units, purchases and sales
    unit_at: Array  # [unit, block]: its amounts in a decision
    unit_sign: Array  # -1 for a sale
    is_under_a_quota: Array  # by unit
    plant_bus: Array  # by reservoir, or -1
    line_from: Array
    line_to: Array
    line_arrival: Array
    can_wait: Array  # by reservoir: whether it, or a lake above it, can keep water for an emergency
    has_no_storage: Array


@lru_cache(maxsize=20)
def layout_of(basin: Basin) -> Layout:
    blocks, amounts = len(basin.hours), np.arange(basin.decision_size)
    at = np.concatenate([amounts[part] for part in (basin.thermal, basin.bought, basin.sold)]).reshape(-1, blocks)
    plant_bus = np.where(basin.plant_bus.any(axis=0), basin.plant_bus.argmax(axis=0) // blocks, -1)
    return Layout(
        blocks=blocks,
        unit_bus=np.concatenate([basin.thermal_bus, basin.market_bus, basin.market_bus])[::blocks] // blocks,
        unit_at=at,
        unit_sign=np.where(at[:, 0] >= basin.sold.start, -1.0, 1.0),
        is_under_a_quota=np.asarray(basin.quota_use[:, at[:, 0]].any(axis=0)),
        plant_bus=plant_bus,
        line_from=basin.line_from[::blocks] // blocks,
        line_to=basin.line_to[::blocks] // blocks,
        line_arrival=basin.line_arrival[::blocks],
        can_wait=np.asarray(basin.drains_to[basin.operated_lakes].any(axis=0)),
        has_no_storage=~np.isin(np.arange(len(plant_bus)), basin.lakes),
    )


class Supply:
    def __init__(self, basin: Basin, limits: Limits, ends: tuple[Array, Array], shapes: Shapes | None = None) -> None:
        """`limits` are one run's. `ends` are the storages before and after the step, which give the heads."""
        self.layout = layout = layout_of(basin)
        usual, blocks = limits.usual, layout.blocks
        self.shapes = shapes or basin.within.shapes(*limits.when, limits.exogenous)
        self._net = _net_loads(
            basin, self.shapes, usual, limits.bus_demand.tobytes() + limits.renewable_output.tobytes()
        )

        most = np.concatenate([usual.thermal_max, usual.buy_max, usual.sell_max]).reshape(-1, blocks)
        plants, lines = basin.energy(usual, usual.turbine_max, *ends), usual.line_max.reshape(-1, blocks).sum(axis=1)
        self.demand = limits.bus_demand.reshape(-1, blocks).sum(axis=1)
        ample = _AMPLE * (self.demand.sum() + most[most < _NO_LIMIT].sum() + plants[plants < _NO_LIMIT].sum())
        self.is_unlimited, reliable = most.max(axis=1) >= _NO_LIMIT, np.ones(2 * len(basin.markets))
        shares = np.append(limits.in_service("thermal_max"), reliable).reshape(-1, blocks)
        self.unit_size, self.unit_share = np.minimum(most, ample).sum(axis=1), shares[:, 0].copy()
        self.unit_most = np.minimum(most, ample) * shares  # by load block, as is the least
        self.unit_least = np.append(limits.thermal_min, 0 * reliable).reshape(-1, blocks)
        costs = np.concatenate([limits.thermal_cost[0], limits.buy_price, limits.sell_price]).reshape(-1, blocks)
        self.unit_cost = (costs * basin.hours).sum(axis=1)
        dearest_shortage = (usual.tier_cost[0] + 2 * usual.tier_cost[1] * self.demand.max()).max()
        self.is_idle = (costs.min(axis=1) > dearest_shortage) & (layout.unit_sign > 0) & ~self.unit_least.any(axis=1)
        self.plant_size, self.plant_share = np.minimum(plants, ample), limits.in_service("turbine_max")
        self.line_size, self.line_share = np.minimum(lines, ample), limits.in_service("line_max")[::blocks]
        self.buses = [Bus(self, at, self._net[at]) for at in range(len(self.demand))]


class Bus:
    def __init__(self, supply: Supply, at: int, load: Load) -> None:
        self.supply, self.at, self.load = supply, at, load
        layout, lines = supply.layout, supply.line_size * supply.line_share
        units = np.flatnonzero((layout.unit_bus == at) & ~layout.is_under_a_quota & ~supply.is_idle)
        self.units = units[np.argsort(supply.unit_cost[units], kind="stable")]
        self.under_quotas = np.flatnonzero((layout.unit_bus == at) & layout.is_under_a_quota)
        self.plants = np.flatnonzero((layout.plant_bus == at) & (supply.plant_size > 0))
        self.limited_size = np.append(supply.plant_size[self.plants], supply.unit_size[self.under_quotas])
        self.limited_share = np.append(supply.plant_share[self.plants], supply.unit_share[self.under_quotas])
        self.importing, self.exporting = np.flatnonzero(layout.line_to == at), np.flatnonzero(layout.line_from == at)
        self.most_in, self.most_out = (lines * layout.line_arrival)[self.importing].sum(), lines[self.exporting].sum()
        # All that could be sold counts as load, and to give a sale up as a unit.
        self.for_sale = supply.unit_size[self.units][layout.unit_sign[self.units] < 0].sum()

    @cached_property
    def tables(self) -> MeritTables:
        return merit_tables(self.supply.unit_size[self.units], self.supply.unit_share[self.units])

    def unserved(self, firm: Array) -> Array:
        """Returns what the first k units leave unserved beside each `firm` capacity, as [k, capacity]."""
        tables = self.tables
        lacking = self.load.beyond(firm[:, None] + (tables.capacity - self.for_sale)) * tables.chance
        return np.asarray(np.add.reduceat(lacking, tables.starts, axis=1).T)

    def whole_table(self, sizes: Array) -> Table:
        """Returns the table of all units, and of the limited plants at these sizes."""
        failing = (self.limited_share > 0) & (self.limited_share < 1)
        table = self.tables.last
        for size, share in zip(sizes[failing].tolist(), self.limited_share[failing].tolist(), strict=True):
            table = table.plus(size, share)
        return Table(table.capacity + (sizes * self.limited_share)[~failing].sum() - self.for_sale, table.chance)


def after(amounts: Array) -> Array:
    """Returns the sum of the amounts after the first k, for each k from 0."""
    return np.append(amounts[::-1].cumsum()[::-1], 0.0)


@lru_cache(maxsize=300)
def _net_loads(basin: Basin, shapes: Shapes, usual: Limits, amounts: bytes) -> list[Load]:
    """Returns each bus's load less its wind and sun, once its batteries have levelled it."""
    blocks = len(basin.hours)
    rates, buses = basin.within.rates(shapes, np.frombuffer(amounts).reshape(-1, blocks)), len(basin.buses) // blocks
    net = rates[:buses].copy()
    np.subtract.at(net, basin.renewable_bus[::blocks] // blocks, rates[buses:])
    powers = usual.battery_power.reshape(-1, blocks).sum(axis=1)
    for at, bus in enumerate(basin.battery_bus[::blocks] // blocks):
        levelled = net[bus] if np.ptp(net[bus]) else net.sum(axis=0)
        net[bus] -= shaved(levelled, shapes.weights, powers[at], usual.battery_energy[at], basin.battery_efficiency[at])
    return [Load(own, shapes.weights) for own in net]
