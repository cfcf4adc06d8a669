"""Books costs, shortages and quota use. No sum goes through BLAS, so a run's bits don't depend on its batch."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from scenarios.arrays import Array
from scenarios.case.basin import Basin
from simulator.ledger.books import Books
from simulator.ledger.months import Months
from simulator.run.elements.power import net_supply
from simulator.run.elements.rules import Inputs, gather
from simulator.run.engine import Trace
from simulator.run.referee import Referee
from simulator.run.settlement import VIOLATIONS
from simulator.run.water_values import WaterValues

_NO_SHORTAGE = 1e-7  # of demand
_Entries = dict[tuple[str, tuple[str, ...]], dict[str, Array]]  # by kind and names, then variable: [month, element]


class Accountant:
    def __init__(self, referee: Referee, values: WaterValues | None = None) -> None:
        self.values = values
        self.referee = referee
        self.basin = basin = referee.basin
        self._by_city = gather(basin.intake_city, len(basin.cities))
        self._by_source = gather(basin.intake_source, len(basin.reservoirs))
        self._renewable = gather(basin.renewable_bus, len(basin.buses))
        inputs = Inputs(basin)
        picked = sparse.vstack([inputs.decision, inputs.energy], format="csr")
        self._supply = (
            net_supply(basin, inputs.decision, inputs.energy, 0 * inputs.decision[basin.transfers]) @ picked.T
        )
        self._pumps = sparse.csr_array(basin.pump_bus * (not basin.blocks))

    def book(self, traces: Sequence[Trace], first_run: int = 0) -> Books:
        basin, months = self.basin, Months(traces, first_run)
        rows, limit, referee = months.rows, months.limit, self.referee
        noted = self._noted(months)
        water, grid = self._water(months, noted), self._grid(months)
        cities, buses = water["city", basin.cities], grid["bus", basin.buses]
        release = rows[:, basin.turbined] + rows[:, basin.spilled]
        parts = {
            "water_shortage_cost": _total(_cost(limit("city_cost"), cities["shortage"])),
            "power_shortage_cost": _total(tier_costs(basin, limit("tier_cost"), buses["demand"], buses["shortage"])),
            "thermal_cost": _total(_cost(limit("thermal_cost"), rows[:, basin.thermal])),
            "line_cost": _total(limit("line_cost") * rows[:, basin.flows]),
            "spill_cost": _total(limit("spill_cost") * rows[:, basin.spilled]),
            "penalty_cost": _total(_cost(limit("min_release_cost"), _shortage(limit("min_release"), release)))
            + _total(_cost(limit("canal_min_cost"), _shortage(limit("canal_min"), rows[:, basin.transfers])))
            + sum(_total(noted[name]) * np.nan_to_num(limit(name))[:, None] for name in VIOLATIONS),
        }
        if basin.canals:
            parts["canal_cost"] = _total(limit("canal_cost") * rows[:, basin.transfers])
        if basin.markets:
            earned = limit("sell_price") * rows[:, basin.sold]
            parts["market_cost"] = _total(limit("buy_price") * rows[:, basin.bought] - earned)
        outflow = rows[:, basin.turbined] * basin.outlets + rows[:, basin.spilled] * basin.spill_outlets
        charge = self._storage_charge(months, rows[:, referee.storage], rows[:, referee.used])
        system = {
            "cost": np.sum(list(parts.values()), axis=0),
            **parts,
            "storage_charge": charge,
            "outflow": _total(outflow),
        }
        entries = {key: tables for key, tables in (water | grid).items() if key[1]} | {("system", ("system",)): system}
        columns = [(kind, name, key) for (kind, names), tables in entries.items() for name in names for key in tables]
        values = [np.stack(list(tables.values()), 2).reshape(len(rows), -1) for tables in entries.values()]
        for name, key, amounts in self._of_some_elements(months):
            columns.append(("reservoir" if name in basin.reservoirs else "canal", name, key))
            values.append(amounts[:, None])
        table = np.hstack(values).reshape(-1, months.length, len(columns))
        table += 0.0  # no negative zeros
        return Books(first_run, basin.start_month, tuple(columns), table, months.notes)

    def _noted(self, months: Months) -> dict[str, Array]:
        """The violations and unmet losses as arrays, and the evaporation."""
        storage = months.rows[:, self.referee.storage]
        noted = {name: np.zeros(storage.shape) for name in (*VIOLATIONS, "unmet_loss")}
        loss = months.limit("evaporation_base") + months.limit("evaporation_rate") * (months.before + storage) / 2
        rain, loss = np.minimum(loss, 0), np.maximum(loss, 0)
        for at, note in enumerate(months.notes):
            if note.variable in noted:
                cell = (note.run - months.first_run) * months.length + note.step, self.basin.reservoirs.index(note.name)
                noted[note.variable][cell] = note.value
                if note.variable == "unmet_loss":  # evaporation stops at empty, so only a negative inflow can go unmet
                    months.notes[at] = note._replace(
                        value=(note.value - loss[cell]) * (note.value > loss[cell] * (1 + 1e-9))
                    )
        months.notes = [note for note in months.notes if note.value or note.variable != "unmet_loss"]
        return noted | {"evaporated": np.maximum(loss - noted["unmet_loss"], 0) + rain}

    def _water(self, months: Months, noted: dict[str, Array]) -> _Entries:
        basin, referee, rows, demand = self.basin, self.referee, months.rows, months.limit("city_demand")
        taken, moved = rows[:, basin.withdrawals], rows[:, basin.transfers]
        delivered = (self._by_city @ taken.T).T
        carries = basin.carry_share.any() or basin.initial_carried.any()
        return {
            ("reservoir", basin.reservoirs): {
                "inflow": months.observed("inflow"),
                "turbined": rows[:, basin.turbined],
                "spilled": rows[:, basin.spilled],
                "withdrawn": (self._by_source @ taken.T).T,
                "evaporated": noted["evaporated"],
                "storage": rows[:, referee.storage],
                "energy": rows[:, referee.energy],
                **months.logged("water_values", "water_value"),
            },
            ("city", basin.cities): {
                "demand": demand,
                "delivered": delivered,
                "shortage": _shortage(demand, delivered),
            },
            ("quota", basin.quotas): {"used": rows[:, referee.used], "limit": months.limit("quota_limit")}
            | ({"carried": months.observed("quota_carried")} if carries else {}),
            ("canal", basin.canals): {
                "flow": moved,
                "lost": moved * (1 - basin.canal_arrivals.sum(axis=0)),
                "energy": moved * months.limit("canal_energy"),
            },
        }

    def _grid(self, months: Months) -> _Entries:
        basin, rows, demand = self.basin, months.rows, months.limit("bus_demand")
        available, flows = months.limit("renewable_output"), rows[:, basin.flows]
        renewable = (self._renewable @ available.T).T
        supply = (self._supply @ np.hstack([rows[:, : basin.decision_size], rows[:, self.referee.energy]]).T).T
        supply += renewable - (self._pumps @ (months.limit("canal_energy") * rows[:, basin.transfers]).T).T
        surplus = np.minimum(_shortage(supply, demand), renewable)
        curtailed = available * (surplus / np.maximum(renewable, 1e-300))[:, basin.renewable_bus]
        lost = {"lost": flows * (1 - basin.line_arrival)} if (basin.line_arrival < 1).any() else {}
        return {
            ("bus", basin.buses): {"demand": demand, "shortage": _shortage(demand, supply)}
            | months.logged("prices", "price"),
            ("thermal", basin.thermals): {"output": rows[:, basin.thermal]},
            ("line", basin.lines): {"flow": flows} | lost,
            ("renewable", basin.renewables): {"output": available - curtailed, "curtailed": curtailed},
            ("market", basin.markets): {"bought": rows[:, basin.bought], "sold": rows[:, basin.sold]},
        }

    def _of_some_elements(self, months: Months) -> Iterator[tuple[str, str, Array]]:
        basin, storage = self.basin, months.rows[:, self.referee.storage]
        for index, (storages, elevations) in basin.elevations.items():
            yield basin.reservoirs[index], "elevation", np.interp(storage[:, index], storages, elevations)
        for at, (owner, energy) in enumerate(zip(basin.machine_owner, months.rows[:, basin.by_block].T, strict=True)):
            yield (*basin.reservoirs, *basin.canals)[owner], f"energy/{basin.blocks[at % len(basin.blocks)]}", energy

    def _storage_charge(self, months: Months, storage: Array, used: Array) -> Array:
        charge, last = np.zeros((len(storage), 1)), slice(months.length - 1, None, months.length)
        charge[last] = _total(months.limit("end_value")[last] * (months.before[:: months.length] - storage[last]))
        if self.values:
            ends = [(t.months[0][run], t.months[-1][run]) for t in months.traces for run in range(len(t.rows[0]))]
            charge[last, 0] = [
                self.values.charge(*at, *state) for at, *state in zip(ends, storage[last], used[last], strict=True)
            ]
        return charge


def tier_costs(basin: Basin, terms: Array, demand: Array, shortage: Array) -> Array:
    demand = demand[..., basin.tier_bus]
    return _cost(
        terms, np.clip(shortage[..., basin.tier_bus] - basin.tier_start * demand, 0, basin.tier_share * demand)
    )


def _shortage(demand: Array, supplied: Array) -> Array:
    lacking = np.minimum(demand - supplied, demand)
    return np.where(lacking > _NO_SHORTAGE * np.abs(demand), lacking, 0.0)


def _total(amounts: Array) -> Array:
    return np.asarray(np.ascontiguousarray(amounts).sum(axis=1, keepdims=True))


def _cost(terms: Array, amounts: Array) -> Array:
    return np.asarray((terms[..., 0, :] + terms[..., 1, :] * amounts) * amounts)
