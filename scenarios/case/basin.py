"""A case as arrays: who is connected to whom, and each month's limits."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from graphlib import TopologicalSorter
from itertools import accumulate
from typing import Any

import numpy as np

from scenarios.arrays import Array, month_after, read_only
from scenarios.case.limits import CHANGEABLE, Change, Limits
from scenarios.case.overrides import line_names
from scenarios.case.schema import Case, Cost, Evaporation, Reservoir, Tier
from scenarios.errors import InputError, suggest


class Basin:
    """The physical system, without its inflows. Names and arrays follow the case's order."""

    def __init__(self, case: Case) -> None:
        self.name = case.name
        self.units = case.units
        self.start_month = case.start_month
        self.discount = case.discount
        self.computes_values = case.water_values == "computed"
        self.reservoirs = tuple(item.name for item in case.reservoirs)
        self.cities = tuple(item.name for item in case.cities)
        self.quotas = tuple(item.name for item in case.quotas)
        self.buses = tuple(item.name for item in case.buses)
        self.thermals = tuple(item.name for item in case.thermals)
        self.lines = tuple(line_names([line.model_dump(by_alias=True) for line in case.lines]))
        self.intakes = tuple((city.name, source) for city in case.cities for source in city.sources)
        self.initial_storage = np.array([item.initial or 0.0 for item in case.reservoirs])
        self.initial_used = np.array([quota.used or 0.0 for quota in case.quotas])
        self.year_starts = np.array([quota.year_starts for quota in case.quotas], int)
        self._connect_water(case)
        tiers = self._connect_power(case)
        self._months = _monthly_limits(case, tiers)
        self.lowest_minimum = np.min([limits.storage_min for limits in self._months], axis=0)
        self.peak_city_demand = np.max([limits.city_demand for limits in self._months], axis=0)
        self.peak_bus_demand = np.max([limits.bus_demand for limits in self._months], axis=0)
        self._changed: dict[tuple[Any, ...], Limits] = {}
        covered = np.array([self.quota_cities @ limits.city_demand for limits in self._months])
        self._quota_demands: list[list[float]] = covered.T.tolist()
        self.yearly_quota_demand = covered.sum(axis=0)
        # A decision is one vector; these are its parts.
        counts = map(len, (self.reservoirs, self.reservoirs, self.intakes, self.thermals, self.lines))
        edges = list(accumulate(counts, initial=0))
        self.turbined, self.spilled, self.withdrawals, self.thermal, self.flows = map(slice, edges, edges[1:])
        self.decision_size = edges[-1]
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                read_only(value)

    def __deepcopy__(self, memo: Any) -> "Basin":
        return self  # it never changes

    def _connect_water(self, case: Case) -> None:
        at = {name: index for index, name in enumerate(self.reservoirs)}
        self.routing = np.zeros((len(at), len(at)))  # [to, from]
        for source, reservoir in enumerate(case.reservoirs):
            for name, share in reservoir.flows_to.items():
                self.routing[at[name], source] = share / sum(reservoir.flows_to.values())
        self.outlets = np.array([not reservoir.flows_to for reservoir in case.reservoirs])
        self.intake_city = _positions((city for city, _ in self.intakes), self.cities)
        self.intake_source = _positions((source for _, source in self.intakes), self.reservoirs)
        self.returns = np.zeros((len(at), len(self.cities)))  # [to, city]
        for index, city in enumerate(case.cities):
            for name, share in city.returns_to.items():
                self.returns[at[name], index] = share
        self.quota_cities = np.array(
            [[quota.cities is None or city in quota.cities for city in self.cities] for quota in case.quotas], float
        ).reshape(len(self.quotas), len(self.cities))
        feeds = self.routing > 0
        for city_index, source in zip(self.intake_city, self.intake_source, strict=True):
            feeds[:, source] |= self.returns[:, city_index] > 0
        above = {index: np.flatnonzero(row).tolist() for index, row in enumerate(feeds)}
        self.downstream_order: tuple[int, ...] = tuple(TopologicalSorter(above).static_order())
        self.feeds = self.routing.copy()  # [to, from]: the largest share of a unit that can arrive
        for city_index, source in zip(self.intake_city, self.intake_source, strict=True):
            self.feeds[:, source] = np.maximum(self.feeds[:, source], self.returns[:, city_index])
        self.reaches = np.eye(len(at), dtype=bool)  # [from, itself and all that its water can reach]
        self.dams_below = [0] * len(at)  # on the longest way out of the basin
        for index in reversed(self.downstream_order):
            below = np.flatnonzero(feeds[:, index])
            self.reaches[index] |= self.reaches[below].any(axis=0)
            self.dams_below[index] = max((self.dams_below[each] + 1 for each in below), default=0)

    def _connect_power(self, case: Case) -> list[Tier]:
        only = self.buses[0] if len(self.buses) == 1 else None
        self.plant_bus = np.array(  # [bus, reservoir]
            [[(item.bus or only) == bus for item in case.reservoirs] for bus in self.buses], float
        ).reshape(len(self.buses), len(self.reservoirs))
        self.thermal_bus = _positions((unit.bus or only for unit in case.thermals), self.buses)
        self.line_from = _positions((line.from_ for line in case.lines), self.buses)
        self.line_to = _positions((line.to for line in case.lines), self.buses)
        by_bus = [
            bus.shortage_tiers or ([Tier(share=1, cost=bus.shortage_cost)] if bus.shortage_cost else [])
            for bus in case.buses
        ]
        self.tier_bus = np.array([bus for bus, tiers in enumerate(by_bus) for _ in tiers], int)
        shares = [np.array([tier.share for tier in tiers]) for tiers in by_bus]
        self.tier_share = np.array([share for row in shares for share in row / row.sum()])
        self.tier_start = np.array([start for row in shares for start in (row.cumsum() - row) / row.sum()])
        self.turbine_curves = {  # reservoir -> [flows, energies]
            index: np.array([(0.0, 0.0), *(point for point in item.turbine_curve if point[0])]).T
            for index, item in enumerate(case.reservoirs)
            if item.turbine_curve
        }
        self.head_factors = {  # reservoir -> [storages, factors]
            index: np.array(item.head_factor).T for index, item in enumerate(case.reservoirs) if item.head_factor
        }
        return [tier for tiers in by_bus for tier in tiers]

    def usual_months(self) -> tuple[Limits, ...]:
        return self._months

    def limits(self, month: int, changes: Sequence[Change] = ()) -> Limits:
        """The limits of a calendar month. The same request gives the same object, so it can key a cache."""
        if not changes:
            return self._months[month - 1]
        key = (month, *((change.key, change.scale, change.value) for change in changes))
        if key not in self._changed:
            if len(self._changed) > 5000:
                self._changed.clear()
            limits = self._months[month - 1]
            for change in changes:
                field, where = self.locate(change)
                values = getattr(limits, field).copy()
                values[where] = change.value if change.scale is None else values[where] * change.scale
                limits = replace(limits, **{field: values})
                if change.alters_inflow:
                    kept = limits.inflow_scale.copy()
                    kept[where] *= change.scale or 0.0
                    limits = replace(limits, inflow_scale=kept)
            self._changed[key] = replace(limits, thermal_min=np.minimum(limits.thermal_min, limits.thermal_max))
        return self._changed[key]

    def locate(self, change: Change) -> tuple[str, Array]:
        """The field of Limits that a change alters and the positions in it, or an InputError."""
        table, _, rest = change.key.partition(".")
        name, _, key = rest.rpartition(".")
        if (table, key) not in CHANGEABLE:
            choices = ", ".join(f"{table}.NAME.{key}" for table, key in CHANGEABLE)
            raise InputError(f"'{change.key}' cannot change during a run. Choose from: {choices}.")
        names = getattr(self, table)
        if name != "*" and name not in names:
            raise InputError(f"{table} has no '{name}'. {suggest(name, names)}")
        amounts = [amount for amount in (change.scale, change.value) if amount is not None]
        least = -np.inf if change.alters_inflow and change.scale is None else 0
        if len(amounts) != 1 or not (np.isfinite(amounts[0]).all() and np.min(amounts[0]) >= least):
            raise InputError(f"'{change.key}' needs either a scale or a value, of 0 or more.")
        where = np.arange(len(names)) if name == "*" else np.array([names.index(name)])
        if table == "buses" and change.value and not np.isin(where, self.tier_bus).all():
            raise InputError(f"'{change.key}': a bus without a shortage cost cannot take demand. Give it one.")
        return CHANGEABLE[table, key], where

    def energy(self, limits: Limits, turbined: Array, before: Array, after: Array) -> Array:
        """Each plant's exact output, from the storage `before` and `after` the month."""
        energy: Array = limits.efficiency * turbined
        for index, (flows, energies) in self.turbine_curves.items():
            energy[index] = np.interp(turbined[index], flows, energies)
        for index, (storages, factors) in self.head_factors.items():
            energy[index] *= np.interp((before[index] + after[index]) / 2, storages, factors)
        return energy

    def months_left(self, month: int) -> Array:
        """The months that remain in each quota's year, this one included."""
        remaining: Array = (self.year_starts - month - 1) % 12 + 1
        return remaining

    def quota_demand(self, quota: int, month: int, months: int) -> float:
        """The demand that a quota covers over `months` months from `month`."""
        demands = self._quota_demands[quota]
        return sum((demands[month_after(month, ahead) - 1] for ahead in range(months)), 0.0)


