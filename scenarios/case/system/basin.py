"""A case as arrays: who is connected to whom, and each step's limits."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np

from scenarios.arrays import Array, read_only, times
from scenarios.cache import Cache
from scenarios.case.elements import KINDS
from scenarios.case.elements.year import Year
from scenarios.case.network.arbitrage import arbitrage
from scenarios.case.network.grid import Grid
from scenarios.case.network.limits import Change, Limits, Varying
from scenarios.case.network.river import River
from scenarios.case.network.transit import with_reaches
from scenarios.case.schema import Case, Series
from scenarios.case.schema.quantities import POWER, Kind, as_measured, in_step
from scenarios.case.schema.values import LARGEST_NUMBER
from scenarios.case.schema.years import changing_values, dates_in
from scenarios.case.slots import kind_of_change, kind_of_series
from scenarios.case.system.exogenous import Exogenous
from scenarios.case.system.hours import Hours
from scenarios.case.system.known import as_believed
from scenarios.case.system.past_forecasts import by_skill
from scenarios.errors import InputError, suggest

# The parts of a decision's vector, in their order, and the elements that each has an amount for.
PARTS = {"turbined": "reservoirs", "spilled": "reservoirs", "withdrawals": "intakes", "transfers": "canals"}
PARTS |= {"thermal": "thermals", "flows": "lines", "bought": "markets", "sold": "markets", "by_block": "machines"}
PARTS |= {"charged": "batteries", "discharged": "batteries"}
_YEARS_OF_GROWTH = 30  # that sizes and tolerances allow for
_MOST_YEARS_SEEN = 60
_CHANGES_TOO = {"inflow_added": "inflow_scale", "evaporation_base": "evaporation_rate"}  # scaled too, or set to zero
_MAY_BE_NEGATIVE = ("inflow", "evaporation", "buy_price", "sell_price")
_NO_QUOTA = 1e15
_CHANGED_MONTHS_KEPT = 5000


class Basin(River, Grid):
    """The physical system, without its inflows. Names and arrays follow the case's order."""

    def __init__(self, case: Case) -> None:
        known = as_believed(case, case.belief)
        self.exogenous = Exogenous(known)
        self.stated_reservoirs, case = tuple(case.reservoirs), with_reaches(case)
        River.__init__(self, case)
        Grid.__init__(self, case)
        # Records would tell a policy the future. Of past forecasts it gets only their skill.
        self.case = case.model_copy(
            update={
                "forecasts": [by_skill(each, known) for each in known.forecasts],
                "record": None,
                "series": {name: Series(measures=each.measures) for name, each in case.series.items()},
                "inflows": None,
                "belief": None,
                "beliefs": {},
                "profiles": {},
            }
        )
        self.within = Hours(case, self)
        # Only then is there more to a step than its means, and the grid is settled hour by hour.
        self.varies_within = bool(case.buses) and (self.within.exist or bool(self.exogenous.failing))
        self.forecasts = tuple(item.name for item in case.forecasts)
        self.has_past_forecasts = any(item.past for item in case.forecasts)
        self.name, self.units, self.time_grid = case.name, case.units, case.time_grid
        self.steps_a_year = self.time_grid.count
        self.discount: float = case.discount ** self.time_grid.in_months(1)  # from one step to the next
        self.start_month, self.start_year = case.start_month, case.start_year
        self.start_period = self.time_grid.first_in(case.start_month)
        self.computes_values = case.water_values == "computed"
        self.initial_storage = np.array([item.initial or 0.0 for item in case.reservoirs])
        self._connect_quotas(case)

        changing = [value for _, value in changing_values(case.model_dump(include={*KINDS, "penalties"}))]
        self.changes_over_years = bool(changing)
        self._years: dict[int, tuple[Limits, ...]] = {}
        self._alike: dict[bytes, Limits] = {}
        self._changed: Cache[Limits] = Cache(_CHANGED_MONTHS_KEPT)
        self._months = tuple(self.limits_in(period) for period in self.time_grid.periods)
        years = {max(date // 12 - (case.start_year or 0) + 1, 0) for value in changing for date in dates_in(value)}
        self.dated_years = sorted(years)  # of the run, counted from 0: the first after each date
        self.grows = any(value.get("growth") for value in changing)
        years |= {_YEARS_OF_GROWTH} if self.grows else set()
        sample = sorted(years)[:: -1 - len(years) // _MOST_YEARS_SEEN]
        later = [limits for year in sample for each in (max(year - 1, 0), year) for limits in self._year(each)]
        self.known_months = tuple(dict.fromkeys([*self._months, *later]))  # the first year's, and those that differ

        self.lowest_minimum = np.min([limits.storage_min for limits in self.known_months], axis=0)
        most = np.max([self.initial_storage, *(limits.storage_max for limits in self.known_months)], axis=0)
        self.lakes = np.flatnonzero(most > 0)  # the reservoirs that can store water
        self.operated_lakes = self.lakes[~self.is_reach[self.lakes]]
        self.peak_city_demand = np.max([limits.city_demand for limits in self.known_months], axis=0)
        self.peak_bus_demand = np.max([limits.bus_demand for limits in self.known_months], axis=0)

        edges = list(accumulate((len(getattr(self, names)) for names in PARTS.values()), initial=0))
        self.parts = dict(zip(PARTS, map(slice, edges, edges[1:]), strict=True))
        self.turbined, self.spilled = self.parts["turbined"], self.parts["spilled"]
        self.withdrawals, self.transfers = self.parts["withdrawals"], self.parts["transfers"]
        self.thermal, self.flows, self.by_block = self.parts["thermal"], self.parts["flows"], self.parts["by_block"]
        self.bought, self.sold = self.parts["bought"], self.parts["sold"]
        self.water_size = max(self.parts[part].stop for part in self.ways)  # the grid's parts follow
        self.charged, self.discharged = self.parts["charged"], self.parts["discharged"]
        self.decision_size = edges[-1]

        self.quota_use = self._quota_use(case)
        self.covers_releases = np.asarray(self.quota_use[:, self.turbined].any(axis=1))  # by quota
        self.quotas_cover_only_cities = not (
            self.quota_use[:, self.withdrawals.stop :].any() or self.covers_releases.any()
        )
        self.quotas_cover_fuel = bool(self.quota_use[:, self.thermal].any())
        covered = np.array(list(map(self.wanted_of_quotas, self._months)))
        self._quota_demands: list[list[float]] = covered.T.tolist()
        self.yearly_quota_demand = covered.sum(axis=0)
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                read_only(value)

    def __deepcopy__(self, memo: Any) -> "Basin":
        return self  # it never changes

    def _connect_quotas(self, case: Case) -> None:
        self.quotas = tuple(item.name for item in case.quotas)
        self.initial_used = np.array([quota.used or 0.0 for quota in case.quotas])
        self.initial_carried = np.array([quota.carried for quota in case.quotas])
        self.year_starts = np.array([quota.year_starts for quota in case.quotas], int)
        self.quota_periods = np.array([self.time_grid.first_in(quota.year_starts) for quota in case.quotas], int)
        self.quota_minimum = np.array([quota.minimum for quota in case.quotas], float)
        self.carry_share = np.array([quota.carry_over.share if quota.carry_over else 0.0 for quota in case.quotas])
        self.carry_cap = np.array([quota.carry_over.cap if quota.carry_over else 0.0 for quota in case.quotas])
        self.quota_cities = np.array([list(map(quota.covers, self.cities)) for quota in case.quotas], float).reshape(
            len(self.quotas), len(self.cities)
        )

    def _quota_use(self, case: Case) -> Array:
        """Returns what a unit of each amount of a decision uses, as [quota, amount]."""
        use = np.zeros((len(self.quotas), self.decision_size))
        use[:, self.withdrawals] = self.quota_cities[:, self.intake_city]
        for row, quota in zip(use, case.quotas, strict=True):
            row[self.turbined] = row[self.spilled] = [name in quota.reservoirs for name in self.reservoirs]
            row[self.transfers] = [name in quota.canals for name in self.canals]
            row[self.thermal] = np.repeat([quota.thermals.get(u.name, 0.0) for u in case.thermals], len(self.hours))
        return use

    def must_run_use(self, limits: Limits) -> Array:
        """Returns what thermal units' minimum output uses of each quota in a month, of one run or many."""
        return times(limits.thermal_min, self.quota_use[:, self.thermal].T)

    def wanted_of_quotas(self, limits: Limits) -> Array:
        """The most that each quota's users could use of it in a month. It is what quotas are rationed by."""
        demand, cities = limits.city_demand, self.quota_cities
        wanted: Array = cities @ demand if limits is limits.usual else times(demand, cities.T)
        if self.quotas_cover_only_cities:
            return wanted
        limits = limits.usual.extremes[-1]
        load = limits.bus_demand.sum() + limits.sell_max.sum() + self.most_pumping(limits).sum()
        most = np.append(limits.canal_max, np.minimum(limits.thermal_max, load / self.line_arrival.min(initial=1)))
        others = self.quota_use[:, self.transfers.start : self.thermal.stop] @ most
        others = np.where(self.covers_releases, np.inf, others)
        # Users without a limit could take all there is.
        all_there_is = np.max([each.quota_limit for each in self.known_months], axis=0) * (1 + self.carry_share)
        return np.asarray(wanted + np.minimum(others, np.minimum(all_there_is, _NO_QUOTA)))

    def usual_in_transit(self, usual_flow: Array, others: Array) -> Array:
        """`others`, but twice its usual water for each reach of the river: a range for those that have no limit."""
        return np.where(self.is_reach, np.maximum(2 * self._months[0].delay * usual_flow, self.initial_storage), others)

    def _year(self, year: int) -> tuple[Limits, ...]:
        """The same month with the same values is the same object in every year."""
        year *= self.changes_over_years
        if year not in self._years:
            spelled, months = Year(self.case, self, self, year), []
            tables = {name: table for kind in KINDS.values() for name, table in kind.limits(spelled).items()}
            tables |= spelled.penalties()
            for at in range(self.steps_a_year):
                key = bytes([at]) + b"".join(table[at].tobytes() for table in tables.values())
                values: dict[str, Any] = {k: t[at].copy() if t.ndim > 1 else float(t[at]) for k, t in tables.items()}
                when = self.period_of(at), int(spelled.span.steps[at]) // self.steps_a_year
                varying = self.exogenous.in_period(when[0], values)
                if self.case.blocks_by and self.within.exist:
                    varying = self._share_by_net_load(values, varying, when)
                months.append(self._alike.setdefault(key, Limits(**values, when=when, varying=varying)))
            self._years[year] = tuple(months)
        return self._years[year]

    def _share_by_net_load(
        self, values: dict[str, Any], varying: Varying | None, when: tuple[int, int]
    ) -> Varying | None:
        fields, links = ("bus_demand", "renewable_output"), dict(varying.series_links) if varying else {}
        old = np.concatenate([values[field] for field in fields]).reshape(-1, len(self.hours))
        new = self.within.by_net_load(self.within.shapes(*when, varying.mean if varying else np.zeros(0)), old)
        for field, own in zip(fields, np.split(new.ravel(), [len(self.buses)]), strict=True):
            values[field] = own
            if varying and (link := links.get(field)):
                means = varying.mean[link.condition]
                links[field] = link._replace(
                    per_unit=np.divide(own[link.at], means, link.per_unit.copy(), where=means > 0)
                )
        return varying and replace(varying, series_links=links)

    @property
    def conditions(self) -> Exogenous:
        """Gives `exogenous` by its released name."""
        return self.exogenous

    def step_of(self, period: int, year: int = 0) -> int:
        """Returns the step of a period, in a year of the run that is counted from 0."""
        return self.steps_a_year * year + (period - self.start_period) % self.steps_a_year

    def period_of(self, step: int) -> int:
        return (self.start_period - 1 + step) % self.steps_a_year + 1

    def steps_in(self, months: float, first: int = 0) -> int:
        """Returns how many steps so many months have, from a step of the run on."""
        return self.time_grid.steps_in(self.period_of(first), months)

    def weights(self, steps: int) -> Array:
        """Returns what the discount leaves of a cost in each of a run's steps.

        A month's cost is discounted to that month's start. So shorter steps, which lie later, all weigh a little more,
        and a steady system costs the same at every step.
        """
        year = np.arange(self.steps_a_year)
        lengths = self.time_grid.lengths[(self.start_period - 1 + year) % self.steps_a_year]
        by_months, by_steps = (self.case.discount ** np.arange(12)).sum(), (lengths * self.discount**year).sum()
        return np.asarray(self.discount ** np.arange(steps) * (by_months / by_steps if self.discount < 1 else 1))

    def usual_months(self) -> tuple[Limits, ...]:
        """The run's first year, from January to December."""
        return self._months

    def limits(self, month: int, changes: Sequence[Change] = ()) -> Limits:
        """Returns the limits with which a calendar month starts, in the run's first year."""
        return self.limits_at(self.step_of(self.time_grid.first_in(month)), changes)

    def limits_in(self, period: int) -> Limits:
        """Returns the limits of a period in the run's first year."""
        return self.limits_at(self.step_of(period))

    def limits_at(self, step: int, changes: Sequence[Change] = ()) -> Limits:
        """Returns the limits of a step of the run. The same request gives the same object, so it can key a cache."""
        limits = self._year(step // self.steps_a_year)[step % self.steps_a_year]
        if not changes:
            return limits
        key = (limits, *((change.key, change.scale, change.value, change.share) for change in changes))
        return self._changed.get(key, lambda: self._with_all(limits, changes, self.period_of(step)))

    def _with_all(self, limits: Limits, changes: Sequence[Change], period: int) -> Limits:
        for change in changes:
            limits = self._with(limits, change, period)
        for at, key, problem in arbitrage(self, self, limits) if any(not c.alters_inflow for c in changes) else ():
            raise InputError(f"with that change, markets.{self.markets[at]}.{key} {problem}")
        return replace(
            limits,
            thermal_min=np.minimum(limits.thermal_min, limits.thermal_max),
            turbine_max=np.minimum(limits.turbine_max, self.flow_at(limits.capacity, limits.efficiency, limits.months)),
        )

    def _with(self, limits: Limits, change: Change, period: int) -> Limits:
        (field, where), value = self.locate(change), self._value_of(change, period)
        changed: dict[str, Any] = {field: getattr(limits, field).copy()}
        if change.scale is not None:
            changed[field][where] *= change.scale
        elif self._in_all_blocks(change.key) and not field.endswith("price"):  # the value is for the whole step
            usual = changed[field][where].reshape(-1, len(self.hours))
            shares = np.where(usual.any(axis=1, keepdims=True), usual, self.hours)
            changed[field][where] = (shares / shares.sum(axis=1, keepdims=True)).ravel() * value
        else:
            changed[field][where] = value
        if partner := _CHANGES_TOO.get(field):
            changed[partner] = getattr(limits, partner).copy()
            changed[partner][where] *= change.scale or 0.0
        scale = change.scale
        if change.share < 1:
            changed = {name: _mixed(getattr(limits, name), new, change.share) for name, new in changed.items()}
            scale = None if scale is None else 1 + change.share * (scale - 1)
        if limits.varying:
            changed["varying"] = limits.varying.changed(field, where, scale)
        if field == "capacity":
            changed["turbine_max"] = limits.turbine_max.copy()
            changed["turbine_max"][where] = limits.stated_turbine_max[where]
        return replace(limits, **changed)

    def _value_of(self, change: Change, period: int) -> Any:
        """Returns a change's value for one step, in the case's units. A rate for one load block takes its hours."""
        if (value := change.value) is None:
            return None
        table, name, key = _parts_of(change.key)
        kind, hours = kind_of_change(self.case, table, name, key), 1.0
        if kind is POWER and table != "reservoirs" and self.blocks and not self._in_all_blocks(change.key):
            hours = self.hours[self.blocks.index(name.rpartition("/")[2])]
        if isinstance(value, str) and not as_measured(value):
            raise InputError(f"'{value}' is no number. Write one, or one with its unit, such as \"{kind.example}\".")
        return in_step(value, kind, dict(self.units), self.time_grid, period, hours)

    def kind_of_series(self, name: str, unit: str) -> Kind:
        """Returns what a value of the series measures, or raises an InputError if it cannot be in this unit."""
        return kind_of_series(self.case.model_dump(include={*KINDS, "series"}, by_alias=True), name, unit)

    def _in_all_blocks(self, key: str) -> bool:
        table, _, rest = key.partition(".")
        return bool(self.blocks) and KINDS[table].on_the_grid and rest.rpartition(".")[0] not in getattr(self, table)

    def locate(self, change: Change) -> tuple[str, Array]:
        """The field of Limits that a change alters and the positions in it, or an InputError."""
        table, name, key = _parts_of(change.key)
        if table not in KINDS or key not in KINDS[table].changeable:
            choices = ", ".join(f"{table}.NAME.{key}" for table, kind in KINDS.items() for key in kind.changeable)
            raise InputError(f"'{change.key}' cannot change during a run. Choose from: {choices}.")
        names = getattr(self, table)
        if self._in_all_blocks(change.key):
            names = [each.removesuffix(f"/{self.blocks[at % len(self.blocks)]}") for at, each in enumerate(names)]
        if name != "*" and name not in names:
            raise InputError(f"{table} has no '{name}'. {suggest(name, names)}")
        amounts = [amount for amount in (change.scale, self._value_of(change, 1)) if amount is not None]
        least = -np.inf if key in _MAY_BE_NEGATIVE and change.scale is None else 0
        if len(amounts) != 1 or not (np.isfinite(amounts[0]).all() and np.min(amounts[0]) >= least):
            raise InputError(f"'{change.key}' needs either a scale or a value, of 0 or more.")
        where = np.flatnonzero([name in ("*", each) for each in names])
        where = where[~self.is_reach[where]] if table == "reservoirs" else where
        if table == "buses" and change.value and not np.isin(where, self.tier_bus).all():
            raise InputError(f"'{change.key}': a bus without a shortage cost cannot take demand. Give it one.")
        if key == "capacity" and change.scale is not None and (self._months[0].capacity[where] >= LARGEST_NUMBER).all():
            raise InputError(f"'{change.key}': there is no capacity to scale. Give a value, or change turbine_max.")
        return KINDS[table].changeable[key], where

    def energy(self, limits: Limits, turbined: Array, before: Array, after: Array) -> Array:
        """Returns each plant's exact output from the storage `before` and `after` the month, for one run or many."""
        energy: Array = limits.efficiency * turbined
        for index, (flows, energies) in self.turbine_curves.items():
            running = limits.months * limits.in_service("turbine_max")[..., index]
            energy[..., index] = running * np.interp(
                turbined[..., index] / np.maximum(running, 1e-300), flows, energies
            )
        for index, (storages, factors) in self.head_factors.items():
            energy[..., index] *= np.interp((before[..., index] + after[..., index]) / 2, storages, factors)
            energy[..., index] = np.minimum(energy[..., index], limits.capacity[..., index])
        return energy

    def pumping(self, limits: Limits, decisions: Array) -> Array:
        """The energy that each pump takes."""
        return np.asarray(limits.canal_energy * decisions[..., self.transfers])

    def machine_max(self, limits: Limits, before: Array, after: Array) -> Array:
        """The most energy that each plant can make, and each pump take, in each load block."""
        plants = self.energy(limits, np.broadcast_to(limits.turbine_max, before.shape), before, after)
        pumps = np.broadcast_to(self.most_pumping(limits), (*before.shape[:-1], self.pump_bus.shape[1]))
        return np.asarray(np.concatenate([plants, pumps], axis=-1)[..., self.machine_owner] * self.machine_hours)

    def steps_left(self, period: int) -> Array:
        """The steps that remain in each quota's year, this one included."""
        remaining: Array = (self.quota_periods - period - 1) % self.steps_a_year + 1
        return remaining

    def quota_demand(self, quota: int, period: int, steps: int) -> float:
        """The demand that a quota covers over some steps from a period on, in the run's first year."""
        demands = self._quota_demands[quota]
        return sum((demands[(period - 1 + ahead) % self.steps_a_year] for ahead in range(steps)), 0.0)


def _mixed(old: Array, new: Array, share: float) -> Array:
    """Returns a field of which a `share` of the step is changed. What has no limit on some days has none in all."""
    most = np.maximum(old, new)
    return np.where(most < LARGEST_NUMBER, old + share * (np.minimum(new, LARGEST_NUMBER) - old), most)


def _parts_of(key: str) -> tuple[str, str, str]:
    """The table, the element's name, which may hold dots, and the element's key."""
    table, _, rest = key.partition(".")
    name, _, last = rest.rpartition(".")
    return table, name, last
