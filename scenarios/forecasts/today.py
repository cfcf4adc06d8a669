"""Paths that go on from a state, and that agree with today's forecast if there is one."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from scenarios.arrays import Array, month_after
from scenarios.case.basin import Basin
from scenarios.case.forecast_skill import weights_of
from scenarios.case.schema import Case
from scenarios.case.state import State
from scenarios.case.todays_forecast import Today
from scenarios.inflows.choice import Weighing
from scenarios.inflows.lattice import Lattice
from scenarios.inflows.model import InflowModel
from scenarios.threads import one_thread

UNSEEN = (
    "the case has no [[forecasts]], so policies decide without today's. Add one for the period that they should heed."
)
_BRANCHES = 100  # so many that the lattice stands for the model itself
_AVERAGED = 2000  # paths, for today's expected inflow


@dataclass(frozen=True, eq=False)
class Onward:
    """The first month of each path is the state's."""

    lattice: Lattice
    state: State
    seed: int
    months: int

    @classmethod
    def of(cls, model: InflowModel, basin: Basin, state: State, seed: int, months: int) -> "Onward":
        weights = Weighing.of(basin).weights
        with one_thread():
            return cls(
                model.lattice(True, _BRANCHES, model.memory(weights / weights.max(), basin.arriving)),
                state,
                seed,
                months,
            )

    def first_forecasts(self, case: Case) -> Array:
        """What each of the case's forecasts says today: the mean of these paths over its period."""
        mean = replace(self, seed=0, months=13).paths(range(_AVERAGED)).mean(axis=0)
        return np.array(
            [
                mean[own.period(self.state.month)].sum(axis=0) @ weights_of(own.reservoirs, case)
                for own in case.forecasts
            ]
        )

    def paths(self, runs: range) -> Array:
        """[run, step, reservoir]"""
        today = self.state.forecast
        months = max(self.months, today.period.stop if today else 0)
        draws = np.array([np.random.default_rng([self.seed, run]).random(months) for run in runs])
        if today is None:
            return self._walk(draws)
        if today.traces is None:
            totals = self._mapped(today, draws)
        else:
            totals = today.traces[np.array(runs) % len(today.traces)]
        return self._walk(draws, today, totals)[:, : self.months]

    def _mapped(self, today: Today, draws: Array) -> Array:
        """The model's own months, scaled so that a season of each rank has the forecast's volume of that rank."""
        assert today.quantiles
        own = self._walk(draws)[:, today.period] @ today.weights
        # A model of a few levels gives many seasons one volume. The first draw, which is spare, ranks those.
        rank = np.lexsort([draws[:, 0], own.sum(axis=1)]).argsort()
        score = ndtri((rank + 0.5) / len(rank)) / ndtri(0.9)
        low, median, high = today.quantiles
        wanted = median * np.where(score < 0, (low / median) ** np.abs(score), (high / median) ** np.abs(score))
        shares = own.clip(0) + 1e-9 * median
        return np.asarray(wanted[:, None] * shares / shares.sum(axis=1, keepdims=True))

    def _walk(self, draws: Array, today: Today | None = None, totals: Array | None = None) -> Array:
        """`totals` is [path, month of the forecast's period]."""
        state, lattice, sites = self.state, self.lattice, len(self.state.inflow)
        known = np.vstack([state.earlier_inflows, state.inflow])
        paths = np.tile(known, (len(draws), 1, 1))
        for ahead in range(1, draws.shape[1]):
            month, last = month_after(state.month, ahead), month_after(state.month, ahead - 1)
            branches, memory = lattice[month], lattice.memory(last, paths)
            offset, gain = (part[:, :sites] for part in lattice.outcomes(branches))
            order = np.argsort((offset + gain @ lattice.mean_memory(last)).sum(axis=1), kind="stable")
            chances = np.broadcast_to(branches.chances(lattice.node(last, paths[:, -1])), (len(draws), len(order)))
            branch = order[(chances[:, order].cumsum(axis=1)[:, :-1] <= draws[:, [ahead]]).sum(axis=1)]
            is_given = today is not None and totals is not None and ahead in today.period
            if today and totals is not None and is_given:  # the other sites get the weather that goes with the total
                total = totals[:, today.period.index(ahead)]
                by_branch = offset @ today.weights + (memory[:, None] * (today.weights @ gain)).sum(axis=2)
                branch = np.where(np.isnan(total), branch, np.abs(by_branch - total[:, None]).argmin(axis=1))
            inflow = offset[branch] + (gain[branch] * memory[:, None]).sum(axis=2)
            if today and is_given:
                shares = (inflow.clip(0) + 1e-9 * (1e-9 + np.abs(lattice.mean).mean(axis=0))) * today.weights
                lacking = np.nan_to_num(total - (inflow * today.weights).sum(axis=1))
                inflow += lacking[:, None] * shares / shares.sum(axis=1, keepdims=True)
            paths = np.concatenate([paths, inflow[:, None]], axis=1)
        return paths[:, len(known) - 1 :]
