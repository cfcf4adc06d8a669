"""Long-run water values as tables, and as storage zones that rule-curve or a control room can follow."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from scenarios.arrays import Array
from scenarios.case.read.overrides import spell_value
from scenarios.case.system.basin import Basin
from scenarios.case.system.stored_energy import water_energy
from scenarios.time_grid import TimeGrid
from simulator.run.water_values import WaterValues

SHARES = np.linspace(0, 1, 11)
_NUDGE = 1e-3  # of the range: the step over which a saving is measured
USUAL_ZONES = 4
# The worth of water changes fastest near empty, so zone k of N ends at (k / N) to this power: 10, 32 and 62% for four.
_NARROWING = 1.66
_POINTS = 10  # in each zone, over which the mean is taken


def value_tables(values: WaterValues, first_step: int = 0) -> dict[str, pd.DataFrame]:
    """At the start of each step of the year from `first_step`, after mean inflows.

    Water is valued with all reservoirs equally full and quotas spent on schedule, and quota with storage as at the
    start of a run. `share` runs over what can occur in that month.
    """
    basin, timeline, layout = values.basin, values.timeline, values.layout_given_inflows
    water, quota = [], []
    for step in sorted(range(first_step, first_step + timeline.year), key=timeline.period):
        month, before = timeline.period(step), step - 1
        cuts, left = values.on_average(before), timeline.quota_on_schedule(before)
        low, high, limit = timeline.limits(before).storage_min, values.fullest(before), timeline.quota_limit(before)
        spent = np.where(basin.quota_periods == month, 0.0, timeline.quota_demand(before)[0])
        least = np.maximum(limit - spent, 0)
        for share in SHARES.tolist():
            storage, lakes = low + share * (high - low), np.flatnonzero(high > low)
            worth = water_worth(values, before, share, cuts)
            water += [(basin.reservoirs[at], month, round(share, 2), storage[at], worth[at]) for at in lakes]
            for at in np.flatnonzero(limit > least).tolist():
                is_this = np.arange(len(limit)) == at
                amounts = np.where(is_this, least + share * (limit - least), left)
                state = values.state(before, np.clip(basin.initial_storage, low, high), amounts)
                saved = layout.split(_savings(cuts, state, layout.join(quota_left=is_this * limit * _NUDGE)))
                quota.append((basin.quotas[at], month, round(share, 2), amounts[at], saved["quota_left"][at]))
    return {
        "water": _by_name(
            water, ["reservoir", "month", "share", "storage", "value"], basin.reservoirs, basin.time_grid
        ),
        "quota": _by_name(quota, ["quota", "month", "share", "left", "value"], basin.quotas, basin.time_grid),
    }


def with_energy(water: pd.DataFrame, basin: Basin) -> pd.DataFrame:
    """The rows of the table "water" with their stored `energy` and its `energy_value`, in the case's units."""
    names = list(basin.reservoirs)
    per_unit = water["reservoir"].map(dict(zip(names, water_energy(basin).per_unit, strict=True))).astype(float)
    usable = water["storage"] - water["reservoir"].map(dict(zip(names, basin.lowest_minimum, strict=True)))
    return water.assign(energy=usable * per_unit, energy_value=water["value"] / per_unit.where(per_unit > 0))


def whole_system(water: pd.DataFrame, basin: Basin) -> pd.DataFrame:
    """Returns the same columns for all lakes together, with the worth of a unit that is spread over them by their
    size.
    """
    lakes = with_energy(water, basin)
    when = [key for key in ("month", "period") if key in lakes]
    by_lake = lakes.groupby(["reservoir", *when])
    room, energy_room = (by_lake[key].transform(np.ptp) for key in ("storage", "energy"))
    lakes = lakes.assign(saving=lakes["value"] * room, room=room, energy_room=energy_room)
    sums = lakes.groupby([*when, "share"], as_index=False).sum(numeric_only=True)
    sums["value"] = sums["saving"] / sums["room"]
    sums["energy_value"] = sums["saving"] / sums["energy_room"].where(sums["energy_room"] > 0)
    return sums[[*when, "share", "storage", "value", "energy", "energy_value"]]


def is_valued_by_energy(basin: Basin) -> bool:
    """Whether its water serves only to make power."""
    return not basin.cities and bool(water_energy(basin).per_unit[basin.lakes].any())


