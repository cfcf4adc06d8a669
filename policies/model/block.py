"""Consecutive months as one program: a stage of the tree, its tail, or a whole window."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from policies.model.month import MonthColumns, Slack, add_month
from policies.model.scales import Scales
from policies.model.ties import TieRule
from policies.solvers.program import Builder, Program
from scenarios.arrays import Array
from scenarios.case.basin import Basin
from scenarios.case.limits import Limits


@dataclass(frozen=True, eq=False)
class Month:
    limits: Limits
    renewal: Array  # per quota: the share of the allowance granted if its year starts here, else NaN


@dataclass(frozen=True, eq=False)
class Block:
    """Parameters: storage, quota left, the later years' allowance, each month's inflow, each bus's correction.

    The correction is there only in an executed block of a basin with head effects. With `state`, the last
    column is the cost-to-go.
    """

    program: Program
    first: MonthColumns
    state: Array | None
    may_break_bounds: bool
    ties: Array  # the part of the program's cost that only breaks ties


def build_block(
    basin: Basin,
    scales: Scales,
    months: Sequence[Month],
    *,
    rescue: bool,
    ties: TieRule | None = None,
    target: bool = False,
    state_size: int = 0,
) -> Block:
    """`ties` marks a block whose first month is executed, and `target` one that ends its window.

    With a `state_size`, the block hands its state on.
    """
    builder, water = Builder(scales.cost), scales.water
    count, quotas = len(basin.reservoirs), len(basin.quotas)
    storage = builder.parameters(count, water)
    left, allowance = builder.parameters(quotas, water), builder.parameters(quotas, water)
    inflows = [builder.parameters(count, water) for _ in months]
    correction = builder.parameters(len(basin.buses) if ties and basin.head_factors else 0, scales.energy)
    unlimited, columns = np.full(count, np.inf), []
    for ahead, (month, inflow) in enumerate(zip(months, inflows, strict=True)):
        slack = Slack(month.limits.storage_min, unlimited if rescue else None, unlimited, scales.violation)
        columns.append(add_month(builder, basin, scales, month.limits, slack, storage, inflow, basin.discount**ahead))
        storage = columns[-1].storage
    builder.add(columns[0].power_rows[: len(correction)], correction)

    left_after = builder.columns(quotas if state_size else 0, water)
    for quota in range(quotas):
        renewals = [ahead for ahead, month in enumerate(months) if not np.isnan(month.renewal[quota])]
        starts = sorted({0, *renewals})
        for start, stop in zip(starts, [*starts[1:], len(months)], strict=True):
            if state_size and stop == len(months):
                row = builder.definitions(left_after[[quota]], water)
                builder.add(row, left_after[quota])
            else:
                row = builder.rows(1, water, upper=0.0)
            for within in columns[start:stop]:
                builder.add(row, within.withdrawals, basin.quota_cities[quota, basin.intake_city])
            if start in renewals:
                builder.add(row, allowance[quota], -months[start].renewal[quota])
            else:
                builder.add(row, left[quota], -1.0)

    if target:
        limits = months[-1].limits
        aimed = np.flatnonzero(limits.target > limits.storage_min)
        price = basin.discount ** (len(months) - 1) * limits.below_target
        rows = builder.rows(len(aimed), water, lower=limits.target[aimed])
        builder.add(rows, storage[aimed])
        builder.add(rows, builder.columns(len(aimed), water, linear=price))

    state = None
    if state_size:
        passed = np.concatenate([allowance, inflows[-1]])[: state_size - count - quotas]
        copies = builder.columns(len(passed), water, lower=-np.inf)
        rows = builder.definitions(copies, water)
        builder.add(rows, copies)
        builder.add(rows, passed, -1.0)
        builder.columns(1, scales.cost, linear=basin.discount ** len(months))
        state = builder.position(np.concatenate([storage, left_after, copies]))

    tied, prices = ties(basin, scales, months[0].limits, columns[0]) if ties else (np.zeros(0, int), np.zeros(0))
    builder.charge(tied, prices)
    program = builder.finish()
    tie_cost = np.zeros(len(program.cost))
    tie_cost[builder.position(tied)] = prices
    may_break_bounds = rescue or bool(np.isfinite(months[0].limits.release_max).any())
    return Block(program, columns[0].placed(builder), state, may_break_bounds, tie_cost * program.unit / scales.cost)
