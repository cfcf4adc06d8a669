"""Ways to earn without limit. Each is a direction that needs no inflow or storage."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from scenarios.arrays import Array
from scenarios.case.network.grid import Grid
from scenarios.case.network.limits import Limits
from scenarios.case.network.river import River

_UNLIMITED = 1e15
_GAIN = 1e-7  # of the largest price or yield: less is rounding


def arbitrage(river: River, grid: Grid, limits: Limits) -> Iterator[tuple[int, str, str]]:
    """Yields each market at which a month could earn by trade alone: its position, the key to blame, and the
    problem.
    """
    both_sides = np.minimum(limits.buy_max, limits.sell_max) > 0
    if len(pointless := np.flatnonzero(both_sides & (limits.sell_price > limits.buy_price))):
        for at in pointless.tolist():
            yield at, "sell_price", f"is above buy_price, so {grid.markets[at]} would buy only to sell. Lower it."
        return
    sells = (limits.sell_max >= _UNLIMITED) & (limits.sell_price > 0)
    is_paid = (limits.buy_max >= _UNLIMITED) & (limits.buy_price < 0)
    if (sells.any() or is_paid.any()) and (found := _endless_gain(river, grid, limits)):
        if len(selling := np.flatnonzero(found["sold"] * sells)):
            supply = "a pump's loop" if found["moved"].any() else "a cheaper supply"
            problem = (
                f"has no limit in {grid.markets[selling[0]]}, and nor has {supply}. Give the most that can be sold."
            )
            yield int(selling[0]), "sell_max", problem
        else:
            at = int((found["bought"] * is_paid).argmax())
            yield (
                at,
                "buy_max",
                "has no limit, nor has what could use it up at a negative price. Give the most that can be bought.",
            )


def _endless_gain(river: River, grid: Grid, limits: Limits) -> dict[str, Array] | None:
    """A month's flows of water and energy that earn something, and use only what has no limit."""
    buses = np.eye(len(grid.buses))
    linear, quadratic = limits.thermal_cost
    # A machine without a limit can do all its work in any one block.
    block_of_plant, plant = np.nonzero(grid.plant_bus)
    block_of_pump, pump = np.nonzero(grid.pump_bus * (limits.canal_energy > 0))
    free = np.flatnonzero(limits.canal_energy == 0)
    canals = np.append(pump, free)
    pumping = np.hstack([buses[:, block_of_pump] * limits.canal_energy[pump], np.zeros((len(buses), len(free)))])
    lines = buses[:, grid.line_to] * grid.line_arrival - buses[:, grid.line_from]
    passable = np.minimum(limits.turbine_max, limits.release_max)
    # The limits, the prices, and what a unit brings to each bus and to each reservoir.
    parts: dict[str, tuple[Any, ...]] = {
        "bought": (limits.buy_max, limits.buy_price, buses[:, grid.market_bus], 0.0),
        "sold": (limits.sell_max, -limits.sell_price, -buses[:, grid.market_bus], 0.0),
        "thermal": (limits.thermal_max * (quadratic == 0), linear, buses[:, grid.thermal_bus], 0.0),
        "flows": (limits.line_max, limits.line_cost, lines, 0.0),
        "turbined": (
            passable[plant],
            0.0,
            buses[:, block_of_plant] * _best_yield(river, limits)[plant],
            river.ways["turbined"].balance[:, plant],
        ),
        "spilled": (limits.release_max, limits.spill_cost, 0.0, river.ways["spilled"].balance),
        "moved": (
            limits.canal_max[canals],
            limits.canal_cost[canals],
            -pumping,
            river.ways["transfers"].balance[:, canals],
        ),
    }
    most, prices, energy, water = (
        np.concatenate([np.broadcast_to(part[at], (*rows, len(part[0]))) for part in parts.values()], axis=-1)
        for at, rows in enumerate(((), (), (len(buses),), (len(river.reservoirs),)))
    )
    direction = cheapest_direction(prices, np.vstack([energy, water]), most >= _UNLIMITED)
    edges = np.cumsum([len(part[0]) for part in parts.values()])
    return None if direction is None else dict(zip(parts, np.split(direction, edges), strict=False))


def _best_yield(river: River, limits: Limits) -> Array:
    return river.best_yield(limits.efficiency) * (limits.turbine_max > 0)


def cheapest_direction(prices: Array, balances: Array, allowed: Array) -> Array | None:
    """Amounts from 0 to 1 that keep every balance at zero, if any cost less than nothing."""
    from scipy.optimize import linprog  # slow to import

    bounds = np.column_stack([np.zeros(len(prices)), allowed])
    found = linprog(prices, A_eq=balances, b_eq=np.zeros(len(balances)), bounds=bounds)
    gains = found.success and found.fun < -_GAIN * np.abs(prices).max()
    return np.asarray(found.x > _GAIN) if gains else None