def water_worth(values: WaterValues, step: int, share: float, cuts: Array | None = None) -> Array:
    """Returns the worth of each reservoir's water after a step, with all of them so full."""
    low, high = values.timeline.limits(step).storage_min, values.fullest(step)
    left, nudges = values.timeline.quota_on_schedule(step), (high - low) * (-_NUDGE if share == 1 else _NUDGE)
    state, layout = values.state(step, low + share * (high - low), left), values.layout_given_inflows
    cuts = values.on_average(step) if cuts is None else cuts
    return layout.split(_savings(cuts, state, layout.join(storage=nudges)))["storage"]


def worth_over_the_run(values: WaterValues, months: int) -> list[dict[str, object]]:
    """Returns for a case that changes the worth of each lake's water in each year, as the mean of its months, at
    three storages.
    """
    basin, steps, rows = values.basin, values.basin.steps_a_year, list[dict[str, object]]()
    for year in range(-(-months // 12) if values.timeline.settles else 0):
        for share in (0.2, 0.5, 0.8):
            worth = np.mean([water_worth(values, steps * year + step, share) for step in range(steps)], axis=0)
            rows += [
                {"reservoir": basin.reservoirs[at], "year": year + 1, "share": share, "value": float(worth[at])}
                for at in basin.lakes
            ]
    return rows


def _savings(cuts: Array, state: Array, nudges: Array) -> Array:
    """Per unit, when each state alone is nudged. They are rounded, as their last digits are only noise."""
    heights = (cuts * np.append(1.0, state)).sum(axis=1)
    here, there = heights.max(), (heights[:, None] + cuts[:, 1:] * nudges).max(axis=0)
    clear = np.abs(here - there) > 1e-11 * abs(here)
    return np.array([float(f"{each:.6g}") for each in np.divide(here - there, nudges, 0 * there, where=clear)])


def _by_name(
    rows: list[tuple[str, int, float, float, float]], columns: list[str], names: tuple[str, ...], grid: TimeGrid
) -> pd.DataFrame:
    order = {name: at for at, name in enumerate(names)}
    table = pd.DataFrame(sorted(rows, key=lambda row: order[row[0]]), columns=columns)
    if grid.divides_months:
        table.insert(2, "period", table["month"])
        table["month"] = table["period"].map(grid.month_of)
    return table


def zones_from(values: WaterValues, count: int = USUAL_ZONES, first_step: int = 0) -> list[dict[str, Any]]:
    """Returns zones in the form of the case's `rules.zones`, from the values of the year from `first_step`."""
    basin, bounds = values.basin, (np.linspace(0, 1, count + 1) ** _NARROWING).round(3)
    within = (np.arange(_POINTS) + 0.5) / _POINTS
    prices = np.zeros((count, basin.steps_a_year, len(basin.reservoirs)))
    for step in range(first_step, first_step + basin.steps_a_year):
        cuts = values.on_average(step)
        for zone, (low, high) in enumerate(pairwise(bounds)):
            worth = [water_worth(values, step, share, cuts) for share in low + within * (high - low)]
            prices[zone, values.timeline.period(step) - 1] = np.mean(worth, axis=0)
    # A zone's water is reached only through that of the zones above, so none may be cheaper than those.
    prices = np.minimum.accumulate(np.maximum(prices, 0), axis=0)
    tops = [{"up_to": f"{100 * bound:g}%"} for bound in bounds[1:-1]] + [{}]
    return [
        {
            "reservoirs": [basin.reservoirs[lake]],
            "levels": [
                top | {"water_price": [float(f"{price:.4g}") for price in by_month]}
                for top, by_month in zip(tops, prices[..., lake], strict=True)
            ],
        }
        for lake in basin.operated_lakes
    ]


def zones_as_toml(zones: list[dict[str, Any]]) -> str:
    lines = []
    for each in zones:
        lines += ["[[rules.zones]]", f"reservoirs = {spell_value(each['reservoirs'])}", "levels = ["]
        for level in each["levels"]:
            lines.append("  { " + ", ".join(f"{key} = {spell_value(value)}" for key, value in level.items()) + " },")
        lines += ["]", ""]
    return "\n".join(lines)
