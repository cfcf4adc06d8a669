"""The trial points that a policy reaches, on which the next round of training works."""

from typing import NamedTuple

import numpy as np

from policies.window.belief import Belief
from policies.window.horizon import Horizon
from scenarios.arrays import Array
from scenarios.inflows.lattice.lattice import Lattice
from scenarios.inflows.models.model import InflowModel
from simulator.run.contract import Policy
from simulator.run.engine import play
from simulator.run.observation import Observations
from simulator.run.referee import Referee

# Each year's noise is moved by one of these, in standard deviations.
_TILTS = {
    "varied": (0.0, 0.0, 0.0, 0.0, 0.0, -0.8, -2.0, 1.0),  # ordinary years, droughts and wet years
    "plain": (0.0, -0.5),  # most is lost in the states after a few dry months, which untilted draws seldom reach
    "untilted": (0.0,),
}
_DRIEST = -4.0  # standard deviations: enough to draw the driest level of any month
_YEARS_OF_ROOM = 10  # of inflow, for a reservoir without a real limit


class TrialPaths(NamedTuple):
    """Varied ones also have other starts, and begin with the driest year."""

    runs: int
    years: int
    kind: str


def trial_points_of(
    horizon: Horizon, belief: Belief, policy: Policy, key: tuple[int, int], paths: TrialPaths
) -> list[Observations]:
    """The runs' observations, month by month. `key` is the seed and the round."""
    if not paths.runs:
        return []
    inflows, storages = zip(
        *(_path(horizon, belief.model, key, paths, number) for number in range(paths.runs)), strict=True
    )
    referee, forecaster = Referee(horizon.basin, cut_back=True), belief.forecaster
    forecasts = forecaster.along(np.array(inflows), horizon.basin.start_period) if forecaster else None
    return play(referee, policy, np.array(inflows), storage=np.array(storages), forecasts=forecasts).months


def _path(
    horizon: Horizon, belief: InflowModel, key: tuple[int, int], paths: TrialPaths, number: int
) -> tuple[Array, Array]:
    """Returns one path's inflows, and the storage that it starts with."""
    basin, lattice, months = horizon.basin, horizon.lattice, 12 * paths.years
    rng = np.random.default_rng(seed := [1, *key, list(_TILTS).index(paths.kind), number])
    noise = belief.noise(rng, months)
    wetness = noise[-months:, 0]
    tilts = np.repeat(rng.choice(_TILTS[paths.kind], paths.years), 12)
    wetness += tilts / 2 if _persists(lattice, belief) else tilts  # Persistence does the other half.
    if paths.kind == "varied" and number == 0:  # every stress test asks about it
        wetness[:12] = _DRIEST
    limits = basin.limits_at(0)
    reachable = np.maximum(basin.initial_storage, limits.storage_min) + _YEARS_OF_ROOM * np.abs(lattice.mean).sum()
    reachable = basin.usual_in_transit(horizon.scales.usual_flow, reachable)
    anywhere = limits.storage_min + rng.random() * (np.minimum(limits.storage_max, reachable) - limits.storage_min)
    starts_anywhere = paths.kind == "varied" and number % 4 >= 2
    inflows = belief.path_from(basin.start_month, noise, seed)
    return inflows, anywhere if starts_anywhere else basin.initial_storage


def _persists(lattice: Lattice, belief: InflowModel) -> bool:
    """Tells whether months follow one another. Shorter steps always do."""
    lattice = belief.monthly.lattice() if belief.grid.divides_months else lattice
    return lattice.autoregressive or lattice.markov
