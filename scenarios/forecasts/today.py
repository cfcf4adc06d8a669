"""Paths from a state, which agree with today's forecast if it has one."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from scenarios.arrays import Array
from scenarios.case.read.state import State
from scenarios.case.read.todays_forecast import Today
from scenarios.case.schema import Case
from scenarios.case.system.basin import Basin
from scenarios.case.system.forecast_skill import weights_of
from scenarios.forecasts.forecaster import steps_covered
from scenarios.forecasts.onward import Onward, Seen, uniform
from scenarios.inflows.models.model import InflowModel

UNSEEN = (
    "the case has no [[forecasts]], so policies decide without today's. Add one for the period that they should heed."
)
_BRANCHES = 100  # more than for a policy's paths, as an outlook is read for its tails
_AVERAGED = 2000  # paths, for today's expected inflow


@dataclass(frozen=True, eq=False)
class FromState:
    """The first month of each path is the state's."""

    onward: Onward
    state: State
    seed: int
    steps: int

    @classmethod
    def of(cls, model: InflowModel, basin: Basin, state: State, seed: int, months: int) -> "FromState":
        steps = basin.steps_in(months, state.step)
        return cls(Onward(model, basin, heeds_forecasts=False, branches=_BRANCHES), state, seed, steps)

    @property
    def _seen(self) -> Seen:
        return Seen(self.state.period, np.vstack([self.state.earlier_inflows, self.state.inflow]), self.state.exogenous)

    def first_forecasts(self, case: Case) -> Array:
        """What each of the case's forecasts says today: the mean of these paths over its period."""
        mean = replace(self, seed=0, steps=case.time_grid.count + 1)._simulate(range(_AVERAGED))[0].mean(axis=0)
        return np.array(
            [
                mean[steps_covered(own, case.time_grid, self.state.period)].sum(axis=0)
                @ weights_of(own.reservoirs, case)
                for own in case.forecasts
            ]
        )

    def paths(self, runs: range) -> Array:
        """Returns the runs' paths as [run, step, column]."""
        return self.onward.with_exogenous(self._seen, [(self.seed, run) for run in runs], *self._simulate(runs))

    def _simulate(self, runs: range) -> tuple[Array, Array]:
        today = self.state.forecast
        draws = uniform([(self.seed, run) for run in runs], max(self.steps, today.period.stop if today else 0))
        if today is None:
            return self.onward.simulate(self._seen, draws)
        totals = (
            self._mapped(today, draws) if today.traces is None else today.traces[np.array(runs) % len(today.traces)]
        )
        inflows, series = self.onward.simulate(self._seen, draws, partial(self._to_the_total, today, totals))
        return inflows[:, : self.steps], series[:, : self.steps]

    def _mapped(self, today: Today, draws: Array) -> Array:
        """The model's own months, scaled so that a season of each rank has the forecast's volume of that rank."""
        assert today.quantiles
        own = self.onward.simulate(self._seen, draws)[0][:, today.period] @ today.weights
        # A model of a few levels gives many seasons one volume. The first draw, which is spare, ranks those.
        rank = np.lexsort([draws[:, 0], own.sum(axis=1)]).argsort()
        score = ndtri((rank + 0.5) / len(rank)) / ndtri(0.9)
        low, median, high = today.quantiles
        wanted = median * np.where(score < 0, (low / median) ** np.abs(score), (high / median) ** np.abs(score))
        shares = own.clip(0) + 1e-9 * median
        return np.asarray(wanted[:, None] * shares / shares.sum(axis=1, keepdims=True))

    def _to_the_total(
        self, today: Today, totals: Array, ahead: int, by_branch: Array, drawn: Array
    ) -> tuple[Array, Array] | None:
        """`totals` is [path, month of the forecast's period]. The other sites get the weather that goes with them."""
        if ahead not in today.period:
            return None
        total = totals[:, today.period.index(ahead)]
        branch = np.where(np.isnan(total), drawn, np.abs(by_branch @ today.weights - total[:, None]).argmin(axis=1))
        inflow = by_branch[np.arange(len(branch)), branch]
        shares = (inflow.clip(0) + 1e-9 * (1e-9 + np.abs(self.onward.lattice.mean).mean(axis=0))) * today.weights
        lacking = np.nan_to_num(total - (inflow * today.weights).sum(axis=1))
        return branch, inflow + lacking[:, None] * shares / shares.sum(axis=1, keepdims=True)
