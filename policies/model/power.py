"""The grid: thermal units, lines, and each bus's balance with its shortage."""

import numpy as np

from policies.model.month import Month
from scenarios.case.basin import Basin
from scenarios.case.limits import Limits


def add(month: Month) -> None:
    """The balances still lack the plants' output."""
    builder, basin, limits, unit = month.builder, month.basin, month.limits, month.scales.bus
    month.thermal = month.priced(unit[basin.thermal_bus], limits.thermal_cost, limits.thermal_min, limits.thermal_max)
    line_unit = np.minimum(unit[basin.line_from], unit[basin.line_to])
    month.flows = month.priced(line_unit, limits.line_cost, upper=limits.line_max)
    depth = limits.bus_demand[basin.tier_bus] * basin.tier_share
    shortage = month.priced(unit[basin.tier_bus], limits.tier_cost, upper=depth)
    month.power_rows = balance = builder.rows(unit, lower=limits.bus_demand)
    builder.add(balance[basin.thermal_bus], month.thermal)
    builder.add(balance[basin.line_to], month.flows)
    builder.add(balance[basin.line_from], month.flows, -1.0)
    builder.add(balance[basin.tier_bus], shortage)


def dearest_energy(basin: Basin, limits: Limits) -> float:
    """The most that a unit of hydro output can save: the dearest thermal output, or shortage if that is not enough."""
    demand = limits.bus_demand
    lacking = np.maximum(demand - np.bincount(basin.thermal_bus, limits.thermal_max, len(demand)), 0)[basin.tier_bus]
    tiers = (limits.tier_cost[0] + 2 * limits.tier_cost[1] * lacking)[
        lacking > basin.tier_start * demand[basin.tier_bus]
    ]
    thermal = limits.thermal_cost[0] + 2 * limits.thermal_cost[1] * np.minimum(limits.thermal_max, demand.sum())
    return float(max(tiers.max(initial=0), thermal.max(initial=0)) + limits.line_cost.sum())


def merit_price(limits: Limits, hydro: float) -> float:
    """Roughly the price of energy beside so much hydro output, were all buses one."""
    lacking, order = limits.bus_demand.sum() - hydro, np.argsort(limits.thermal_cost[0], kind="stable")
    covered = limits.thermal_max[order].cumsum()
    if lacking <= 0 or not (covered >= lacking).any():
        return 0.0 if lacking <= 0 else float(limits.tier_cost[0].max() + 2 * limits.tier_cost[1].max() * lacking)
    last = int((covered >= lacking).argmax())
    linear, quadratic = limits.thermal_cost[:, order[last]]
    return float(linear + 2 * quadratic * (lacking - (covered[last - 1] if last else 0)))
