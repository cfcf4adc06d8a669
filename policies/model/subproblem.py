"""Consecutive months as one program: a stage of the tree, its tail, or a whole window."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from policies.model import adequacy, canals, cities, law, plants, ponds, power, quotas, reservoirs
from policies.model.month import Month, Slacks
from policies.model.scales import SERVE_NOW, Scales
from policies.model.ties import TieRule
from policies.solvers.either_or import EitherOr
from policies.solvers.program import Builder, Program
from scenarios.arrays import Array
from scenarios.case.network.limits import Limits
from scenarios.case.system.basin import Basin
from simulator.run.state import Layout

_ELEMENTS = (
    reservoirs.add,
    cities.add,
    power.add,
    canals.add,
    plants.add,
    ponds.add,
    adequacy.add,
    reservoirs.add_slacks,
)


@dataclass(frozen=True, eq=False)
class MonthData:
    """What a plan assumes of one month."""

    limits: Limits
    slacks: Slacks
    renewal: Array  # per quota: the share of the allowance granted if its year starts here, else NaN
    planes: Mapping[int, Array] = field(default_factory=dict)
    quota_added: Array | float = 0.0  # by a limit that rises within its year


@dataclass(frozen=True, eq=False)
class Subproblem:
    """Its parameters are laid out as `given`.

    With `state`, the last column is the cost to go, whose cuts apply to the columns `valued`. Those are the state's
    own, unless lakes are grouped. The `tie_` and `serve_now` parts of the objective only break ties.
    """

    program: Program
    given: Layout
    months: list[Month]
    state: Array | None
    valued: Array | None
    switches: EitherOr | None
    tie_cost: Array
    tie_curvature: Array
    serve_now: Array

    @property
    def opening(self) -> int:
        """How many parameters say what there is at the start, before any inflow."""
        return self.given.at["inflows"].start

    def carried(self, state: Layout) -> Array:
        """The parameter that each number of an incoming state is, but for the memory, which acts on the inflows."""
        places, lakes = self.given.split(np.arange(self.given.size)), self.months[0].basin.lakes
        every = state.join(
            storage=places["storage"][lakes], quota_left=places["quota_left"], allowance=places["allowance"]
        )
        return np.delete(every, state.at["memory"]).astype(int)

    def state_in(self, x: Array) -> Array:
        """Returns the state within its bounds, since the solver's rounding could leave the next stage without a
        solution.
        """
        lower, upper = self._state_bounds
        return np.asarray(np.minimum(np.maximum(x[..., self.state], lower), upper))

    @cached_property
    def _state_bounds(self) -> tuple[Array, Array]:
        return self.program.lower[self.state], self.program.upper[self.state]

    def real_cost(self, x: Array, value: Array) -> Array:
        return np.asarray(value - np.vecdot(self.tie_cost + self.serve_now + self.tie_curvature * x / 2, x))


def given_layout(scales: Scales, months: int, hands_on: Layout | None = None, today: bool = True) -> Layout:
    """Lays out the parameters: storage, quotas, each month's inflows and exogenous variables, and the memory after.

    Only a subproblem that starts `today` is given the outages that are in no branch, and the law's duties.
    """
    return Layout(
        storage=scales.storage,
        quota_left=scales.quota,
        allowance=scales.quota,
        inflows=np.tile(scales.flow, months),
        exogenous=np.tile(scales.exogenous[: scales.branching], months),
        other_outages=scales.exogenous[scales.branching :] if today else np.zeros(0),
        duties=scales.duties if today else np.zeros(0),
        memory=hands_on.units["memory"] if hands_on else np.zeros(0),
    )


def add_months(
    builder: Builder,
    basin: Basin,
    scales: Scales,
    months_data: Sequence[MonthData],
    storage: Array,
    inflows: Array | None = None,
    exogenous: Sequence[Array] = (),
) -> list[Month]:
    """`inflows` are the parameters of all months' inflows. Without them, they are added.

    `exogenous` has each month's parameters for its first so many. The others are those of its limits, or as expected.
    """
    inflows = builder.parameters(np.tile(scales.flow, len(months_data))) if inflows is None else inflows
    months = []
    for ahead, (each, inflow) in enumerate(zip(months_data, inflows.reshape(len(months_data), -1), strict=True)):
        weight, own = basin.discount**ahead, exogenous[ahead] if exogenous else np.zeros(0, int)
        limits = each.limits
        if len(own) < len(basin.exogenous) and limits is limits.usual:
            limits = limits.under(np.append(limits.exogenous[: len(own)], limits.expected.exogenous[len(own) :]))
        months.append(
            Month(
                builder,
                basin,
                scales,
                limits=limits,
                slacks=each.slacks,
                before=storage,
                inflow=inflow,
                weight=weight,
                planes=each.planes,
                exogenous=own,
            )
        )
        for add in _ELEMENTS:
            add(months[-1])
        storage, months[-1].width = months[-1].storage, builder.width
    return months


def switches_of(program: Program, months: Sequence[Month]) -> EitherOr | None:
    switches = [switch for month in months for _, _, switch in month.switches]
    return EitherOr(program, months[0].scales.cost, switches) if switches else None


def _hand_on(last: Month, layout: Layout, left: Array, given: dict[str, Array], counting: Array | None) -> list[Array]:
    """Add the cost to go. Gives the columns of the state, and those that its cuts apply to."""
    builder, parts = last.builder, {"quota_left": left}
    for name in ("allowance", "memory"):  # which are handed on as they were given
        unit = layout.units[name]
        parts[name], rows = builder.columns(unit, lower=-np.inf), builder.equations(unit)
        builder.add(rows, parts[name])
        builder.add(rows, given[name][: len(unit)], -1.0)
    storages = last.storage[last.basin.lakes], counted_storage(last, counting)
    builder.columns(np.array([last.scales.cost]), linear=last.weight * last.basin.discount)
    return [layout.join(storage=storage, **parts).astype(int) for storage in storages]


def counted_storage(last: Month, counting: Array | None) -> Array:
    """The columns of each lake's storage as it counts in its group: at most each of its lines, if it has any."""
    builder, lakes = last.builder, last.basin.lakes
    if counting is None:
        return np.asarray(last.storage[lakes])
    counted = builder.columns(last.scales.storage[lakes], lower=-np.inf)
    for slope, constant in counting.transpose(1, 2, 0):
        rows = builder.rows(last.scales.storage[lakes], upper=constant)
        builder.add(rows, counted)
        builder.add(rows, last.storage[lakes], -slope)
    return counted


