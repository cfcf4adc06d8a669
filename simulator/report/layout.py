"""Where the diagram puts each element: every river is a tree with its mouth at the bottom, beside the others."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from scenarios.arrays import Array
from scenarios.case.system.basin import Basin

_CITY_DROP = 0.4  # of a row, below its source


def rivers_of(basin: Basin) -> list[list[int]]:
    """The reservoirs that are joined by water, the river with most storage first."""
    joined = np.sum([way.arrivals @ np.eye(len(basin.reservoirs))[way.source] for way in basin.ways.values()], axis=0)
    first_source = dict(zip(basin.intake_city[::-1].tolist(), basin.intake_source[::-1].tolist(), strict=True))
    joined[basin.intake_source, [first_source[city] for city in basin.intake_city.tolist()]] += 1
    count, river = connected_components(joined, directed=False)
    storage = np.bincount(river, basin.limits(basin.start_month).storage_max * ~basin.is_stretch, count)
    return [np.flatnonzero(river == each).tolist() for each in np.argsort(-storage, kind="stable")]


def positions(basin: Basin, reservoirs: Sequence[int]) -> tuple[Array, Array]:
    """The column, and the row from the bottom, of each reservoir and then each city. NaN for those of other rivers.

    Each headwater and each city takes a column, and any other reservoir stands under the middle of those above it.
    So no two branches cross, unless a river forks.
    """
    count, shares = len(basin.reservoirs), basin.routing + basin.spill_routing
    below = np.where(shares.any(axis=0), shares.argmax(axis=0), -1)
    column, row = np.full((2, count + len(basin.cities)), np.nan)
    taken, waiting = 0, [(mouth, False) for mouth in reversed(reservoirs) if below[mouth] < 0]
    while waiting:
        here, is_return = waiting.pop()
        above = np.flatnonzero(below == here)
        if not is_return:
            row[here] = row[below[here]] + 1 if below[here] >= 0 else 0
            waiting += [(here, True), *((each, False) for each in above[::-1].tolist())]
            continue
        column[here] = column[above].mean() if len(above) else taken
        taken += not len(above)
        cities = count + basin.intake_city[basin.intake_source == here]
        for at, city in enumerate(cities[np.isnan(column[cities])], 1):
            column[city], row[city], taken = taken, row[here] - _CITY_DROP * at, taken + 1
    return column, row
