"""The worth of a unit of water and of quota, read off the long-run cost-to-go."""

import numpy as np
import pandas as pd

from scenarios.arrays import Array, month_after
from simulator.run.water_values import WaterValues, cost_to_go

SHARES = np.linspace(0, 1, 11)
_STEP = 1e-3  # of the range


def value_tables(values: WaterValues) -> dict[str, pd.DataFrame]:
    """At the start of each month, after mean inflows.

    Water is valued with all reservoirs equally full and quotas spent on schedule, and quota with storage as at the
    start of a run. `share` runs over what can occur in that month.
    """
    basin, water, quota = values.basin, [], []
    for month in range(1, 13):
        before = month_after(month, -1)
        cuts, limits, count = values.on_average(before), basin.limits(before), len(basin.reservoirs)
        low, high, left = limits.storage_min, values.fullest[before - 1], values.quota_on_schedule(before)
        limit = np.minimum(limits.quota_limit, 2 * basin.yearly_quota_demand)
        so_far = [basin.quota_demand(q, basin.year_starts[q], 12 - n) for q, n in enumerate(basin.months_left(month))]
        least = np.maximum(limit - so_far, 0)
        usual = np.clip(basin.initial_storage, low, high)
        for share in SHARES.tolist():
            state = np.concatenate([low + share * (high - low), left])
            for index in np.flatnonzero(high > low).tolist():
                worth = _saving(cuts, state, count, index, (high - low)[index] * (-_STEP if share == 1 else _STEP))
                water.append((basin.reservoirs[index], month, round(share, 2), state[index], worth))
            for index in np.flatnonzero(limit > least).tolist():
                state = np.concatenate([usual, left])
                state[count + index] = least[index] + share * (limit - least)[index]
                worth = _saving(cuts, state, count, count + index, limit[index] * _STEP)
                quota.append((basin.quotas[index], month, round(share, 2), state[count + index], worth))
    return {
        "water": _by_name(water, ["reservoir", "month", "share", "storage", "value"], basin.reservoirs),
        "quota": _by_name(quota, ["quota", "month", "share", "left", "value"], basin.quotas),
    }


def _saving(cuts: Array, state: Array, count: int, index: int, step: float) -> float:
    moved = state.copy()
    moved[index] += step
    here, there = (cost_to_go(cuts, each[:count], each[count:]) for each in (state, moved))
    return float(f"{(here - there) / step:.6g}") if abs(here - there) > 1e-9 * abs(here) else 0.0


def _by_name(
    rows: list[tuple[str, int, float, float, float]], columns: list[str], names: tuple[str, ...]
) -> pd.DataFrame:
    return pd.DataFrame(sorted(rows, key=lambda row: names.index(row[0])), columns=columns)
