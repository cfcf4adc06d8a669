"""How the inflows that came ranked among those that a fitted model expected."""

from typing import Any

import numpy as np

from scenarios.arrays import Array
from scenarios.case.system.basin import Basin
from scenarios.forecasts.onward import Onward, Seen
from scenarios.inflows.choice import Weighing
from scenarios.inflows.history import History
from scenarios.inflows.models.model import InflowModel

_PATHS, _BRANCHES = 400, 20
_MONTHS_KNOWN = 180
_TAIL = 0.1
_FEWEST_FOR_A_SPREAD = 5  # years. With fewer, ranks are taken to vary as a right model's do.
_LEAST_BIAS = 0.03  # of the mean rank, that is worth naming
AHEAD = {"month": 1, "year": 12}


def ranks_of(model: InflowModel, basin: Basin, record: History, months: range) -> dict[str, list[list[float]]]:
    """Returns for each month and each year of these months its rank from 0 to 1, what came and what was expected."""
    onward, weights = (
        Onward(model.monthly, basin, heeds_forecasts=False, branches=_BRANCHES),
        Weighing.of(basin).weights,
    )
    rng, found = np.random.default_rng(0), dict[str, list[list[float]]]()
    for name, length in AHEAD.items():
        for first in months[::length]:
            before = record.at(np.arange(first - _MONTHS_KNOWN, first))
            usual = onward.lattice.mean[np.arange(first - _MONTHS_KNOWN, first) % 12]
            seen = Seen(
                (first - 1) % 12 + 1, np.where(np.isnan(before), usual, before), basin.exogenous.usual[first % 12 - 1]
            )
            expected = onward.simulate(seen, rng.random((_PATHS, 1 + length)))[0][:, 1:].sum(axis=1) @ weights
            came = float(record.at(first + np.arange(length)).sum(axis=0) @ weights)
            rank = ((expected < came).mean() + (expected <= came).mean()) / 2
            found.setdefault(name, []).append([float(rank), came, float(expected.mean())])
    return found


def summary_of(ranks: Array, years: int) -> dict[str, Any]:
    """A bias lasts if the mean rank is further from a half than chance makes it in 19 histories of 20."""
    rank, came, expected = np.transpose(ranks)
    by_year = rank.reshape(years, -1).mean(axis=1)
    error = (
        np.sqrt(1 / 12 / years)
        if len(rank) == years or years < _FEWEST_FOR_A_SPREAD
        else by_year.std(ddof=1) / np.sqrt(years)
    )
    return {
        "mean_rank": float(rank.mean()),
        "in_driest_tenth": float((rank < _TAIL).mean()),
        "in_wettest_tenth": float((rank > 1 - _TAIL).mean()),
        "came_against_expected": float(came.sum() / expected.sum() - 1) if expected.sum() > 0 else 0.0,
        "lasting_bias": bool(abs(rank.mean() - 0.5) > max(2 * error, _LEAST_BIAS)),
    }
