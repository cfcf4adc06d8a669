"""A record in a case's own unit of water."""

import numpy as np

from scenarios.arrays import Array
from scenarios.errors import InputError
from scenarios.records.record import Record
from scenarios.records.units import parse_unit, units_in


def monthly_volumes(record: Record, unit: str, water: str) -> tuple[Array, list[str]]:
    """With warnings about the unit. A volume is per row of the file; a rate uses real month lengths."""
    if not water:
        raise InputError('the case does not say what to convert to. Add [units] with water = "hm3" or the like.')
    try:
        given = parse_unit(unit)
    except InputError:
        if unit == water:
            return record.sums, []
        raise
    target = parse_unit(water)
    if target.rate:
        raise InputError(f"units.water is the rate '{water}', but a case counts volumes. Write one such as hm3.")
    warnings = [note for note in (given.note, target.note) if note]
    for site, headings in zip(record.sites, record.headings, strict=True):
        own = [found for text in headings for found in units_in(text)]
        stated = own or [found for text in record.titles for found in units_in(text)]
        if stated and not any(given.is_like(each) for _, each in stated):
            where = f" for '{site}'" if own else ""
            warnings.append(
                f"the file states '{stated[0][0]}'{where}, but the case says '{unit}'. Check which is right."
            )
    if given.rate:
        volumes = record.means * record.month_lengths()[:, None] * (86400 * given.size / target.size)
    else:
        volumes = (record.means if given.monthly else record.sums) * (given.size / target.size)
    return np.asarray(volumes), list(dict.fromkeys(warnings))
