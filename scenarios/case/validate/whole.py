"""Checks that need the whole basin, and so wait until all else is sound."""

from collections.abc import Iterator

import numpy as np

from scenarios.arrays import Array
from scenarios.case.elements import KINDS
from scenarios.case.elements.kind import Whole
from scenarios.case.network.arbitrage import arbitrage
from scenarios.case.network.limits import Limits
from scenarios.case.schema import Case
from scenarios.case.system.basin import Basin
from scenarios.case.validate.doubts import idle_inputs, implausible_sizes
from scenarios.case.validate.series import check_exogenous, known_histories
from scenarios.errors import InputError
from scenarios.validation import Problems


def check_as_a_whole(case: Case, problems: Problems, mean_inflow: Array | None) -> None:
    try:
        basin = Basin(case)
    except InputError as error:
        problems.add(("units",), str(error))
        return
    check_exogenous(case, basin, problems)
    for limits in (
        each for usual in basin.known_months if basin.markets for each in _at_all_prices(case, basin, usual)
    ):
        for at, key, problem in arbitrage(basin, basin, limits):
            if not problems.touches("markets", at // len(basin.hours)):
                drawn = "at some values of its series, " * (limits is not limits.usual)
                problems.add(("markets", at // len(basin.hours), key), drawn + problem)

    whole = Whole(case, basin, basin, basin.known_months)
    doubts = [doubt for kind in KINDS.values() for doubt in kind.doubts(whole)]
    doubts += known_histories(case)
    doubts += [] if mean_inflow is None else implausible_sizes(basin, mean_inflow)
    problems.warnings += doubts + [(key, f"has no effect: {why}.") for key, why in idle_inputs(whole)]


def _at_all_prices(case: Case, basin: Basin, limits: Limits) -> Iterator[Limits]:
    """The month, and the same with each price at one extreme and the others at the other. Levels come as they are."""
    yield limits
    if not (varying := limits.varying) or not (prices := np.flatnonzero(basin.exogenous.is_price).tolist()):
        return
    names, seasons = [basin.exogenous.series[at] for at in prices], case.inflows.seasons or []
    if seasons and set(names) <= set(seasons[0].series):
        season = next(each for each in seasons if varying.month in each.months)
        rows = list(np.transpose([season.series[name] for name in names]))
    else:
        alone, low, high = np.eye(len(prices), dtype=bool), varying.lowest[prices], varying.highest[prices]
        rows = [*np.where(alone, low, high), *np.where(alone, high, low)]
    for row in rows:
        exogenous = limits.exogenous.copy()
        exogenous[prices] = row
        yield limits.under(exogenous)
