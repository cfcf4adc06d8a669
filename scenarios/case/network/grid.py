"""Where energy can go. Under load blocks, each bus and all on it stand once for each block, as NAME/BLOCK."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from scenarios.arrays import Array
from scenarios.case.network.limits import Limits
from scenarios.case.network.river import positions
from scenarios.case.schema import Bus, Case, Tier
from scenarios.case.schema.power import line_names


class Grid:
    def __init__(self, case: Case) -> None:
        self.blocks = tuple(case.blocks)
        self.hours = np.array(list(case.blocks.values()) or [1.0])  # each block's share of the month
        self.hours /= self.hours.sum()
        self._bus_names = [bus.name for bus in case.buses]
        on_buses: list[Sequence[Any]] = [case.thermals, case.renewables, case.markets, case.batteries]
        self.buses, self.thermals, self.renewables, self.markets, self.batteries = (
            self._by_block(item.name for item in items) for items in (case.buses, *on_buses)
        )
        self.thermal_bus, self.renewable_bus, self.market_bus, self.battery_bus = (
            self._buses_of(item.bus for item in items) for items in on_buses
        )
        self.battery_efficiency = np.array([item.efficiency for item in case.batteries])
        self.battery_owner = np.arange(len(self.batteries)) // len(self.hours)
        self.lines = self._by_block(line_names([line.model_dump(by_alias=True) for line in case.lines]))
        self.line_from = self._buses_of(line.from_ for line in case.lines)
        self.line_to = self._buses_of(line.to for line in case.lines)
        self.line_arrival = np.repeat([1 - line.loss for line in case.lines], len(self.hours))

        # [bus, reservoir] and [bus, canal]. Under load blocks they hold the shares of an even month.
        self.plant_bus, self.pump_bus = self._spread(case.reservoirs), self._spread(case.canals)
        self._connect_tiers(case.buses)
        self._connect_machines(case)

    def most_pumping(self, limits: Limits) -> Array:
        """The most energy that each pump can take."""
        return np.asarray(limits.canal_max * limits.canal_energy)

    def _by_block(self, names: Iterable[str]) -> tuple[str, ...]:
        return tuple(name + suffix for name in names for suffix in [f"/{block}" for block in self.blocks] or [""])

    def _buses_of(self, names: Iterable[str | None]) -> Array:
        at = positions((name or self._bus_names[0] for name in names), self._bus_names)
        return np.asarray((at[:, None] * len(self.hours) + np.arange(len(self.hours))).ravel())

    def _spread(self, items: Sequence[Any]) -> Array:
        names = self._bus_names
        on = [[item.bus == bus or len(names) == 1 for item in items] for bus in names]
        return np.kron(np.array(on, float).reshape(len(names), len(items)), self.hours[:, None])

    def _connect_tiers(self, buses: Sequence[Bus]) -> None:
        by_bus = [tiers_of(bus) for bus in buses for _ in self.hours]
        self.tier_bus = np.array([bus for bus, tiers in enumerate(by_bus) for _ in tiers], int)
        shares = [np.array([tier.share for tier in tiers]) for tiers in by_bus]
        self.tier_share = np.array([share for row in shares for share in row / row.sum()])
        self.tier_start = np.array([start for row in shares for start in (row.cumsum() - row) / row.sum()])

    def _connect_machines(self, case: Case) -> None:
        """The plants and then the pumps whose energy is placed in load blocks, each once for each block."""
        works = [item.turbine_curve or item.efficiency for item in case.reservoirs] + [c.energy for c in case.canals]
        connections = np.hstack([self.plant_bus, self.pump_bus])
        items: list[Any] = [*case.reservoirs, *case.canals]
        owners = [at for at, work in enumerate(works) if work and self.blocks and connections[:, at].any()]
        self.machines = self._by_block(items[at].name for at in owners)
        self.machine_owner = np.repeat(np.array(owners, int), len(self.hours))  # a reservoir, or after those a canal
        self.machine_bus = self._buses_of(items[at].bus for at in owners)
        self.machine_hours = np.tile(self.hours, len(owners))
        self.machine_sign = np.where(self.machine_owner < len(case.reservoirs), 1.0, -1.0)


def tiers_of(bus: Bus) -> list[Tier]:
    return bus.shortage_tiers or ([Tier(share=1, cost=bus.shortage_cost)] if bus.shortage_cost else [])
