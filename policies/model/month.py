"""One month as it is written into a program. Each kind of element adds its own columns and rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from policies.model.scales import Scales
from policies.solvers.either_or import Switch
from policies.solvers.program import Builder
from scenarios.arrays import Array
from scenarios.case.network.limits import Limits, Link
from scenarios.case.system.basin import PARTS, Basin

_NO_LINK = Link(np.zeros(0, int), np.zeros(0, int), np.zeros(0))


@dataclass(frozen=True, eq=False)
class Slacks:
    """How a plan may go beyond a month's bounds. Arrays are by reservoir."""

    floor: Array  # the lowest storage. Between it and the minimum, a unit costs `below_price`
    below_price: float
    loss_slack: Array  # the most water from nowhere, which stands for a loss that found none
    loss_slack_price: Array
    overflow: Array  # the most release above release_max
    overflow_price: float
    reserve: Array  # to keep above the minimum, at the price of all that water can earn
    closed_price: float  # of a slack whose switch is closed. 0 where the month has no switches
    empty: Array  # where the reservoir is taken to be empty, whatever arrives
    lowest_mean: Array  # the least mean storage in the month, from which on a release limit is made concave


@dataclass(eq=False)
class Month:
    """`before` and `inflow` are columns or parameters. Costs are multiplied by `weight`."""

    builder: Builder
    basin: Basin
    scales: Scales
    limits: Limits
    slacks: Slacks
    before: Array
    inflow: Array
    weight: float
    planes: Mapping[int, Array] = field(default_factory=dict)  # further bounds on a plant's output under head
    exogenous: Array = field(default_factory=lambda: np.zeros(0, int))  # the parameters of the first so many

    turbined: Array = field(init=False)
    spilled: Array = field(init=False)
    withdrawals: Array = field(init=False)
    transfers: Array = field(init=False)
    thermal: Array = field(init=False)
    flows: Array = field(init=False)
    bought: Array = field(init=False)
    sold: Array = field(init=False)
    by_block: Array = field(init=False)
    charged: Array = field(init=False)
    discharged: Array = field(init=False)
    storage: Array = field(init=False)
    shortage: Array = field(init=False)  # of cities
    shed: Array = field(init=False)  # by tier of each bus's shortage
    energy: dict[int, int] = field(default_factory=dict)  # by plant, where output is not efficiency × turbined
    loss_slack: dict[int, int] = field(default_factory=dict)
    water_rows: Array = field(init=False)
    width: int = 0  # of the program, once this month is in it
    machine_rows: Array = field(init=False)  # by reservoir, then pump: the row that its energy enters, or -1
    power_rows: Array = field(init=False)
    intake_rows: Array = field(init=False)  # by bus, where it may take in no more than it uses; else empty
    linear_costs: list[tuple[Array, Array]] = field(default_factory=list)  # columns with a real cost, and its terms
    breaches: list[Array] = field(default_factory=list)  # the columns by which a bound is broken
    lacking_flows: list[tuple[Array, Array]] = field(default_factory=list)  # columns, and their minimum flows
    switches: list[tuple[int, str, Switch]] = field(default_factory=list)  # reservoir, what is broken, the switch

    def link(self, name: str) -> Link:
        """The entries of a field of the limits that follow a parameter, which stands as their `condition`."""
        link = self.limits.links.get(name, _NO_LINK)
        link = link.only(link.condition < len(self.exogenous))
        return link._replace(condition=self.exogenous[link.condition])

    def fixed(self, name: str) -> Array:
        """The field without those entries."""
        values: Array = getattr(self.limits, name)
        if name in self.limits.links:
            values = values.copy()
            values.flat[self.link(name).at] = 0.0
        return values

    def add_varying(self, rows: Array, name: str, sign: float) -> None:
        """Adds those entries, each to the row at its own position."""
        if name in self.limits.links:
            link = self.link(name)
            self.builder.add(rows[link.at], link.condition, sign * link.per_unit)

    def bound(self, columns: Array, name: str, sign: float = 1.0) -> None:
        """Keeps the column of each such entry below it, or with a negative `sign` above it."""
        if name in self.limits.links:
            link = self.link(name)
            link = link.only((link.per_unit > 0) | (sign > 0))
            self.within(columns[link.at], link.condition, link.per_unit, sign)

    def within(self, columns: Array, parameters: Array, per_unit: Array, sign: float = 1.0) -> None:
        rows = self.builder.rows(self.builder.units_of(columns), upper=0.0)
        self.builder.add(rows, columns, sign)
        self.builder.add(rows, parameters, -sign * per_unit)

    def at_varying_prices(self, columns: Array, name: str, sign: float = 1.0) -> None:
        """In place of their usual ones, which the columns have."""
        if name in self.limits.links:
            link = self.link(name)
            self.builder.charge(columns[link.at], -sign * self.weight * getattr(self.limits, name).flat[link.at])
            self.builder.charge_by(columns[link.at], link.condition, sign * self.weight * link.per_unit)

    def priced(
        self, unit: Array, terms: Array | float, lower: Array | float = 0.0, upper: Array | float = np.inf
    ) -> Array:
        """Columns with a real cost. `terms` is its linear term, or two rows with the quadratic one second."""
        linear, quadratic = terms if np.ndim(terms) == 2 else (terms, 0.0)  # type: ignore[misc]
        columns = self.builder.columns(unit, lower, upper, self.weight * linear, self.weight * quadratic)
        self.linear_costs.append((columns, np.where(quadratic == 0, self.weight * linear, 0.0)))
        return columns

    def at_least(self, unit: Array, minimum: Array, terms: Array) -> Array:
        """The rows of minimum flows, whose lack has a cost with these `terms`. The caller adds the flows."""
        rows, lacking = self.builder.rows(unit, lower=minimum), self.priced(unit, terms)
        self.builder.add(rows, lacking)
        self.lacking_flows.append((lacking, minimum))
        return rows

    @property
    def decision(self) -> Array:
        return np.concatenate([getattr(self, part) for part in PARTS])

    def leaving(self, index: int) -> Array:
        """The columns of all that is taken out of a reservoir."""
        return np.concatenate([getattr(self, part)[way.source == index] for part, way in self.basin.ways.items()])
