"""Quotas: the withdrawals of each quota year stay within what that year has."""

from collections.abc import Sequence

import numpy as np

from policies.model.month import Month
from scenarios.arrays import Array


def add_use(row: Array, months: Sequence[Month], quota: int) -> None:
    for month in months:
        month.builder.add(row, month.withdrawals, month.basin.quota_cities[quota, month.basin.intake_city])


def add(months: Sequence[Month], renewal: Array, left: Array, allowance: Array, hands_on: bool) -> Array:
    """`renewal[month, quota]` is the share of the allowance granted if a year starts there, else NaN.

    Gives the columns of what is left afterwards, if the block `hands_on` its state.
    """
    builder, units = months[0].builder, months[0].scales.quota
    left_after = builder.columns(units[: len(units) * hands_on])
    for quota, shares in enumerate(renewal.T):
        unit, starts = units[[quota]], sorted({0, *np.flatnonzero(~np.isnan(shares)).tolist()})
        carries, before = months[0].basin.carry_share[quota] > 0, left[quota]
        for start, stop in zip(starts, [*starts[1:], len(months)], strict=True):
            last = stop == len(months)
            row = builder.equations(unit) if (hands_on if last else carries) else builder.rows(unit, upper=0.0)
            add_use(row, months[start:stop], quota)
            if np.isnan(shares[start]):
                builder.add(row, before, -1.0)
            else:
                builder.add(row, allowance[quota], -shares[start])
                if carries:
                    builder.add(row, carried_from(months[0], quota, before), -1.0)
            if hands_on if last else carries:
                before = left_after[quota] if last else builder.columns(unit)
                builder.add(row, before)
    return left_after


def carried_from(month: Month, quota: int, unused: Array) -> Array:
    """The column of what passes into the next year."""
    builder, unit = month.builder, month.scales.quota[[quota]]
    carried, row = builder.columns(unit, upper=month.basin.carry_cap[quota]), builder.rows(unit, upper=0.0)
    builder.add(row, carried)
    builder.add(row, unused, -month.basin.carry_share[quota])
    return carried
