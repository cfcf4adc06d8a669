"""Books costs, shortages and quota use. No sum goes through BLAS, so a run's bits don't depend on its batch."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from scenarios.arrays import Array
from scenarios.case.limits import Limits
from simulator.ledger.books import COST_PARTS, Books, Note
from simulator.run.elements.rules import gather
from simulator.run.engine import Trace
from simulator.run.referee import Referee
from simulator.run.settlement import VIOLATIONS
from simulator.run.water_values import WaterValues

_NO_SHORTAGE = 1e-7  # of demand


class Accountant:
    def __init__(self, referee: Referee, values: WaterValues | None = None) -> None:
        self.values = values
        self.referee = referee
        self.basin = basin = referee.basin
        buses = len(basin.buses)
        self._by_city = gather(basin.intake_city, len(basin.cities))
        self._by_source = gather(basin.intake_source, len(basin.reservoirs))
        self._hydro = sparse.csr_array(basin.plant_bus)
        self._thermal = gather(basin.thermal_bus, buses)
        self._imports = gather(basin.line_to, buses) - gather(basin.line_from, buses)

    def book(self, traces: Sequence[Trace], first_run: int = 0) -> Books:
        basin, referee = self.basin, self.referee
        shape = (len(traces), len(traces[0].rows))
        seen = [now for trace in traces for now in trace.seen]
        rows = np.array([row for trace in traces for row in trace.rows])
        before = np.array([now.storage.array for now in seen])
        distinct: dict[Limits, int] = {}
        which = np.array([distinct.setdefault(now.limits, len(distinct)) for now in seen])

        def limit(field: str) -> Array:
            return np.asarray(np.array([getattr(limits, field) for limits in distinct])[which])

        storage, energy = rows[:, referee.storage], rows[:, referee.energy]
        turbined, spilled, taken = rows[:, basin.turbined], rows[:, basin.spilled], rows[:, basin.withdrawals]
        thermal, flows, release = rows[:, basin.thermal], rows[:, basin.flows], turbined + spilled
        delivered = (self._by_city @ taken.T).T
        city_demand, bus_demand = limit("city_demand"), limit("bus_demand")
        city_shortage = _shortage(city_demand, delivered)
        supply = self._hydro @ energy.T + self._thermal @ thermal.T + self._imports @ flows.T
        bus_shortage = _shortage(bus_demand, supply.T)
        demand = bus_demand[:, basin.tier_bus]
        by_tier = np.clip(bus_shortage[:, basin.tier_bus] - basin.tier_start * demand, 0, basin.tier_share * demand)
        notes = [Note(run, step, *note) for run, trace in enumerate(traces, first_run) for step, note in trace.notes]
        noted = {name: np.zeros(storage.shape) for name in (*VIOLATIONS, "unmet_loss")}
        evaporation = limit("evaporation_base") + limit("evaporation_rate") * (before + storage) / 2
        for at, note in enumerate(notes):
            if note.variable in noted:
                cell = (note.run - first_run) * shape[1] + note.step, basin.reservoirs.index(note.name)
                noted[note.variable][cell] = note.value
                if note.variable == "unmet_loss":  # evaporation stops at empty, so only a negative inflow can go unmet
                    notes[at] = note._replace(
                        value=(note.value - evaporation[cell]) * (note.value > evaporation[cell] * (1 + 1e-9))
                    )
        notes = [note for note in notes if note.value or note.variable != "unmet_loss"]
        parts = (
            _cost(limit("city_cost"), city_shortage),
            _cost(limit("tier_cost"), by_tier),
            _cost(limit("thermal_cost"), thermal),
            _total(limit("line_cost") * flows),
            _total(limit("spill_cost") * spilled),
            _total(_shortage(limit("min_release"), release)) * limit("below_min_release")[:, None]
            + sum(_total(noted[name]) * np.nan_to_num(limit(name))[:, None] for name in VIOLATIONS),
        )
        charge = np.zeros((len(rows), 1))
        last = slice(shape[1] - 1, None, shape[1])
        charge[last] = _total(limit("end_value")[last] * (before[:: shape[1]] - storage[last]))
        if self.values:
            ends = zip(traces, storage[last], rows[last, referee.used], strict=True)
            charge[last, 0] = [self.values.charge(trace.seen[0], trace.seen[-1], *state) for trace, *state in ends]
        entries = {
            ("reservoir", basin.reservoirs): {
                "inflow": np.array([now.inflow.array for now in seen]),
                "turbined": turbined,
                "spilled": spilled,
                "withdrawn": (self._by_source @ taken.T).T,
                "evaporated": np.maximum(evaporation - noted["unmet_loss"], 0),
                "storage": storage,
                "energy": energy,
                **_water_values(traces),
            },
            ("city", basin.cities): {"demand": city_demand, "delivered": delivered, "shortage": city_shortage},
            ("quota", basin.quotas): {"used": rows[:, referee.used], "limit": limit("quota_limit")},
            ("bus", basin.buses): {"demand": bus_demand, "shortage": bus_shortage},
            ("thermal", basin.thermals): {"output": thermal},
            ("line", basin.lines): {"flow": flows},
            ("system", ("system",)): {
                "cost": np.sum(parts, axis=0),
                **dict(zip(COST_PARTS, parts, strict=True)),
                "storage_charge": charge,
                "outflow": _total(release[:, basin.outlets]),
            },
        }
        columns = tuple(
            (kind, name, variable) for (kind, names), tables in entries.items() for name in names for variable in tables
        )
        values = np.hstack([np.stack(list(tables.values()), 2).reshape(len(rows), -1) for tables in entries.values()])
        return Books(first_run, basin.start_month, columns, values.reshape(*shape, -1) + 0.0, notes)


def _shortage(demand: Array, supplied: Array) -> Array:
    lacking = np.minimum(demand - supplied, demand)
    return np.where(lacking > _NO_SHORTAGE * demand, lacking, 0.0)


def _total(amounts: Array) -> Array:
    return np.asarray(np.ascontiguousarray(amounts).sum(axis=1, keepdims=True))


def _cost(terms: Array, amounts: Array) -> Array:
    return _total((terms[:, 0] + terms[:, 1] * amounts) * amounts)


def _water_values(traces: Sequence[Trace]) -> dict[str, Array]:
    values = [row for trace in traces for row in trace.water_values]
    return {} if any(row is None for row in values) else {"water_value": np.array(values, float)}
