"""The grid: thermal units, lines, wind and solar, markets, load blocks, batteries, and each bus's balance."""

import numpy as np
from numpy.typing import ArrayLike

from policies.model.month import Month
from policies.model.scales import SERVE_NOW
from scenarios.arrays import Array
from scenarios.case.network.limits import Limits
from scenarios.case.system.basin import Basin

_SNAP = 3 * SERVE_NOW  # a price this near a real cost is that cost, but for the prices that break ties


def add(month: Month) -> None:
    """The balances still lack the energy of plants and pumps."""
    builder, basin, limits, unit = month.builder, month.basin, month.limits, month.scales.bus
    month.thermal = month.priced(
        unit[basin.thermal_bus], limits.thermal_cost, month.fixed("thermal_min"), limits.thermal_max
    )
    month.at_varying_prices(month.thermal, "thermal_cost")
    month.bound(month.thermal, "thermal_max")
    month.bound(month.thermal, "thermal_min", -1.0)
    line_unit = np.minimum(unit[basin.line_from], unit[basin.line_to])
    month.flows = month.priced(line_unit, limits.line_cost, upper=limits.line_max)
    month.bound(month.flows, "line_max")
    month.shed = shortage = _add_tiers(month)
    renewable = np.bincount(basin.renewable_bus, month.fixed("renewable_output"), len(unit))
    month.power_rows = balance = builder.rows(unit, lower=month.fixed("bus_demand") - renewable)
    month.add_varying(balance, "bus_demand", -1.0)
    month.add_varying(balance[basin.renewable_bus], "renewable_output", 1.0)
    builder.add(balance[basin.thermal_bus], month.thermal)
    builder.add(balance[basin.line_to], month.flows, basin.line_arrival)
    builder.add(balance[basin.line_from], month.flows, -1.0)
    builder.add(balance[basin.tier_bus], shortage)
    month.bought = month.sold = month.by_block = np.zeros(0, int)
    if basin.markets:
        _add_markets(month)
    connections = np.hstack([basin.plant_bus, basin.pump_bus])
    month.machine_rows = np.append(balance, -1)[
        np.vstack([connections > 0, np.ones(connections.shape[1])]).argmax(axis=0)
    ]
    month.intake_rows = _limit_intake(month) if limits.pays_for_buying else np.zeros(0, int)
    if basin.blocks:
        _add_load_blocks(month)
    _add_batteries(month)


def _add_tiers(month: Month) -> Array:
    """Each is at most its share of the demand."""
    basin, demand = month.basin, month.link("bus_demand")
    depth = month.limits.bus_demand[basin.tier_bus] * basin.tier_share
    tiers, own = np.nonzero(basin.tier_bus[:, None] == demand.at)
    depth[tiers] = np.inf  # where the demand follows a series, a row bounds the tier instead
    shortage = month.priced(month.scales.bus[basin.tier_bus], month.limits.tier_cost, upper=depth)
    if len(tiers):
        month.within(shortage[tiers], demand.condition[own], demand.per_unit[own] * basin.tier_share[tiers])
    return shortage


def _limit_intake(month: Month) -> Array:
    """A bus may throw away what it makes, but not what it is paid to take. The rows still lack the pumps."""
    builder, basin = month.builder, month.basin
    rows = builder.rows(month.scales.bus, upper=month.fixed("bus_demand"))
    month.add_varying(rows, "bus_demand", -1.0)
    builder.add(rows[basin.market_bus], month.bought)
    builder.add(rows[basin.market_bus], month.sold, -1.0)
    builder.add(rows[basin.line_to], month.flows, basin.line_arrival)
    builder.add(rows[basin.line_from], month.flows, -1.0)
    return rows


def _add_markets(month: Month) -> None:
    builder, basin, limits, unit = month.builder, month.basin, month.limits, month.scales.bus[month.basin.market_bus]
    month.bought = month.priced(unit, limits.buy_price, upper=limits.buy_max)
    month.sold = month.priced(unit, -limits.sell_price, upper=limits.sell_max)
    month.at_varying_prices(month.bought, "buy_price")
    month.at_varying_prices(month.sold, "sell_price", -1.0)
    builder.add(month.power_rows[basin.market_bus], month.bought)
    builder.add(month.power_rows[basin.market_bus], month.sold, -1.0)


def _add_load_blocks(month: Month) -> None:
    """A plant's blocks get no more than its output, and a pump's no less than its need."""
    builder, basin, blocks = month.builder, month.basin, len(month.basin.hours)
    unit, full = month.scales.bus[basin.machine_bus], np.full(len(basin.reservoirs), np.inf)
    month.by_block = builder.columns(unit, upper=(most := basin.machine_max(month.limits, full, full)))
    for plants in (month.link(name) for name in ("turbine_max", "capacity") if name in month.limits.links):
        machines, own = np.nonzero(basin.machine_owner[:, None] == plants.at)
        month.within(month.by_block[machines], plants.condition[own], most[machines])
    builder.add(month.power_rows[basin.machine_bus], month.by_block, basin.machine_sign)
    pumps = (basin.machine_sign < 0) & bool(len(month.intake_rows))  # which may then take no more than they need
    builder.add(month.intake_rows[basin.machine_bus[pumps]], month.by_block[pumps], -1.0)
    rows = builder.rows(unit.reshape(-1, blocks).max(axis=1), 0.0, np.where(pumps[::blocks], 0.0, np.inf))
    builder.add(rows.repeat(blocks), month.by_block, -basin.machine_sign)
    month.machine_rows[:] = -1
    month.machine_rows[basin.machine_owner[::blocks]] = rows


