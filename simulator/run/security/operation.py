"""Carries a step's decision through its hours, as a control room would.

1. A plant without storage loses the water of the days on which it is out.
2. Where load would be shed, exports are cut, lakes give more than was planned, and neighbours send more.
3. Dearer units make what cheaper ones cannot, and the rest is shed.

A decision that already allows for all this stays as it is.
"""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Array
from scenarios.cache import Cache
from simulator.run.decision import from_vector
from simulator.run.elements.power_entries import mean_supply
from simulator.run.observation import Observation, Observations
from simulator.run.referee import Referee, lenient_referee
from simulator.run.security.figures import Figures, figures_of
from simulator.run.security.network import Lack, joint_lack
from simulator.run.security.supply import Bus, Supply, after, layout_of
from simulator.run.security.tables import Table

_PASSES = 5  # of step 2
_WORTH_A_PASS = 2e-3  # of what would be shed
_MOST_SETS = 6  # of limited plants
_ALL_HOURS, _SOME_HOURS = 800, 28  # of a step: where runs share their tables, and where they do not


class Operated(NamedTuple):
    row: Array  # as the referee gives it
    figures: Figures


class ControlRoom:
    def __init__(self, referee: Referee) -> None:
        self.referee = referee
        self._done: Cache[Operated] = Cache(capacity=2000)
        self.joint: Cache[Lack] = Cache(capacity=2000)

    def operate(self, now: Observations, rows: Array, is_a_bound: bool) -> tuple[Array, list[Figures]]:
        """A bound keeps its own plan, which is a relaxation of all this."""
        done = []
        for run, row in enumerate(rows):
            key = now.limits.usual, is_a_bound, *(each[run].tobytes() for each in (rows, now.storage, now.exogenous))
            done.append(self._done.get(key, partial(self._operated, now, run, row, is_a_bound)))
        return np.array([each.row for each in done]), [each.figures for each in done]

    def _operated(self, now: Observations, run: int, row: Array, is_a_bound: bool) -> Operated:
        return _Step(self, now[run], row).operated(is_a_bound)


@lru_cache(maxsize=8)
def control_room(referee: Referee) -> ControlRoom:
    return ControlRoom(referee)


class _Need(NamedTuple):
    """What the units after the first k, and the load that is shed, must come to at one bus."""

    tails: Array  # by k
    could_give_more: Array  # by limited plant: whether more energy from it would shed less


