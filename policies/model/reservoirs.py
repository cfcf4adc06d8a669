"""Reservoirs: the water balance, the limits on releases, and the bounds that losses or floods can break."""

import numpy as np

from policies.model.month import Month, Slacks
from policies.model.scales import Scales
from policies.solvers.either_or import Switch
from policies.solvers.program import NO_LIMIT
from scenarios.arrays import Array
from scenarios.case.network.curves import concave_hull, lines
from scenarios.case.network.limits import Limits
from scenarios.case.system.basin import Basin


def add(month: Month) -> None:
    builder, basin, limits, slacks, flow = month.builder, month.basin, month.limits, month.slacks, month.scales.flow
    room = np.where(slacks.empty, 0.0, np.inf)
    month.turbined = builder.columns(flow, upper=np.minimum(limits.turbine_max, room))
    month.bound(month.turbined, "turbine_max")
    month.spilled = month.priced(flow, limits.spill_cost, upper=room)
    month.storage = builder.columns(
        month.scales.storage, slacks.floor, np.minimum(limits.storage_max, slacks.floor + room)
    )

    fixed_gain = limits.inflow_added - limits.evaporation_base
    month.water_rows = balance = builder.equations(month.scales.storage, fixed_gain)
    builder.add(balance, month.storage, 1 + limits.evaporation_rate / 2)
    builder.add(balance, month.before, limits.evaporation_rate / 2 - 1)
    builder.add(balance, month.inflow, -limits.inflow_scale)
    low = np.flatnonzero(limits.min_release)
    at_least = month.at_least(flow[low], limits.min_release[low], limits.min_release_cost[:, low])
    for release, routing in ((month.turbined, basin.routing), (month.spilled, basin.spill_routing)):
        builder.add(balance, release)
        builder.add_matrix(balance, release, -routing)
        builder.add(at_least, release[low])

    # A reach of the river holds its share of what entered it, which is what it gained and passed on.
    slow = np.flatnonzero(basin.is_reach)
    rows, delay = builder.equations(month.scales.storage[slow]), limits.delay[slow]
    for columns, share in ((month.storage, 1 - delay), (month.before, delay), (month.spilled, -delay)):
        builder.add(rows, columns[slow], share)


def add_slacks(month: Month) -> None:
    """A reservoir ends below its minimum only if nothing leaves it, and passes release_max only if it ends full."""
    builder, basin, limits, slacks, flow = month.builder, month.basin, month.limits, month.slacks, month.scales.flow
    below_price, overflow_price = month.weight * slacks.below_price, month.weight * slacks.overflow_price

    def switch(
        index: int, what: str, slack: int, pinned: Array, sign: int, *, at: float, price: float, fee: float
    ) -> None:
        if price < (closed := month.weight * slacks.closed_price):
            month.switches.append(
                (index, what, Switch(slack, pinned, sign, at=at, open_price=price, closed_price=closed, fee=fee))
            )

    dry = np.flatnonzero((slacks.loss_slack > 0) | slacks.empty)
    empty = slacks.empty[dry]
    lowest, most = np.where(empty, -np.inf, 0.0), np.where(empty, np.inf, slacks.loss_slack[dry])
    loss_slack = builder.columns(flow[dry], lowest, most, month.weight * slacks.loss_slack_price[dry] * ~empty)
    builder.add(month.water_rows[dry], loss_slack, -1.0)
    for index, column in zip(dry.tolist(), loss_slack.tolist(), strict=True):
        month.loss_slack[index], floor = column, slacks.floor[index]
        fee = month.weight * slacks.loss_slack_price[index] * floor
        switch(
            index,
            "empty",
            column,
            np.append(month.leaving(index), month.storage[index]),
            1,
            at=floor,
            price=0.0,
            fee=fee,
        )

    low = np.flatnonzero(slacks.floor < limits.storage_min)
    below = builder.columns(month.scales.storage[low], linear=below_price)
    rows = builder.rows(month.scales.storage[low], lower=limits.storage_min[low])
    builder.add(rows, below)
    builder.add(rows, month.storage[low])
    for index, column in zip(low.tolist(), below.tolist(), strict=True):
        switch(index, "below_min", column, month.leaving(index), 1, at=0.0, price=below_price, fee=0.0)

    kept = np.flatnonzero(slacks.reserve)
    rows = builder.rows(
        month.scales.storage[kept], lower=np.minimum(limits.storage_min + slacks.reserve, limits.storage_max)[kept]
    )
    builder.add(rows, month.storage[kept])
    builder.add(
        rows, builder.columns(month.scales.storage[kept], linear=month.weight * month.scales.penalty_bounds.water[kept])
    )

    capped = np.flatnonzero(limits.release_max < NO_LIMIT * flow)
    overflow = builder.columns(flow[capped], upper=slacks.overflow[capped], linear=overflow_price)
    rows = builder.rows(flow[capped], upper=limits.release_max[capped])
    for columns, sign in ((month.turbined[capped], 1.0), (month.spilled[capped], 1.0), (overflow, -1.0)):
        builder.add(rows, columns, sign)
    for index in basin.outlet_storages:
        slopes, constants = lines(*concave_hull(basin.outlet_curve(limits, index), slacks.lowest_mean[index], np.inf)).T
        rows = builder.rows(flow[[index]].repeat(len(slopes)), upper=constants)
        builder.add(rows[:, None], [month.turbined[index], month.spilled[index]])
        builder.add(rows[:, None], [month.before[index], month.storage[index]], -slopes[:, None] / 2)
        builder.add(rows[:, None], overflow[capped == index], -1.0)
    month.breaches += [loss_slack, below, overflow]
    for index, column in zip(capped.tolist(), overflow.tolist(), strict=True):
        if slacks.overflow[index] and limits.storage_max[index] < NO_LIMIT * month.scales.storage[index]:
            switch(
                index,
                "above_release_max",
                column,
                month.storage[[index]],
                -1,
                at=limits.storage_max[index],
                price=overflow_price,
                fee=0.0,
            )


def planned_slacks(
    basin: Basin,
    scales: Scales,
    limits: Limits,
    at_risk: Array,
    switched: bool,
    empty: Array | None = None,
    reserve: Array | None = None,
) -> Slacks:
    """Returns the slacks of a plan, which keeps every bound that it can unless the case prices it.

    `at_risk` marks the reservoirs that can fall below their minimum with nothing released. Without `switched`,
    the month is convex: water from nowhere then costs just what it could earn, so none is made for gain.
    """
    priced = not np.isnan(limits.below_min)
    lowest = 0.0 if switched else basin.lowest_minimum
    floor = np.where(at_risk & priced, lowest, limits.storage_min)
    guarded = basin.drains_to @ (at_risk & (limits.storage_min > 0)) > 0  # a slack above would flow down to them
    price = scales.penalty_bounds.water + (limits.below_min if priced else scales.penalty_bounds.violation) * guarded
    overflow_price = scales.penalty_bounds.violation if np.isnan(limits.above_release_max) else limits.above_release_max
    return Slacks(
        floor=floor,
        below_price=limits.below_min if priced else scales.penalty_bounds.violation,
        loss_slack=np.where(at_risk, np.inf, 0.0),
        loss_slack_price=np.minimum(price, scales.penalty_bounds.violation),
        overflow=np.full(len(floor), np.inf),
        overflow_price=overflow_price,
        reserve=np.zeros(len(floor)) if reserve is None else reserve,
        closed_price=scales.penalty_bounds.violation * switched,
        empty=np.zeros(len(floor), bool) if empty is None else empty,
        lowest_mean=np.minimum(floor, basin.lowest_minimum),
    )