def _add_batteries(month: Month) -> None:
    builder, basin, limits, unit = month.builder, month.basin, month.limits, month.scales.bus[month.basin.battery_bus]
    month.charged, month.discharged = builder.columns(unit), builder.columns(unit)
    if not basin.batteries:
        return
    whole, owner = unit.reshape(-1, len(basin.hours)).max(axis=1), basin.battery_owner
    power, balance = builder.rows(unit, upper=limits.battery_power), builder.equations(whole)
    builder.add(builder.rows(whole, upper=limits.battery_energy)[owner], month.discharged)
    for columns, sign, share in ((month.charged, -1, basin.battery_efficiency[owner]), (month.discharged, 1, 1.0)):
        builder.add(power, columns)
        builder.add(balance[owner], columns, sign * share)
        for rows in filter(len, (month.power_rows, month.intake_rows)):
            builder.add(rows[basin.battery_bus], columns, sign)


def add_energy(month: Month, owners: ArrayLike, columns: ArrayLike, rates: ArrayLike = 1.0) -> None:
    """Columns that make energy at some plants, or with a negative rate take it at pumps."""
    rows, columns, rates = np.broadcast_arrays(month.machine_rows[np.atleast_1d(owners)], columns, rates)
    month.builder.add(rows[rows >= 0], columns[rows >= 0], rates[rows >= 0])
    if len(month.intake_rows) and not month.basin.blocks:
        pumps = (rows >= 0) & (np.asarray(owners) >= len(month.basin.reservoirs))
        month.builder.add(month.intake_rows[rows[pumps] - month.power_rows[0]], columns[pumps], rates[pumps])


def marginal_prices(month: Month, duals: Array) -> Array:
    """Returns each bus's price from the duals of one answer or several, without the prices that only break ties."""
    limits, scales = month.limits, month.scales
    of_intake = duals[..., month.intake_rows] if len(month.intake_rows) else 0.0
    prices = (duals[..., month.power_rows] + of_intake) * (scales.cost / scales.bus / month.weight)
    real = np.unique([0.0, *limits.thermal_cost[0], *limits.tier_cost[0], *limits.buy_price, *limits.sell_price])
    nearest = real[np.searchsorted((real[1:] + real[:-1]) / 2, prices)]
    return np.where(np.abs(prices - nearest) <= _SNAP * np.abs(nearest) + 200 * scales.power_tie, nearest, prices)


def highest_energy_price(basin: Basin, limits: Limits) -> float:
    """Returns the most that a unit of hydro output can save: thermal cost, or shortage where that falls short."""
    limits = limits.costliest
    demand = limits.bus_demand + basin.pump_bus @ basin.most_pumping(limits)
    firm = limits.thermal_max * ~basin.quota_use[:, basin.thermal].any(axis=0)
    lacking = np.maximum(demand - np.bincount(basin.thermal_bus, firm, len(demand)), 0)[basin.tier_bus]
    lacking = np.minimum(np.inf if basin.varies_within else lacking, limits.bus_demand[basin.tier_bus])
    tiers = (limits.tier_cost[0] + 2 * limits.tier_cost[1] * lacking)[
        lacking > basin.tier_start * limits.bus_demand[basin.tier_bus]
    ]
    thermal = limits.thermal_cost[0] + 2 * limits.thermal_cost[1] * np.minimum(
        limits.thermal_max, limits.bus_demand.sum()
    )
    return float(max([0.0, *tiers, *thermal, *limits.buy_price, *limits.sell_price]) + limits.line_cost.sum())


def merit_price(limits: Limits, hydro: float) -> float:
    """Estimates the price of energy beside so much hydro output, as if all buses were one."""
    terms = np.hstack([limits.thermal_cost, [limits.buy_price, 0 * limits.buy_price]])
    lacking, order = (
        limits.bus_demand.sum() - limits.renewable_output.sum() - hydro,
        np.argsort(terms[0], kind="stable"),
    )
    covered = np.append(limits.thermal_max, limits.buy_max)[order].cumsum()
    if lacking <= 0:
        return float(limits.sell_price.max(initial=0) * (-lacking < limits.sell_max.sum()))
    if not (covered >= lacking).any():
        return float(limits.tier_cost[0].max() + 2 * limits.tier_cost[1].max() * lacking)
    last = int((covered >= lacking).argmax())
    linear, quadratic = terms[:, order[last]]
    return float(linear + 2 * quadratic * (lacking - (covered[last - 1] if last else 0)))


def least_cost(basin: Basin) -> float:
    """Returns the least cost that any month can have.

    Only a market can make it negative, and then nothing bounds it but the optimum.
    """
    return -np.inf if basin.markets else 0.0
