"""The grid: no bus exports, sells and pumps more than it has."""

from typing import Any

import numpy as np
from scipy import sparse

from scenarios.arrays import Array, times
from scenarios.case.network.limits import Limits
from scenarios.case.system.basin import PARTS, Basin
from simulator.run.elements import batteries, ponds, quotas, reservoirs
from simulator.run.elements.rules import Inputs, Rule, gather, on_decision
from simulator.run.settlement import Settlement

_MOST_PASSES = 100  # for each bus. Lines that run in a circle are cut by a share in each


def _sizes(basin: Basin, limits: Limits) -> Array:
    """A bus without demand works for the others."""
    demand = np.maximum(basin.peak_bus_demand, limits.bus_demand)
    if not demand.any() and (basin.markets or basin.canals):
        flow = reservoirs.sizes(basin, limits, basin.initial_storage)
        made = basin.energy(limits, np.minimum(limits.turbine_max, flow), limits.storage_max, limits.storage_max)
        demand = basin.plant_bus @ made + basin.pump_bus @ (flow[basin.canal_from] * limits.canal_energy)
    return np.asarray(np.where(demand > 0, demand, max(demand.max(initial=0), limits.thermal_min.max(initial=1e-3))))


def _bounds(basin: Basin, limits: Limits) -> dict[str, tuple[str, str, Array, Any, Array]]:
    """Returns for each part of the decision its kind of element, its noun, its buses and its bounds."""
    return {
        "thermal": ("thermal", "output", basin.thermal_bus, limits.thermal_min, limits.thermal_max),
        "flows": ("line", "flow", basin.line_from, 0.0, limits.line_max),
        "bought": ("market", "purchase", basin.market_bus, 0.0, limits.buy_max),
        "sold": ("market", "sale", basin.market_bus, 0.0, limits.sell_max),
        "charged": ("battery", "charge", basin.battery_bus, 0.0, limits.battery_power),
        "discharged": ("battery", "discharge", basin.battery_bus, 0.0, limits.battery_power),
    }


def net_supply(basin: Basin, decision: Any, energy: Any, pumping: Any) -> Any:
    """Returns each bus's net supply, without wind and solar. Each argument has a row for each element."""
    buses = len(basin.buses)
    lines = gather(basin.line_to, buses) * basin.line_arrival - gather(basin.line_from, buses)
    supply = gather(basin.thermal_bus, buses) @ decision[basin.thermal] + lines.tocsr() @ decision[basin.flows]
    supply = supply + gather(basin.market_bus, buses) @ (decision[basin.bought] - decision[basin.sold])
    supply = supply + gather(basin.battery_bus, buses) @ (decision[basin.discharged] - decision[basin.charged])
    if basin.blocks:
        return supply + (gather(basin.machine_bus, buses) * basin.machine_sign).tocsr() @ decision[basin.by_block]
    return supply + sparse.csr_array(basin.plant_bus) @ energy - sparse.csr_array(basin.pump_bus) @ pumping


def supply_without_pumps(basin: Basin, x: Inputs) -> Any:
    return net_supply(basin, x.decision, x.energy, 0 * x.decision[basin.transfers])


