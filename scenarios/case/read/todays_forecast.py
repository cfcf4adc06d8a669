"""Reads a [forecast] of a state."""

import logging
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Array, month_label
from scenarios.case.schema import TodaysForecast
from scenarios.case.schema.quantities import VOLUME, factor
from scenarios.case.system.basin import Basin
from scenarios.case.system.past_forecasts import weights_of
from scenarios.errors import InputError, suggest
from scenarios.files import beside
from scenarios.records.gauges.record import Record, describe_gaps, read_record
from scenarios.records.gauges.traces import columns_of, levels_in, statistics_among
from scenarios.records.gauges.volumes import monthly_volumes

_MOST_GAPS_NAMED = 5
_HALF_A_YEAR = 6


class When(NamedTuple):
    year: int | None
    period: int
    step: int  # of a run


@dataclass(frozen=True, eq=False)
class Today:
    """Today's forecast of the flow at a point in the river."""

    given: TodaysForecast
    weights: Array  # by reservoir: the share of its inflow that counts
    period: range  # of steps after the state's
    volumes: Array  # [trace or level, step of the period]. A season's levels have one column, its total.
    levels: Array | None = None  # the chance of less than each row, rising. Without them, the rows are traces.
    used_above: Array | float = 0.0  # by step of the period: what the volumes are net of
    warnings: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        return f"the forecast for {', '.join(self.given.reservoirs or ['the basin'])}"


def read_today(given: TodaysForecast, basin: Basin, when: When, inflows: Array, folder: Path) -> Today:
    """`inflows` has the state's steps so far."""
    for what, names, known in (("reservoir", given.reservoirs, basin.reservoirs), ("city", given.net_of, basin.cities)):
        for name in set(names or ()) - set(known):
            raise InputError(f"there is no {what} '{name}'. {suggest(name, known)}")
    weights = weights_of(given.reservoirs, basin.case, given.local) * ~basin.is_reach
    values = [each for each in (given.p10, given.median, given.p90) if each is not None]
    year, consumed = basin.steps_a_year, _consumed_above(given, basin, weights)

    def used_in(steps: range) -> Array:
        of_a_run = (
            max(when.step + at, (when.step + at) % year) for at in steps
        )  # Before it, its first year stands in.
        return np.array([basin.limits_at(step).usual.city_demand @ consumed for step in of_a_run])

    if given.file and not (values or given.season):
        today = _from_a_file(given, beside(folder, given.file), weights, when, basin)
    elif given.file or len(values) < 3 or not given.season:
        raise InputError("give either a `file` of traces, or a `season` with `p10`, `median` and `p90`.")
    else:
        today = _of_a_season(given, weights, when, basin, inflows @ weights - used_in(range(1 - len(inflows), 1)))
    return replace(today, used_above=used_in(today.period))


def _consumed_above(given: TodaysForecast, basin: Basin, weights: Array) -> Array:
    """Returns for each city the share of its demand that the forecast has taken off."""
    shares, is_above = np.zeros(len(basin.cities)), ~np.isin(basin.reservoirs, given.reservoirs or ())
    for name in given.net_of:
        city = basin.cities.index(name)
        taken = (weights * is_above)[basin.intake_source[basin.intake_city == city]].mean()
        if not taken:
            raise InputError(f"net_of: '{name}' takes no water above the forecast's point. Remove it.")
        shares[city] = taken - weights @ basin.returns[:, city]
    return shares


def _of_a_season(given: TodaysForecast, weights: Array, when: When, basin: Basin, flowed: Array) -> Today:
    assert given.season
    values = np.sort(np.array([given.p10, given.median, given.p90], float))  # Some agencies count from the wet end.
    if values[1] != given.median:
        raise InputError("the median must lie between p10 and p90.")
    values *= factor(given.unit, VOLUME, dict(basin.units)) if given.unit else 1.0
    grid, period = basin.time_grid, when.period
    first, last = grid.first_in(given.season[0]), grid.first_in(given.season[1] % 12 + 1) - 1
    to_the_end, length = (last - period) % grid.count, (last - first) % grid.count + 1
    if not to_the_end:
        raise InputError(f"the season ends this {grid.noun}, whose inflow is known. Remove the forecast.")
    if (passed := max(length - to_the_end, 0)) > len(flowed):
        months = (grid.month_of(period) - given.season[0]) % 12
        raise InputError(f"the season began {months} months ago. Give their inflows under [earlier_inflows].")
    come = float(flowed[len(flowed) - passed :].sum())
    if come > values[2]:
        raise InputError(f"{come:g} has flowed in this season, which is above its highest value. Check both.")
    warning = f"{come:g} has flowed in this season, which is above its lowest value. So the driest runs get no more."
    steps, levels = range(max(to_the_end - length + 1, 1), to_the_end + 1), np.array([0.1, 0.5, 0.9])
    return Today(given, weights, steps, values[:, None] - come, levels, warnings=[warning] * bool(come > values[0]))