def _aim_at_targets(last: Month) -> None:
    builder, unit = last.builder, last.scales.storage
    aimed = np.flatnonzero(last.limits.target > last.limits.storage_min)
    rows = builder.rows(unit[aimed], lower=last.limits.target[aimed])
    builder.add(rows, last.storage[aimed])
    builder.add(rows, builder.columns(unit[aimed], linear=last.weight * last.limits.below_target))


def build_subproblem(
    basin: Basin,
    scales: Scales,
    months_data: Sequence[MonthData],
    *,
    ties: TieRule | None = None,
    target: bool = False,
    hands_on: Layout | None = None,
    counting: Array | None = None,
    further: Callable[[Month], None] | None = None,
    today: bool = True,
) -> Subproblem:
    """`ties` marks a subproblem whose first month is executed, and `target` one that ends its window on targets.

    With `hands_on`, the subproblem ends on a cost to go of that state, whose storage counts by the lines of `counting`.
    `further` adds a policy's own rules.
    """
    builder, layout = Builder(scales.cost), given_layout(scales, len(months_data), hands_on, today)
    given = layout.split(builder.parameters(layout.unit))
    exogenous = np.split(given["exogenous"], len(months_data))
    exogenous[0] = np.append(exogenous[0], given["other_outages"])
    months = add_months(
        builder,
        basin,
        scales,
        months_data=months_data,
        storage=given["storage"],
        inflows=given["inflows"],
        exogenous=exogenous,
    )
    first, last, state, valued = months[0], months[-1], None, None
    renewals, added = [each.renewal for each in months_data], months_data[0].quota_added
    left = quotas.add(months, np.array(renewals), added, given["quota_left"], given["allowance"], hands_on is not None)
    law.add_duties(first, given["duties"])
    if further:
        further(first)
    for month in () if further else months:
        law.add_level_prices(month)
    if target:
        _aim_at_targets(last)
    if hands_on:
        state, valued = _hand_on(last, hands_on, left, given, counting)
    program = builder.finish()
    tie_cost, tie_curvature, serve_now = np.zeros((3, len(program.cost)))
    if ties:
        prices = ties(first)
        tie_cost[prices.columns], tie_curvature[prices.columns] = prices.linear, prices.quadratic
        for columns, linear in first.linear_costs:
            serve_now[columns] = SERVE_NOW * linear
    unit = program.unit / scales.cost
    tie_cost, tie_curvature, serve_now = tie_cost * unit, 2 * tie_curvature * unit * program.unit, serve_now * unit
    program = replace(program, cost=program.cost + (tie_cost + serve_now), curvature=program.curvature + tie_curvature)
    return Subproblem(
        program,
        given=layout,
        months=months,
        state=state,
        valued=valued,
        switches=switches_of(program, months),
        tie_cost=tie_cost,
        tie_curvature=tie_curvature,
        serve_now=serve_now,
    )