def rules(basin: Basin, limits: Limits) -> dict[str, Rule]:
    size, blocks = _sizes(basin, limits.usual), len(basin.hours)
    renewable = times(limits.renewable_output, basin.renewable_bus[:, None] == np.arange(len(size)))

    def pumping(x: Inputs) -> Any:
        return sparse.diags_array(limits.canal_energy) @ x.decision[basin.transfers]

    is_strict = (basin.machine_sign < 0) & limits.pays_for_buying

    def intake(x: Inputs) -> Any:
        """The supply without what the bus makes itself."""
        is_made = np.zeros(basin.decision_size, bool)
        is_made[basin.thermal], is_made[basin.by_block] = True, basin.machine_sign > 0
        return net_supply(
            basin, sparse.diags_array(1.0 * ~is_made, format="csr") @ x.decision, 0 * x.energy, pumping(x)
        )

    def unplaced(x: Inputs) -> Any:
        """What a plant makes beyond its blocks' energy, and what a pump gets beyond its need."""
        whole = sparse.vstack([x.energy, pumping(x)], format="csr")[basin.machine_owner[::blocks]]
        placed = gather(np.arange(len(basin.machines)) // blocks, whole.shape[0]) @ x.decision[basin.by_block]
        return sparse.diags_array(basin.machine_sign[::blocks]) @ (whole - placed)

    return {
        **{
            part: on_decision(basin.parts[part], size[buses], lower, upper)
            for part, (_, _, buses, lower, upper) in _bounds(basin, limits).items()
        },
        **batteries.rules(basin, limits, size),
        "by_block": on_decision(basin.by_block, size[basin.machine_bus]),
        "headroom": Rule(lambda x: x.machine_max - x.decision[basin.by_block], size[basin.machine_bus]),
        "unplaced": Rule(unplaced, size[basin.machine_bus[::blocks]], upper=np.where(is_strict[::blocks], 0.0, np.inf)),
        "intake": Rule(intake, size, -np.inf, limits.bus_demand if limits.pays_for_buying else np.inf),
        "supply": Rule(lambda x: net_supply(basin, x.decision, x.energy, pumping(x)), size, -renewable),
    }


def cut_back(month: Settlement) -> None:
    basin, limits, size = month.basin, month.limits, _sizes(month.basin, month.limits)
    for part, (kind, noun, buses, lower, upper) in _bounds(basin, limits).items():
        if len(buses):
            month.clip(
                basin.parts[part], kind, getattr(basin, PARTS[part]), noun, lower=lower, upper=upper, size=size[buses]
            )
    if basin.quotas_cover_fuel:
        quotas.cut_back(month, basin.thermal)
    if basin.machines:
        _place_in_blocks(month, size[basin.machine_bus])
        ponds.cut_back(month)
    if basin.batteries:
        batteries.cut_back(month, size)
    if basin.lines or basin.markets or basin.batteries or limits.canal_energy.any():
        _keep_within_supply(month, size)
    if limits.pays_for_buying:
        _keep_within_use(month, size)


def _keep_within_use(month: Settlement, size: Array) -> None:
    """At a negative price, what a bus buys and imports must be used. Cutting imports leaves the next bus too much."""
    basin, limits, count = month.basin, month.limits, len(month.basin.buses)
    bought, flows, placed = (month.vector[at] for at in (basin.bought, basin.flows, basin.by_block))
    pumped = basin.pump_bus @ (limits.canal_energy * month.vector[basin.transfers])
    if basin.blocks:
        pumped = np.bincount(basin.machine_bus, placed * (basin.machine_sign < 0), count)
    at_home = limits.bus_demand + pumped + np.bincount(basin.market_bus, month.vector[basin.sold], count)
    stored = np.bincount(basin.battery_bus, month.vector[basin.charged] - month.vector[basin.discharged], count)
    at_home = np.maximum(at_home + stored, 0)
    for attempt in range(_MOST_PASSES * count):
        taken = np.bincount(basin.market_bus, bought, count) + np.bincount(
            basin.line_to, flows * basin.line_arrival, count
        )
        used = at_home + np.bincount(basin.line_from, flows, count)
        if not (wasting := taken > used * (1 + 1e-12)).any():
            break
        for bus in np.flatnonzero(wasting & (attempt == 0)):
            what = "purchases and imports exceed its use, at a negative price,"
            month.note("bus", basin.buses[bus], what, taken[bus] - used[bus], max(size[bus], taken[bus]))
        kept = np.divide(used, taken, np.ones(count), where=wasting)
        bought *= kept[basin.market_bus]
        flows *= kept[basin.line_to]


def _place_in_blocks(month: Settlement, size: Array) -> None:
    basin, limits, blocks = month.basin, month.limits, len(month.basin.hours)
    placed, transfers = month.vector[basin.by_block], month.vector[basin.transfers]
    whole = np.concatenate([month.energy, limits.canal_energy * transfers])
    if month.runs_evenly:
        placed[:] = whole[basin.machine_owner] * basin.machine_hours
        return
    ends = [np.full(len(month.storage), np.inf)] * 2 if month.relaxed else [month.now.storage.array, month.storage]
    month.clip(basin.by_block, "machine", basin.machines, "energy", upper=basin.machine_max(limits, *ends), size=size)
    for start in range(0, len(placed), blocks):
        own, owner = placed[start : start + blocks], basin.machine_owner[start]
        if (canal := owner - len(basin.reservoirs)) < 0 and own.sum() > whole[owner]:
            month.note(
                "reservoir",
                basin.reservoirs[owner],
                "the blocks exceed its output",
                own.sum() - whole[owner],
                size[start],
            )
            own *= whole[owner] / own.sum()
        elif canal >= 0 and own.sum() < whole[owner]:
            month.note(
                "canal",
                basin.canals[canal],
                "the blocks give it too little energy",
                whole[owner] - own.sum(),
                size[start],
            )
            transfers[canal] *= own.sum() / whole[owner]
        elif canal >= 0 and limits.pays_for_buying and own.sum() > whole[owner]:
            excess = own.sum() - whole[owner]
            month.note("canal", basin.canals[canal], "the blocks give it more energy than it uses", excess, size[start])
            own *= whole[owner] / own.sum()


def _keep_within_supply(month: Settlement, size: Array) -> None:
    basin, limits, count = month.basin, month.limits, len(month.basin.buses)
    flows, sold, transfers, placed = (
        month.vector[at] for at in (basin.flows, basin.sold, basin.transfers, basin.by_block)
    )
    pumps, charged, discharged = basin.machine_sign < 0, month.vector[basin.charged], month.vector[basin.discharged]
    made = np.bincount(basin.machine_bus, placed * ~pumps, count) if basin.blocks else basin.plant_bus @ month.energy
    made = made + np.bincount(basin.thermal_bus, month.vector[basin.thermal], count)
    made += np.bincount(basin.renewable_bus, limits.renewable_output, count)
    made += np.bincount(basin.market_bus, month.vector[basin.bought], count)
    # Cutting one bus's exports can starve the next, so repeat until all hold.
    for attempt in range(_MOST_PASSES * count + 1):
        exports = np.bincount(basin.line_from, flows, count) + np.bincount(basin.market_bus, sold, count)
        if basin.blocks:
            exports = exports + np.bincount(basin.machine_bus, placed * pumps, count)
        else:
            exports = exports + basin.pump_bus @ (limits.canal_energy * transfers)
        exports = exports + np.bincount(basin.battery_bus, charged, count)
        supply = made + np.bincount(basin.line_to, flows * basin.line_arrival, count)
        supply = supply + np.bincount(basin.battery_bus, discharged, count)
        if not (lacking := exports > supply * (1 + 1e-12)).any():
            break
        for bus in np.flatnonzero(lacking & (attempt == 0)):
            what = "exports exceed" if not (sold.any() or transfers.any()) else "exports, sales and pumps exceed"
            month.note(
                "bus", basin.buses[bus], f"{what} the supply", exports[bus] - supply[bus], max(size[bus], exports[bus])
            )
        kept = np.divide(supply, exports, np.ones(count), where=lacking)
        flows *= kept[basin.line_from] * (attempt < _MOST_PASSES * count - 1)
        sold *= kept[basin.market_bus]
        if basin.batteries:  # one that gets less in a block works less in all
            least = np.where(charged > 0, kept[basin.battery_bus], 1).reshape(-1, len(basin.hours)).min(axis=1)
            charged *= least[basin.battery_owner]
            discharged *= least[basin.battery_owner]
        placed[pumps] *= kept[basin.machine_bus[pumps]]
        if not basin.blocks:
            transfers *= np.where(limits.canal_energy > 0, kept @ basin.pump_bus, 1)
    if pumps.any():
        given = np.bincount(basin.machine_owner[pumps] - len(basin.reservoirs), placed[pumps], len(transfers))
        transfers[:] = np.minimum(
            transfers, np.divide(given, limits.canal_energy, transfers.copy(), where=limits.canal_energy > 0)
        )