class _Step:
    def __init__(self, room: ControlRoom, now: Observation, row: Array) -> None:
        self.room, self.referee, self.now, self.row, self.basin = room, room.referee, now, row.copy(), now.basin
        self.layout = layout_of(now.basin)
        self.supply = Supply(now.basin, now.limits, (now.storage.array, row[self.referee.storage]))

    def operated(self, is_a_bound: bool) -> Operated:
        supply, buses = self.supply, self.supply.buses
        planned_lack, planned_others = self._lack_by_block(), self._others()
        if not is_a_bound:
            self._lose_water_while_out()
        tables = [bus.whole_table(self._sizes(bus)) for bus in buses]
        joint = self._joint(tables)
        alone = [bus.load.unserved(table, np.array([bus.most_in]))[0] for bus, table in zip(buses, tables, strict=True)]
        least_shed = np.maximum(alone, joint.energy[:-1] if joint else 0)
        shed = np.maximum(planned_lack.sum(axis=1), 0)
        if not is_a_bound:
            needs = self._with_help(np.maximum(least_shed, shed))
            gained = self._others() - planned_others
            shed = np.array(
                [self._dispatch(*each) for each in zip(buses, needs, least_shed, planned_lack, gained, strict=True)]
            )
        shed = np.minimum(np.where(shed > [bus.load.rounding / 1e3 for bus in buses], shed, 0.0), supply.demand)
        return Operated(self.row, figures_of(self.basin, self.now.limits, supply, tables, joint, shed, planned_lack))

    def _by_block(self, part: slice) -> Array:
        return np.asarray(self.row[part].reshape(-1, self.layout.blocks))

    def _energy(self) -> Array:
        """Returns what each plant gives to the grid."""
        basin = self.basin
        if not basin.blocks:
            return np.asarray(self.row[self.referee.energy])
        return np.bincount(basin.machine_owner, self.row[basin.by_block], len(basin.reservoirs))[
            : len(basin.reservoirs)
        ]

    def _limited_energy(self, bus: Bus) -> Array:
        return np.append(self._energy()[bus.plants], self.row[self.layout.unit_at[bus.under_quotas]].sum(axis=1))

    def _imports(self, bus: Bus) -> float:
        flows = self._by_block(self.basin.flows).sum(axis=1)
        return float((flows * self.layout.line_arrival)[bus.importing].sum() - flows[bus.exporting].sum())

    def _others(self) -> Array:
        return np.array([self._limited_energy(bus).sum() + self._imports(bus) for bus in self.supply.buses])

    def _lack_by_block(self) -> Array:
        """Returns each bus's demand less its supply, as [bus, load block]."""
        basin, limits, vector = self.basin, self.now.limits, self.row[self.referee.decision]
        supply = mean_supply(basin, vector[None], self.row[self.referee.energy][None])[0]
        supply += np.bincount(basin.renewable_bus, limits.renewable_output, len(supply))
        supply -= 0 if basin.blocks else (basin.pump_bus * basin.pumping(limits, vector)).sum(axis=1)
        lack = (limits.bus_demand - supply).reshape(-1, self.layout.blocks)
        return np.asarray(np.where((lack > 0).any(axis=1, keepdims=True), np.maximum(lack, 0), lack))

    def _sizes(self, bus: Bus) -> Array:
        """A plant that cannot keep water for an emergency only goes on at its mean."""
        can_wait = np.append(self.layout.can_wait[bus.plants], np.ones(len(bus.under_quotas), bool))
        while_running = self._limited_energy(bus) / np.maximum(bus.limited_share, 1e-300)
        return np.where(can_wait, bus.limited_size, np.minimum(while_running, bus.limited_size))

    def _joint(self, tables: list[Table]) -> Lack | None:
        if not len(self.layout.line_from):
            return None
        basin, limits = self.basin, self.now.limits
        is_shared = not (basin.exogenous.is_drawn.any() or basin.head_factors)
        is_shared = is_shared and all(self.layout.can_wait[bus.plants].all() for bus in self.supply.buses)
        key = limits.usual, limits.exogenous.tobytes(), *(table.capacity.tobytes() for table in tables)
        return self.room.joint.get(
            key, lambda: joint_lack(self.supply, tables, _ALL_HOURS if is_shared else _SOME_HOURS)
        )

    def _need(self, bus: Bus) -> _Need:
        """The sets that bind have the plants with the most energy for their size, and the lines or not."""
        sizes, energy = self._sizes(bus) * bus.limited_share, self._limited_energy(bus)
        order = np.argsort(-energy / np.maximum(sizes, 1e-300), kind="stable")
        counts = np.unique(np.linspace(0, len(order), _MOST_SETS).round().astype(int))
        firm, given = np.append(0, sizes[order].cumsum())[counts], after(energy[order])[counts]
        if bus.most_in + bus.most_out:
            # Lines outside a set take all that they can in every hour, and give it back as a limited plant would.
            firm, counts = np.append(firm + bus.most_in, firm - bus.most_out), np.tile(counts, 2)
            given = np.append(given, given + bus.most_out + self._imports(bus))
        needs = bus.unserved(firm) - given
        could_give_more = np.isin(np.arange(len(order)), order[counts[needs[-1].argmax()] :])
        return _Need(needs.max(axis=1), could_give_more)

    def _with_help(self, unavoidable: Array) -> list[_Need]:
        buses, lines = self.supply.buses, self._by_block(self.basin.flows)
        most = (self.supply.line_size * self.supply.line_share)[:, None] * self.basin.hours
        most = np.minimum(self.now.limits.line_max.reshape(lines.shape), np.maximum(most, lines) * self.layout.blocks)
        asked = np.zeros(len(buses), bool)  # A bus that has had to ask for help is asked for none.
        for attempt in range(_PASSES + 1):
            needs, more_energy = [self._need(bus) for bus in buses], np.zeros(len(self.basin.reservoirs))
            tops = np.array([need.tails[-1] for need in needs])
            excesses = np.where(
                tops - unavoidable > _WORTH_A_PASS * tops + [bus.load.rounding / 1e3 for bus in buses],
                tops - unavoidable,
                0,
            )
            if attempt == _PASSES or not excesses.any():
                break
            before = self.row.copy()
            for bus, need, excess in zip(buses, needs, excesses, strict=True):
                if not excess:
                    continue
                spare = self._spare_energy(bus) * need.could_give_more[: len(bus.plants)]
                drawn, asked[bus.at] = min(excess, spare.sum()), asked[bus.at] or spare.sum() < excess
                more_energy[bus.plants] = drawn * spare / max(spare.sum(), 1e-300)
                exporting = bus.exporting[~asked[self.layout.line_to[bus.exporting]]]
                importing = bus.importing[~asked[self.layout.line_from[bus.importing]]]
                cut = min(excess - drawn, lines[exporting].sum())
                lines[exporting] *= 1 - cut / max(lines[exporting].sum(), 1e-300)
                room = np.maximum(most - lines, 0)[importing]
                arriving = (room.sum(axis=1) * self.layout.line_arrival[importing]).sum()
                lines[importing] += room * min((excess - drawn - cut) / max(arriving, 1e-300), 1)
            if more_energy.any():
                self._turbine(more_energy / np.maximum(self._yields(), 1e-300))
            if np.array_equal(before, self.row):
                break
        return needs

    def _yields(self) -> Array:
        usual, ends = self.now.limits.usual, (self.now.storage.array, self.row[self.referee.storage])
        flow = np.minimum(usual.turbine_max, 1e12)
        return np.asarray(self.basin.energy(usual, flow, *ends) / np.maximum(flow, 1e-300))

    def _spare_energy(self, bus: Bus) -> Array:
        basin, limits = self.basin, self.now.limits
        water = np.maximum(self.row[self.referee.storage] - limits.storage_min, 0) + self.row[basin.spilled]
        water = np.minimum(water, np.maximum(limits.turbine_max - self.row[basin.turbined], 0))
        return np.asarray((water * self._yields() * self.layout.can_wait)[bus.plants])

    def _lose_water_while_out(self) -> None:
        turbined, spilled = self.row[self.basin.turbined], self.row[self.basin.spilled]
        lost = np.maximum(turbined - self.supply.plant_share * (turbined + spilled), 0) * self.layout.has_no_storage
        if (lost > 1e-9 * turbined).any():
            self._turbine(-lost)

    def _turbine(self, more: Array) -> None:
        """Passes more water through the turbines, or less, with spill as its first source. The river follows."""
        basin, referee, vector = self.basin, self.referee, self.row[self.referee.decision].copy()
        vector[basin.turbined] += more
        vector[basin.spilled] = np.maximum(vector[basin.spilled] - more, 0)
        of_water = lenient_referee(basin, True)
        [row], _ = of_water.execute(Observations.of(self.now), from_vector(basin, vector))
        if basin.blocks:
            plants = basin.machine_sign > 0
            owner, placed = basin.machine_owner[plants], self.row[basin.by_block][plants]
            gained = (row[of_water.energy] - self.row[referee.energy])[owner]
            most = basin.machine_max(self.now.limits, self.now.storage.array, row[of_water.storage])[plants]
            room = np.where(gained > 0, np.clip(most - placed, 0, 1e12), placed)
            shares = room / np.maximum(np.bincount(owner, room)[owner], 1e-300)
            self.row[basin.by_block][plants] = np.maximum(placed + gained * shares, 0)
        self.row[: basin.water_size], self.row[referee.storage] = row[of_water.decision], row[of_water.storage]
        self.row[referee.energy] = row[of_water.energy]

    def _dispatch(self, bus: Bus, need: _Need, least_shed: float, planned_lack: Array, gained: float) -> float:
        """Moves output from cheaper units to dearer ones until every bound is kept. Returns the load that is shed."""
        at, sign = self.layout.unit_at[bus.units], self.layout.unit_sign[bus.units, None]
        least, most = self.supply.unit_least[bus.units], self.supply.unit_most[bus.units]
        output = np.where(sign > 0, self.row[at], most - self.row[at])
        planned = after(output.sum(axis=1)) + max(planned_lack.sum(), 0)
        lowest, highest = after(least.sum(axis=1)), after(most.sum(axis=1))
        tails = planned - max(gained, 0)
        tails[0] -= min(gained - min(planned_lack.sum(), 0), 0)
        tails = np.maximum(np.maximum(tails, need.tails), lowest + least_shed)
        tails = np.maximum.accumulate(tails - highest) + highest  # No unit makes more than it can,
        tails = np.maximum.accumulate((tails - lowest)[::-1])[::-1] + lowest  # nor less than it must.
        more = -np.diff(tails - planned)[:, None]
        more = np.where(np.abs(more) > bus.load.rounding / 1e3, more, 0.0)
        room = np.maximum(np.where(more > 0, most - output, output - least), 0)
        self.row[at] += sign * room * np.clip(more / np.maximum(room.sum(axis=1, keepdims=True), 1e-300), -1, 1)
        return float(tails[-1])
