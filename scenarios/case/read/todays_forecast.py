"""Reads the [forecast] of a state."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scenarios.arrays import Array, month_label
from scenarios.case.schema import TodaysForecast
from scenarios.case.system.basin import Basin
from scenarios.errors import InputError, suggest
from scenarios.files import beside
from scenarios.records.gauges.record import read_record
from scenarios.records.gauges.traces import statistics_among
from scenarios.records.gauges.volumes import monthly_volumes


@dataclass(frozen=True, eq=False)
class Today:
    """Today's forecast of the total inflow to some reservoirs."""

    weights: Array  # by reservoir: 1 for those
    period: range  # of steps after the state's
    quantiles: tuple[float, float, float] | None = None  # of the period's volume: 10%, 50% and 90%
    traces: Array | None = None  # [trace, step of the period]


def read_today(
    given: TodaysForecast, basin: Basin, date: tuple[int | None, int], inflows: Array, folder: Path
) -> Today:
    """`date` is the state's year and period, and `inflows` has its steps so far."""
    for name in set(given.reservoirs or ()) - set(basin.reservoirs):
        raise InputError(f"there is no reservoir '{name}'. {suggest(name, basin.reservoirs)}")
    weights = np.isin(basin.reservoirs, given.reservoirs or basin.reservoirs) * ~basin.is_reach * 1.0
    values = [each for each in (given.p10, given.median, given.p90) if each is not None]
    if given.file and not (values or given.season):
        return _traces(given, beside(folder, given.file), weights, date, basin)
    if given.file or len(values) < 3 or not given.season:
        raise InputError("give either a `file` of traces, or a `season` with `p10`, `median` and `p90`.")
    low, median, high = sorted(values)  # some agencies count from the wet end
    if median != given.median:
        raise InputError("the median must lie between p10 and p90.")
    grid, period = basin.time_grid, date[1]
    first, last = grid.first_in(given.season[0]), grid.first_in(given.season[1] % 12 + 1) - 1
    to_the_end, length = (last - period) % grid.count, (last - first) % grid.count + 1
    if not to_the_end:
        raise InputError(f"the season ends this {grid.noun}, whose inflow is known. Remove the forecast.")
    if (passed := max(length - to_the_end, 0)) > len(inflows):
        months = (grid.month_of(period) - given.season[0]) % 12
        raise InputError(f"the season began {months} months ago. Give their inflows under [earlier_inflows].")
    if (come := float((inflows[len(inflows) - passed :] @ weights).sum())) >= low:
        raise InputError(f"{come:g} has flowed in this season, which is not below its lowest value. Check both.")
    return Today(
        weights, range(max(to_the_end - length + 1, 1), to_the_end + 1), (low - come, median - come, high - come)
    )


def _traces(given: TodaysForecast, path: Path, weights: Array, date: tuple[int | None, int], basin: Basin) -> Today:
    record, (year, period), grid = read_record(path, **given.options()), date, basin.time_grid
    month, water = grid.month_of(period), basin.units.water
    if not given.unit and water:
        raise InputError(f'say what the traces are in, as unit = "{water}".')
    volumes, warnings = monthly_volumes(record, given.unit, water) if given.unit else (record.means, [])
    statistics = statistics_among({name: {"": own} for name, own in zip(record.sites, volumes.T, strict=True)})
    warnings += [f"{', '.join(statistics)} are statistics of the other traces, and were left out."] * bool(statistics)
    warnings += [f"{option} {why}" for option, why in given.idle_options(record.used).items()]
    for warning in (*record.notes, *record.warnings, *warnings):
        logging.getLogger("hydroroll").warning("%s: %s", path, warning)
    # Without a year, the state is taken to be within a year of the traces' start, or in the month before it.
    now = 12 * year + month - 1 if year else record.first - 1 + (month - record.first) % 12
    ahead = record.first + np.arange(len(volumes)) - now
    if not ahead[-1] > 0 or ahead[0] > 12:
        dates = f"{month_label(record.first)} to {month_label(record.first + len(volumes) - 1)}"
        raise InputError(f"{path}: covers {dates}, which is not the time after {month_label(now)}. Check the year.")
    steps = np.arange(1, grid.steps_in(period, ahead[-1] + 1))
    steps = steps[np.isin(grid.months_on(period, steps), ahead)]
    by_step = volumes[grid.months_on(period, steps) - ahead[0]] * grid.lengths[(period - 1 + steps) % grid.count, None]
    return Today(weights, range(steps[0], steps[-1] + 1), traces=by_step[:, ~np.isin(record.sites, statistics)].T)
