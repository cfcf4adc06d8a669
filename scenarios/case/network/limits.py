"""One month's limits, demands and costs, and changes to them."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from scenarios.arrays import Array, read_only

_NO_LIMIT = 1e15  # an outage leaves more than this as it is, since another limit of the element then binds
_LOW_IS_WORST = ("renewable_output", "turbine_max", "capacity", "thermal_max", "thermal_min", "line_max")


class Link(NamedTuple):
    """The entries of a field that are an exogenous variable times an amount."""

    at: Array
    condition: Array
    per_unit: Array

    def only(self, kept: Array) -> "Link":
        return Link(*(part[kept] for part in self))


@dataclass(frozen=True, eq=False)
class Varying:
    """How a month follows its exogenous variables. See system/exogenous.py."""

    month: int
    series_links: Mapping[str, Link]
    outage_links: Mapping[str, tuple[Array, Array]]  # their amounts are the fields' own
    series: int  # so many of the exogenous variables are series
    mean: Array
    lowest: Array
    highest: Array

    def changed(self, field: str, where: Array, scale: float | None) -> "Varying":
        """A scale applies on top of a series, and a value takes its place."""
        if (link := self.series_links.get(field)) is None:
            return self
        hit = np.isin(link.at, where)
        link = link.only(~hit) if scale is None else link._replace(per_unit=link.per_unit * np.where(hit, scale, 1))
        return replace(self, series_links={**self.series_links, field: link})


@dataclass(frozen=True, eq=False)
class Limits:
    """Read-only arrays in the case's order. A `_cost` with two rows holds linear, then quadratic terms.

    The usual limits of a month have each series at its mean and nothing out. All runs share them, so they key the
    caches. `under` gives those of one run, or of several: a field that varies then has a row for each.
    """

    storage_min: Array
    storage_max: Array
    target: Array
    turbine_max: Array  # with the capacity allowed for, where output follows from the flow alone
    stated_turbine_max: Array
    capacity: Array
    efficiency: Array
    min_release: Array
    min_release_cost: Array
    release_max: Array  # where it follows the storage, at its highest
    outlet_flows: Array  # at each point of those curves
    shiftable: Array  # the water that can be moved between load blocks in the month
    delay: Array  # of a reach of the river: the share of what enters that it holds until the next month
    spill_cost: Array
    end_value: Array
    evaporation_base: Array
    evaporation_rate: Array
    city_demand: Array
    city_cost: Array
    quota_limit: Array
    bus_demand: Array
    tier_cost: Array
    thermal_min: Array
    thermal_max: Array
    thermal_cost: Array
    line_max: Array
    line_cost: Array
    canal_min: Array
    canal_min_cost: Array
    canal_max: Array
    canal_cost: Array
    canal_energy: Array
    renewable_output: Array
    battery_power: Array
    battery_energy: Array  # that each can give in the month
    buy_max: Array
    buy_price: Array
    sell_max: Array
    sell_price: Array
    inflow_scale: Array  # with inflow_added, how a change alters the inflow that the model gives
    inflow_added: Array
    below_target: float
    below_min_release: float
    below_min: float  # these two are NaN where the case gives no price
    above_release_max: float
    months: float = 1.0  # the step's length
    when: tuple[int, int] = (1, 0)  # the step's period, and the first calendar year that has these limits
    varying: Varying | None = None
    quota_must_run: Array | float = 0.0  # Thermal units' minimum output uses so much of each quota in its year,
    quota_must_run_before: Array | float = 0.0  # and so much of that before this month.

    @property
    def conditions(self) -> Array:
        """Gives `exogenous` by its released name."""
        return self.exogenous

    def __post_init__(self) -> None:
        for field in fields(self):
            if isinstance(value := getattr(self, field.name), np.ndarray):
                read_only(value)

    @property
    def quota_free(self) -> Array:
        """Returns the part of each quota's limit that policies can decide about. Plans count only its use."""
        return np.asarray(np.maximum(self.quota_limit - self.quota_must_run, 0))

    @property
    def quota_reserved(self) -> Array | float:
        """Returns what minimum output will use of each quota from this month to the end of its year."""
        return self.quota_must_run - self.quota_must_run_before

    @cached_property
    def evaporates(self) -> Array:
        return np.asarray((self.evaporation_base > 0) | (self.evaporation_rate > 0))

    @cached_property
    def water_physics(self) -> bytes:
        """Months in which this is the same have the same coefficients in their rules for water."""
        return b"".join(each.tobytes() for each in (self.evaporation_rate, self.outlet_flows, self.delay))

    @cached_property
    def has_small_ponds(self) -> bool:
        return bool(np.isfinite(self.shiftable).any())

    @cached_property
    def pays_for_buying(self) -> bool:
        """Then energy that is bought must be used, as throwing it away would earn money."""
        return any(((each.buy_price < 0) & (each.buy_max > 0)).any() for each in self.usual.extremes)

    @property
    def usual(self) -> "Limits":
        usual: Limits = self.__dict__.get("_usual", self)
        return usual

    @cached_property
    def exogenous(self) -> Array:
        """Returns the exogenous variables that these limits are under."""
        if (varying := self.varying) is None:
            return np.zeros(0)
        return read_only(np.where(np.arange(len(varying.mean)) < varying.series, varying.mean, 1.0))

    @cached_property
    def links(self) -> Mapping[str, Link]:
        """Returns the link of each field that varies."""
        if self.varying is None:
            return {}
        links = dict(self.varying.series_links)
        for field, (at, condition) in self.varying.outage_links.items():
            size = getattr(self.usual, field)[at]
            links[field] = Link(at, condition, size).only(size < _NO_LIMIT)
        return links

    def in_service(self, field: str) -> Array:
        """Returns for each entry of a field that outages cut the share of the step in which it works."""
        shares = np.ones((*self.exogenous.shape[:-1], getattr(self.usual, field).size))
        if self.varying and field in self.varying.outage_links:
            at, condition = self.varying.outage_links[field]
            shares[..., at] = self.exogenous[..., condition]
        return shares

    def under(self, exogenous: Array) -> "Limits":
        usual, runs = self.usual, exogenous.shape[:-1]
        if usual.varying is None:
            return usual
        own: dict[str, Any] = {"links": usual.links}
        for field, link in usual.links.items():
            shared = getattr(usual, field)
            values = np.empty((*runs, shared.size))
            values[...] = shared.ravel()
            values[..., link.at] = link.per_unit * exogenous[..., link.condition]
            own[field] = read_only(values.reshape(*runs, *shared.shape))
        drawn = object.__new__(Limits)  # the constructor would take longer than a month's solve
        drawn.__dict__.update(usual.__dict__, **own, _usual=usual, exogenous=exogenous)
        return drawn

    def of_runs(self, runs: Array | slice | int) -> "Limits":
        return self.under(self.exogenous[runs]) if self.exogenous.ndim > 1 else self

    @cached_property
    def expected(self) -> "Limits":
        """Returns the limits with each unit cut by its rate of outages."""
        return self.under(self.varying.mean) if self.varying else self

    @cached_property
    def extremes(self) -> tuple["Limits", ...]:
        """Returns the limits with every exogenous variable at its lowest, and at its highest."""
        return (self.under(self.varying.lowest), self.under(self.varying.highest)) if self.varying else (self,)

    @cached_property
    def costliest(self) -> "Limits":
        """With the most demand, the highest prices and the least supply that any run can meet."""
        if not self.varying:
            return self
        low, high = self.extremes
        return replace(high, **{field: getattr(low, field) for field in _LOW_IS_WORST})


@dataclass(frozen=True)
class Change:
    """Scales or replaces a limit, demand or inflow, named as in `--set`: "reservoirs.R1.turbine_max".

    It lasts from step `start` for so many `steps`, or to the end of the run. A * stands for every name.
    """

    key: str
    scale: float | None = None
    value: float | tuple[float, ...] | str | None = None  # An amount is a month's. Text has a unit, as in "300 MW".
    start: int = 0
    steps: int | None = None
    announced: bool = False
    known_from: int = 0  # the step in which an announced change became known
    share: float = 1.0  # of each of its steps, for one that starts or ends within a step

    @property
    def months(self) -> int | None:
        """Gives `steps` by its released name."""
        return self.steps

    @property
    def alters_inflow(self) -> bool:
        return self.key.endswith(".inflow")

    def covers(self, step: int) -> bool:
        return self.start <= step and (self.steps is None or step < self.start + self.steps)
