"""Consecutive months as one program: a stage of the tree, its tail, or a whole window."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from policies.model import canals, cities, plants, power, quotas, reservoirs
from policies.model.month import Leeway, Month
from policies.model.scales import SERVE_NOW, Scales
from policies.model.state import StateLayout
from policies.model.ties import TieRule
from policies.solvers.either_or import EitherOr
from policies.solvers.program import Builder, Program
from scenarios.arrays import Array
from scenarios.case.basin import Basin
from scenarios.case.limits import Limits

_ELEMENTS = (reservoirs.add, cities.add, power.add, canals.add, plants.add, reservoirs.add_leeway)


@dataclass(frozen=True, eq=False)
class Outlook:
    """What a plan assumes of one month."""

    limits: Limits
    leeway: Leeway
    renewal: Array  # per quota: the share of the allowance granted if its year starts here, else NaN
    planes: Mapping[int, Array] = field(default_factory=dict)
    quota_added: Array | float = 0.0  # by a limit that rises within its year


@dataclass(frozen=True, eq=False)
class Block:
    """Parameters: storage, quota left, the later years' allowance, each month's inflow, the inflow memory after them.

    With `state`, the last column is the cost-to-go. The `tie_` and `serve_now` parts of the objective only break ties.
    """

    program: Program
    months: list[Month]
    state: Array | None
    switches: EitherOr | None
    tie_cost: Array
    tie_curvature: Array
    serve_now: Array

    def state_in(self, x: Array) -> Array:
        """Within its bounds, or the solver's rounding could leave the next stage without a solution."""
        lower, upper = self._state_bounds
        return np.asarray(np.minimum(np.maximum(x[..., self.state], lower), upper))

    @cached_property
    def _state_bounds(self) -> tuple[Array, Array]:
        return self.program.lower[self.state], self.program.upper[self.state]

    def real_cost(self, x: Array, value: Array) -> Array:
        return np.asarray(value - np.vecdot(self.tie_cost + self.serve_now + self.tie_curvature * x / 2, x))


def add_months(
    builder: Builder, basin: Basin, scales: Scales, outlooks: Sequence[Outlook], storage: Array
) -> list[Month]:
    """Each month's inflow becomes a parameter."""
    months = []
    for ahead, each in enumerate(outlooks):
        inflow, weight = builder.parameters(scales.flow), basin.discount**ahead
        months.append(Month(builder, basin, scales, each.limits, each.leeway, storage, inflow, weight, each.planes))
        for add in _ELEMENTS:
            add(months[-1])
        storage, months[-1].width = months[-1].storage, builder.width
    return months


def switches_of(program: Program, months: Sequence[Month]) -> EitherOr | None:
    switches = [switch for month in months for _, _, switch in month.switches]
    return EitherOr(program, months[0].scales.cost, switches) if switches else None


def _hand_on(last: Month, layout: StateLayout, left: Array, allowance: Array) -> Array:
    """Add the cost to go, and give the state's columns. The allowance and the memory are copies of parameters."""
    builder, passed_unit = last.builder, layout.unit[layout.allowance.start :]
    memory = builder.parameters(layout.unit[layout.memory])
    copies, rows = builder.columns(passed_unit, lower=-np.inf), builder.equations(passed_unit)
    builder.add(rows, copies)
    builder.add(rows, np.concatenate([allowance[: len(layout.unit[layout.allowance])], memory]), -1.0)
    builder.columns(np.array([last.scales.cost]), linear=last.weight * last.basin.discount)
    return np.concatenate([last.storage[last.basin.lakes], left, copies])


def _aim_at_targets(last: Month) -> None:
    builder, unit = last.builder, last.scales.storage
    aimed = np.flatnonzero(last.limits.target > last.limits.storage_min)
    rows = builder.rows(unit[aimed], lower=last.limits.target[aimed])
    builder.add(rows, last.storage[aimed])
    builder.add(rows, builder.columns(unit[aimed], linear=last.weight * last.limits.below_target))


def build_block(
    basin: Basin,
    scales: Scales,
    outlooks: Sequence[Outlook],
    *,
    ties: TieRule | None = None,
    target: bool = False,
    hands_on: StateLayout | None = None,
    further: Callable[[Month], None] | None = None,
) -> Block:
    """`ties` marks a block whose first month is executed, and `target` one that ends its window on targets.

    With `hands_on`, the block ends on a cost to go of that state. `further` adds a policy's own rules.
    """
    builder = Builder(scales.cost)
    storage, left, allowance = map(builder.parameters, (scales.storage, scales.quota, scales.quota))
    months = add_months(builder, basin, scales, outlooks, storage)
    first, last, state = months[0], months[-1], None
    renewals, added = [each.renewal for each in outlooks], outlooks[0].quota_added
    left = quotas.add(months, np.array(renewals), added, left, allowance, hands_on is not None)
    if further:
        further(first)
    if target:
        _aim_at_targets(last)
    if hands_on:
        state = _hand_on(last, hands_on, left, allowance)
    program = builder.finish()
    tie_cost, tie_curvature, serve_now = np.zeros((3, len(program.cost)))
    if ties:
        prices = ties(first)
        tie_cost[prices.columns], tie_curvature[prices.columns] = prices.linear, prices.quadratic
        for columns, linear in first.linear_costs:
            serve_now[columns] = SERVE_NOW * linear
    unit = program.unit / scales.cost
    tie_cost, tie_curvature, serve_now = tie_cost * unit, 2 * tie_curvature * unit * program.unit, serve_now * unit
    program.cost[:] += tie_cost + serve_now
    program.curvature[:] += tie_curvature
    return Block(program, months, state, switches_of(program, months), tie_cost, tie_curvature, serve_now)
