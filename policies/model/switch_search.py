"""Which of a subproblem's switches are worth opening, given an answer in which they are closed.

A switch lets a plan break a bound on the referee's terms: see `reservoirs.add_leeway`. Each try costs a solve, so a
switch is tried only where the answer presses against its bound.
"""

from operator import attrgetter

import numpy as np

from policies.model.subproblem import Subproblem
from scenarios.arrays import Array

AT_A_BOUND = 1e-6  # of a reservoir's usual flow
# An empty reservoir is spared its loss, but passes nothing on. So where it passes on more than this many times the
# loss, emptying it is not tried. Only a lake in the executed month is tried regardless.
_WORTH_EMPTYING = 4


class SwitchSearch:
    """Each array has an entry for each switch, and amounts are in units of its reservoir's usual flow."""

    def __init__(self, subproblem: Subproblem) -> None:
        assert subproblem.switches
        self._switches, self._program = subproblem.switches, subproblem.program
        found = [
            (ahead, month, at, what) for ahead, month in enumerate(subproblem.months) for at, what, _ in month.switches
        ]
        self.ahead = np.array([ahead for ahead, *_ in found])
        self.reservoir = np.array([at for _, _, at, _ in found])
        self.empties, self._lowers, self._overflows = (
            np.array([what == kind for *_, what in found]) for kind in ("empty", "below_min", "above_release_max")
        )

        def each(path: str) -> Array:
            return np.array([attrgetter(path)(month)[at] for _, month, at, _ in found])

        basin, self._flow = subproblem.months[0].basin, each("scales.flow")
        self._storage, self._turbined, self._spilled = each("storage"), each("turbined"), each("spilled")
        self._inflow, self._inflow_scale = ~each("inflow"), each("limits.inflow_scale")
        self._start = ~subproblem.months[0].before[self.reservoir]
        self._floor, self._minimum = each("slacks.floor"), each("limits.storage_min")
        self._release_max = np.array(
            [m.basin.release_limit(m.limits, *[m.slacks.lowest_mean] * 2)[at] for _, m, at, _ in found]
        )
        self._fixed_loss = each("limits.evaporation_base") - each("limits.inflow_added")
        self._kept = 1 - each("limits.evaporation_rate") / 2
        self._always_tried = (self.ahead == 0) & np.isin(self.reservoir, basin.lakes)
        is_headwater = self.empties & ~basin.feeds[self.reservoir].any(axis=1)
        self._headwaters = [
            np.flatnonzero(is_headwater & (self.reservoir == at))
            for at in np.unique(self.reservoir[is_headwater & (self.ahead > 0)])
        ]

    def worth_opening(self, parameters: Array, x: Array) -> Array:
        """Tells which switches are worth opening, for one answer or with a row for each."""
        amounts, given = x * self._program.unit, parameters * self._program.parameter_unit
        storage, margin = amounts[..., self._storage], AT_A_BOUND * self._flow
        release = amounts[..., self._turbined] + amounts[..., self._spilled]
        at_minimum = self._lowers & (storage < self._minimum + margin)
        at_release_max = self._overflows & (release > self._release_max - margin)
        return np.asarray(at_minimum | at_release_max | self._worth_emptying(given, x, storage < self._floor + margin))

    def _worth_emptying(self, given: Array, x: Array, is_dry: Array) -> Array:
        held = np.where(self.ahead > 0, self._floor, given[..., self._start])
        loss = (self._fixed_loss - given[..., self._inflow] * self._inflow_scale - held * self._kept) / self._flow
        passed_on = self._switches.distance(x)
        worth = self.empties & is_dry & (loss > 0) & (self._always_tried | (passed_on < _WORTH_EMPTYING * loss))
        # Plans tie on which lake to draw on first. So a headwater that runs dry anyway is also tried a month sooner:
        # in the last month, up to its last dry one, in which it has both a loss and something to pass on.
        for switches in self._headwaters:
            dry_later = np.logical_or.accumulate(is_dry[..., switches[::-1]], axis=-1)
            sooner = dry_later & ((loss > 0) & (passed_on > AT_A_BOUND))[..., switches[::-1]]
            worth[..., switches[::-1]] |= sooner & (sooner.cumsum(axis=-1) == 1)
        return np.asarray(worth)
