"""A record in a case's own unit of water."""

from collections.abc import Iterable

import numpy as np

from scenarios.arrays import Array
from scenarios.errors import InputError
from scenarios.records.gauges.record import Record
from scenarios.records.units.headings import is_a_scale, period_of, unit_of, units_mentioned, unused_words
from scenarios.records.units.parser import Measure, doubt_about_gallons, factor_of, parse_measure, water_unit
from scenarios.time_grid import first_days

_MOST_TITLES = 100  # So many lines are searched for a unit.


def monthly_volumes(record: Record, unit: str, water: str) -> tuple[Array, list[str]]:
    """Returns the volumes, and warnings about the unit. A volume is per row, and a rate takes real month lengths."""
    if not water:
        raise InputError('the case does not say what to convert to. Add [units] with water = "hm3" or the like.')
    try:
        given = water_unit(unit)
    except InputError:
        if unit == water:
            return record.sums, []
        raise
    target = water_unit(water)
    if target.powers.time:
        raise InputError(f"units.water is the rate '{water}', but a case counts volumes. Write one such as hm3.")
    warnings = list(filter(None, map(doubt_about_gallons, (unit, water))))
    in_titles = None
    for site, headings in zip(record.sites, record.headings, strict=True):
        if not (own := _units_of_water(f"({text})" if unit_of(text) == text else text for text in headings)):
            in_titles = _units_of_water(record.titles[:_MOST_TITLES]) if in_titles is None else in_titles
        if factor_of(unit) == 1 and (scales := [w for h in headings for w in unused_words(h, ()) if is_a_scale(w)]):
            warnings.append(f"a heading of '{site}' says '{scales[0]}', but the case says '{unit}'. Check the scale.")
        if period := next(filter(None, map(period_of, headings)), None):
            warnings += [
                f"a heading of '{site}' speaks of a {period}, "
                f"but each {unit} was taken as its {record.frequency} row's "
                f'volume. If it is a rate, write "{unit}/{period}".'
            ] * (not (given.is_per_time or record.frequency.startswith(period[:2])))
        stated = own or in_titles
        if stated and not any(given.is_like(each) for _, each in stated):
            where = f" for '{site}'" if own else ""
            warnings.append(
                f"the file states '{stated[0][0]}'{where}, but the case says '{unit}'. Check which is right."
            )
    if given.powers.time:
        volumes = record.means * record.month_lengths()[:, None] * (86400 * given.size / target.size)
    else:
        volumes = (record.means if given.per_month else record.sums) * (given.size / target.size)
    return np.asarray(volumes), list(dict.fromkeys(warnings))


def daily_volumes(record: Record, unit: str, water: str) -> Array:
    """Returns a finer record's volumes as [day, site], over the same months as `monthly_volumes`."""
    lengths, ends = record.month_lengths(), first_days(record.first + np.array([0, len(record.means)]))
    means, sums = np.stack([each.between(*ends) for each in record.daily], axis=2)
    if unit == water:
        return np.asarray(sums)
    given, target = water_unit(unit), water_unit(water)
    in_its_unit = means * 86400 if given.powers.time else means / lengths.repeat(lengths)[:, None]
    return np.asarray((in_its_unit if given.powers.time or given.per_month else sums) * (given.size / target.size))


def _units_of_water(texts: Iterable[str]) -> list[tuple[str, Measure]]:
    units = (unit for text in texts for _, unit in units_mentioned(text))
    return [(unit, measure) for unit in units if (measure := parse_measure(unit)) and measure.is_of_water]
