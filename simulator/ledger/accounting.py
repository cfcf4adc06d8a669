"""Books the months of some runs: each element's entries and costs, and then the system's."""

from collections.abc import Iterator, Sequence

import numpy as np

from scenarios.arrays import Array
from simulator.ledger.books import COST_PARTS, Books, Note
from simulator.ledger.months import Months
from simulator.run.elements import BOOKED
from simulator.run.elements.booking import Entries, total
from simulator.run.engine import Trace
from simulator.run.referee import Referee
from simulator.run.security.figures import FIRM_SHARES
from simulator.run.water_values import WaterValues


class Accountant:
    def __init__(self, referee: Referee, values: WaterValues | None = None) -> None:
        self.referee, self.basin, self.values = referee, referee.basin, values

    def book(self, traces: Sequence[Trace], first_run: int = 0) -> Books:
        months, entries, costs = Months(traces, first_run, self.referee), Entries(), dict[str, Array]()
        for element in BOOKED:
            booked = element.booked(months)
            entries |= {(kind, names): tables for (kind, names), tables in booked.entries.items() if names}
            for part, amounts in booked.costs.items():
                costs[part] = costs.get(part, 0.0) + total(amounts)
        if self.basin.forecasts:
            entries["forecast", self.basin.forecasts] = {"to_come": months.observed("forecast")}
            if self.basin.has_past_forecasts:
                entries["corrected forecast", self.basin.forecasts] = {"to_come": months.observed("corrected_forecast")}
        exogenous = self.basin.exogenous
        if exogenous.series:
            entries["series", exogenous.series] = {"value": months.observed("series")}
        if exogenous.failing:
            entries["outage", exogenous.failing_names] = {"available": months.observed("available")}
        extras = list(self._of_some_elements(months, entries))
        entries["system", ("system",)] = self._system(months, {p: costs[p] for p in COST_PARTS if p in costs})
        columns = [(kind, name, key) for (kind, names), tables in entries.items() for name in names for key in tables]
        columns += [column for column, _ in extras]
        values = [np.stack(list(tables.values()), 2).reshape(len(months.storage), -1) for tables in entries.values()]
        table = np.column_stack([*values, *(amounts for _, amounts in extras)])
        table += 0.0  # no negative zeros
        by_run = np.ascontiguousarray(table).reshape(-1, months.length, len(columns))
        first = traces[0].months[0]
        if self.basin.varies_within:
            months.notes += self._with_firm_units(months)
        return Books(first_run, first.period, tuple(columns), by_run, months.notes, first.run_step)

    def _with_firm_units(self, months: Months) -> list[Note]:
        """Notes what each run that sheds load would shed beside each of some perfect units."""
        by_run = months.security("with_firm").reshape(-1, months.length, len(FIRM_SHARES)).sum(axis=1)
        return [
            Note(months.first_run + run, months.length - 1, "firm unit", f"{FIRM_SHARES[at]:.4g}", "spared", spared)
            for run, shed in enumerate(by_run.tolist())
            for at, spared in enumerate(shed[0] - each for each in shed)
            if spared > 0
        ]

    def costs(self, trace: Trace) -> Array:
        """Returns the cost of each month of each run as `book` has it, without the storage charge."""
        months = Months([trace], 0, self.referee)
        return total(
            np.concatenate([cost for element in BOOKED for cost in element.booked(months).costs.values()], axis=1)
        )[:, 0]

    def storage_charges(self, trace: Trace) -> Array:
        """Returns each run's charge for the storage that it used up."""
        months = Months([trace], 0, self.referee)
        return self._storage_charge(months)[months.length - 1 :: months.length, 0]

    def _system(self, months: Months, costs: dict[str, Array]) -> dict[str, Array]:
        basin, decisions = self.basin, months.decisions
        outflow = decisions[:, basin.turbined] * basin.outlets + decisions[:, basin.spilled] * basin.spill_outlets
        return {
            "cost": np.sum(list(costs.values()), axis=0),
            **costs,
            "storage_charge": self._storage_charge(months),
            "outflow": total(outflow),
        }

    def _of_some_elements(self, months: Months, entries: Entries) -> Iterator[tuple[tuple[str, str, str], Array]]:
        """Elevations, and the energy of each plant and pump by load block."""
        basin, blocks = self.basin, len(self.basin.hours)
        for index, (storages, elevations) in basin.elevations.items():
            elevation = np.interp(months.storage[:, index], storages, elevations)
            yield ("reservoir", basin.reservoirs[index], "elevation"), elevation
        owners = [(kind, name) for (kind, names), tables in entries.items() if "energy" in tables for name in names]
        for at, (owner, energy) in enumerate(
            zip(basin.machine_owner, months.decisions[:, basin.by_block].T, strict=True)
        ):
            kind, name = owners[owner]
            yield (kind, name, f"energy/{basin.blocks[at % blocks]}"), energy

    def _storage_charge(self, months: Months) -> Array:
        charge, last = np.zeros((len(months.storage), 1)), slice(months.length - 1, None, months.length)
        storage, used = months.storage[last], months.used[last]
        charge[last] = total(months.limit("end_value")[last] * (months.before[:: months.length] - storage))
        if self.values:
            ends = [(t.months[0][run], t.months[-1][run]) for t in months.traces for run in range(len(t.rows[0]))]
            charge[last, 0] = [self.values.charge(*at, *state) for at, *state in zip(ends, storage, used, strict=True)]
        return charge
