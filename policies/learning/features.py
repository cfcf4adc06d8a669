"""An observation as numbers of about one, each with a name."""

import numpy as np

from scenarios.arrays import Array, times
from scenarios.case.system.past_forecasts import weights_of
from scenarios.case.system.storage_fractions import StorageFractions
from scenarios.forecasts.forecaster import steps_covered
from simulator.run.contract import Setting
from simulator.run.observation import Observations

LARGEST = 20.0  # of any feature, either way. A flood beyond it looks like one of that size


class Features:
    def __init__(self, setting: Setting, months: int, usual_flow: Array) -> None:
        basin, exogenous, mean = setting.basin, setting.basin.exogenous, setting.belief.lattice().mean
        self._steps, self._mean_total = basin.steps_in(months), mean.sum(axis=1)
        self._lakes, self._fed = basin.lakes, np.flatnonzero(mean.any(axis=0))
        room = np.max([StorageFractions(basin, mean).usable(each) for each in basin.known_months], axis=0)
        limit = np.minimum(basin.limits_at(0).quota_limit, 2 * basin.yearly_quota_demand)
        forecasts = [
            max(
                np.abs(mean[(period - 1 + steps_covered(own, basin.time_grid, period)) % len(mean)]).sum(axis=0)
                @ weights
                for period in basin.time_grid.periods
            )
            for own in basin.case.forecasts
            for weights in [weights_of(own.reservoirs, basin.case, own.local)[: mean.shape[1]]]
        ]
        lowest, highest = (each[:, : len(exogenous.series)] for each in (exogenous.lowest, exogenous.highest))
        parts: list[tuple[str, list[str], Array | float, Array | float]] = [  # a prefix, names, zeros and units
            ("", ["season.sin", "season.cos", "time", "wetness"], 0.0, 1.0),
            (
                "storage.",
                [basin.reservoirs[at] for at in self._lakes],
                basin.lowest_minimum[self._lakes],
                basin.usual_in_transit(usual_flow, room)[self._lakes],
            ),
            ("inflow.", [basin.reservoirs[at] for at in self._fed], 0.0, np.abs(mean).mean(axis=0)[self._fed]),
            ("quota_left.", list(basin.quotas), 0.0, limit),
            ("forecast.", list(basin.forecasts), 0.0, np.array(forecasts)),
            ("series.", list(exogenous.series), lowest.min(axis=0), highest.max(axis=0) - lowest.min(axis=0)),
            ("available.", list(exogenous.failing_names), 0.0, 1.0),
        ]
        self.names = tuple(prefix + name for prefix, names, _, _ in parts for name in names)
        self._zero, unit = (np.concatenate([np.full(len(part[1]), part[at]) for part in parts]) for at in (2, 3))
        self._unit = np.where(unit > 0, unit, 1.0)

    def of(self, now: Observations) -> Array:
        """Returns what the agent observes, as [run, feature]."""
        year = now.basin.steps_a_year
        angle, recent = (now.period - 1) * np.pi / (year / 2), now.inflows_so_far[:, -year:]
        usual = self._mean_total[(now.period - 1 - np.arange(recent.shape[1])) % year].sum()
        wetter = times(recent.reshape(len(recent), -1), np.ones((recent[0].size, 1))) - usual
        clock = np.empty((len(recent), 3))
        clock[:] = np.sin(angle), np.cos(angle), min(now.step / self._steps, 1)
        wetness = wetter / (np.abs(self._mean_total).sum() or 1.0)
        state = now.storage[:, self._lakes], now.inflow[:, self._fed], now.quota_left, now.forecast, now.exogenous
        scaled = (np.concatenate((clock, wetness, *state), axis=1) - self._zero) / self._unit
        return np.asarray(np.minimum(np.maximum(scaled, -LARGEST), LARGEST), np.float32)
