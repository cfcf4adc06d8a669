"""When load was shed in each run."""

import numpy as np

from scenarios.arrays import Array
from scenarios.case.schema.quantities import MONTH_SECONDS
from scenarios.case.system.basin import Basin
from simulator.ledger.books import Books
from simulator.ledger.details import failed


def shedding(books: Books, basin: Basin) -> dict[str, Array]:
    """The shares of a run's years, and of each calendar month, in which any bus was short. And the hours.

    A bus that is short in a load block is taken to be so in all of its hours.
    """
    runs, months, _ = books.values.shape
    is_short = failed(books.of("bus", "demand"), books.of("bus", "shortage"), 0.0)
    by_block = np.asarray(is_short.reshape(runs, months, -1, len(basin.hours)).any(axis=2))
    shed, calendar = np.asarray(by_block.any(axis=2)), (books.start_month - 1 + np.arange(months)) % 12
    return {
        "years_shed": np.logical_or.reduceat(shed, np.arange(0, months, 12), axis=1).mean(axis=1),
        "hours_shed": ((by_block * basin.hours).sum(axis=2) * MONTH_SECONDS[calendar] / 3600).sum(axis=1),
        **{f"months_shed.{month + 1}": shed[:, calendar == month].mean(axis=1) for month in np.unique(calendar)},
    }