def _from_a_file(given: TodaysForecast, path: Path, weights: Array, when: When, basin: Basin) -> Today:
    record, grid, water = read_record(path, **given.options()), basin.time_grid, basin.units.water
    if not given.unit and water:
        raise InputError(f'say what the traces are in, as unit = "{water}".')
    volumes, warnings = monthly_volumes(record, given.unit, water) if given.unit else (record.means, [])
    try:
        by_name = {record.sites[at]: volumes[:, at] for at in columns_of(record, given.site)}
        ahead = _months_ahead(record, when.year, grid.month_of(when.period))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    statistics = statistics_among({name: {"": own} for name, own in by_name.items()})
    warnings += [f"{', '.join(statistics)} are statistics of the other traces, and were left out."] * bool(statistics)
    warnings += [f"{option} {why}" for option, why in given.idle_options(record.used).items()]
    by_name = {name: own for name, own in by_name.items() if name not in statistics}
    gaps = {name: np.isnan(own) & (ahead > 0) for name, own in by_name.items()}
    named = [f"'{name}' in {describe_gaps(record.first, own, '')}" for name, own in gaps.items() if own.any()]
    lacking = "; ".join(named[:_MOST_GAPS_NAMED]) + f"; and {len(named)} in all" * (len(named) > _MOST_GAPS_NAMED)
    steps = np.arange(1, grid.steps_in(when.period, ahead[-1] + 1))
    steps = steps[np.isin(grid.months_on(when.period, steps), ahead)]
    rows, lengths = grid.months_on(when.period, steps) - ahead[0], grid.lengths[(when.period - 1 + steps) % grid.count]
    volumes, levels = np.array(list(by_name.values()))[:, rows] * lengths, None
    if shares := levels_in([name.removeprefix(given.site or "").strip(" _.-/") for name in by_name]):
        if lacking:
            raise InputError(f"{path}: has no value for {lacking}. Fill it in.")
        volumes, levels = _by_rising_level(volumes, np.array(shares), path)
        warnings.append("its columns are levels of probability. Each run keeps one level through all its months.")
    warnings += [f"has no value for {lacking}. The inflow model fills that in."] * bool(lacking)
    for note in record.notes:
        logging.getLogger("hydroroll").info("%s: %s", path, note)
    warnings = [f"{path.name}: {each}" for each in (*record.gap_notes, *record.warnings, *warnings)]
    return Today(given, weights, range(steps[0], steps[-1] + 1), volumes, levels, warnings=warnings)


def _by_rising_level(volumes: Array, shares: Array, path: Path) -> tuple[Array, Array]:
    """The values show whether the shares are chances of less, or of more."""
    totals = volumes.sum(axis=1)
    levels = shares if totals[shares.argmax()] >= totals[shares.argmin()] else 1 - shares
    if (np.diff(volumes := volumes[levels.argsort()], axis=0) < 0).any():
        raise InputError(f"{path}: its levels of probability cross in some month. Check the columns' order.")
    return volumes, np.sort(levels)


def _months_ahead(record: Record, year: int | None, month: int) -> Array:
    """Without a year, the state is taken to lie as near to the start of the traces as its month allows."""
    dates, since = record.first + np.arange(len(record.means)), (month - 1 - record.first) % 12
    have_begun = since < min(len(dates) - 1, 11)
    if not year and have_begun and since > _HALF_A_YEAR:
        raise InputError(f"starts in {month_label(record.first)}, which may be before or after today. Give `year`.")
    now = 12 * year + month - 1 if year else record.first + since - 12 * (not have_begun)
    if not dates[-1] > now or dates[0] - now > 12:
        covered = f"{month_label(dates[0])} to {month_label(dates[-1])}"
        raise InputError(f"covers {covered}, which is not the time after {month_label(now)}. Check the year.")
    return np.asarray(dates - now)