def _positions(names: Iterable[str | None], known: Sequence[str]) -> Array:
    at: dict[str | None, int] = {name: index for index, name in enumerate(known)}
    return np.array([at[name] for name in names], int)


def _by_month(values: Iterable[Any], default: float = 0.0) -> Array:
    rows = [np.broadcast_to(default if value is None else value, 12) for value in values]
    return np.array(rows, float).reshape(len(rows), 12).T


def _costs(costs: Sequence[Cost]) -> Array:
    return np.stack([_by_month(c.linear for c in costs), _by_month(c.quadratic for c in costs)], axis=1)


def _turbine_max(item: Reservoir) -> Any:
    if not item.turbine_curve:
        return item.turbine_max
    return np.minimum(item.turbine_curve[-1][0], np.inf if item.turbine_max is None else item.turbine_max)


def _monthly_limits(case: Case, tiers: Sequence[Tier]) -> tuple[Limits, ...]:
    reservoirs = case.reservoirs
    evaporation = [item.evaporation or Evaporation() for item in reservoirs]
    tables = {
        "storage_min": _by_month(item.min for item in reservoirs),
        "storage_max": _by_month(item.max for item in reservoirs),
        "target": _by_month(item.target for item in reservoirs),
        "turbine_max": _by_month(map(_turbine_max, reservoirs)),
        "efficiency": _by_month(item.efficiency for item in reservoirs),
        "min_release": _by_month(item.min_release for item in reservoirs),
        "release_max": _by_month((item.release_max for item in reservoirs), np.inf),
        "spill_cost": _by_month(item.spill_cost for item in reservoirs),
        "end_value": _by_month(item.end_value for item in reservoirs),
        "evaporation_base": _by_month(item.base for item in evaporation),
        "evaporation_rate": _by_month(item.rate for item in evaporation),
        "inflow_scale": np.ones((12, len(reservoirs))),
        "inflow_added": np.zeros((12, len(reservoirs))),
        "city_demand": _by_month(city.demand for city in case.cities),
        "city_cost": _costs([city.shortage_cost for city in case.cities]),
        "quota_limit": _by_month(quota.limit for quota in case.quotas),
        "bus_demand": _by_month(bus.demand for bus in case.buses),
        "tier_cost": _costs([tier.cost for tier in tiers]),
        "thermal_min": _by_month(unit.min for unit in case.thermals),
        "thermal_max": _by_month(unit.max for unit in case.thermals),
        "thermal_cost": _costs([unit.cost for unit in case.thermals]),
        "line_max": _by_month(line.max for line in case.lines),
        "line_cost": _by_month(line.cost for line in case.lines),
    }
    penalties = _by_month([case.penalties.below_target, case.penalties.below_min_release])
    prices = _by_month([case.penalties.below_min, case.penalties.above_release_max], np.nan)
    return tuple(
        Limits(
            **{name: table[month].copy() for name, table in tables.items()},
            below_target=float(penalties[month, 0]),
            below_min_release=float(penalties[month, 1]),
            below_min=float(prices[month, 0]),
            above_release_max=float(prices[month, 1]),
        )
        for month in range(12)
    )
