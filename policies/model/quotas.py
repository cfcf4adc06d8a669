"""Quotas: the use in each quota year stay within what that year has."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from policies.model.law import price_of_a_duty
from policies.model.month import Month
from scenarios.arrays import Array


def add_use(row: Array, months: Sequence[Month], quota: int) -> None:
    """Adds the use beyond thermal units' minimum output, which is set aside before any plan is made."""
    for month in months:
        rates = month.basin.quota_use[quota]
        month.builder.add(row, month.decision[rates > 0], rates[rates > 0])
        burning, varying = rates[month.basin.thermal], month.link("thermal_min")
        if burning @ month.limits.usual.thermal_min:
            fixed = burning @ month.fixed("thermal_min")
            month.builder.add(row, month.builder.columns(month.scales.quota[[quota]], fixed, fixed), -1.0)
            month.builder.add(row, varying.condition, -burning[varying.at] * varying.per_unit)


def add(
    months: Sequence[Month], renewal: Array, added: Array | float, left: Array, allowance: Array, hands_on: bool
) -> Array:
    """A row for each quota year in these months: its use, and what is left after it, are what it has.

    `renewal[month, quota]` is the share of the allowance granted if a year starts there, else NaN. The year that is
    under way has what is `left`, and what is `added`. Gives the columns of what is left in the end, if that is a state.
    """
    builder, units = months[0].builder, months[0].scales.quota
    left_at_the_end = builder.columns(units if hands_on else units[:0])
    for quota, shares in enumerate(renewal.T):
        unit, starts = units[[quota]], sorted({0, *np.flatnonzero(~np.isnan(shares)).tolist()})
        basin, left_before = months[0].basin, left[quota]
        carries, minimum, price = (
            basin.carry_share[quota] > 0,
            basin.quota_minimum[quota],
            price_of_a_duty(months[0].scales),
        )
        for start, stop in pairwise([*starts, len(months)]):
            is_last, is_new = stop == len(months), not np.isnan(shares[start])
            remainder_counts = hands_on if is_last else carries or minimum
            extra = 0.0 if is_new else np.broadcast_to(added, len(units))[quota]
            row = builder.rows(unit, extra if remainder_counts else -np.inf, extra)
            add_use(row, months[start:stop], quota)
            if basin.covers_releases[quota]:  # A full lake overflows, whatever is left.
                builder.add(row, builder.columns(unit, linear=price), -1.0)
            if is_new and minimum:
                owed = builder.rows(unit, upper=months[start].limits.quota_free[quota] - minimum)
                builder.add(owed, left_before)
                builder.add(owed, builder.columns(unit, linear=price), -1.0)
            if is_new:
                builder.add(row, allowance[quota], -shares[start])
                if carries:
                    builder.add(row, carried_from(months[0], quota, left_before), -1.0)
            else:
                builder.add(row, left_before, -1.0)
            if remainder_counts:
                left_before = left_at_the_end[quota] if is_last else builder.columns(unit)
                builder.add(row, left_before)
    return left_at_the_end


def carried_from(month: Month, quota: int, unused: Array) -> Array:
    """The column of what passes into the next year."""
    builder, unit = month.builder, month.scales.quota[[quota]]
    carried, row = builder.columns(unit, upper=month.basin.carry_cap[quota]), builder.rows(unit, upper=0.0)
    builder.add(row, carried)
    builder.add(row, unused, -month.basin.carry_share[quota])
    return carried
