"""Paths that go on from a month that has been seen. Their first month is that one."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from scenarios.arrays import Array
from scenarios.case.system.basin import Basin
from scenarios.forecasts.forecaster import Forecaster
from scenarios.forecasts.lattice import seeing_forecasts
from scenarios.inflows.choice import Weighing
from scenarios.inflows.lattice.lattice import Lattice
from scenarios.inflows.models.model import LEAST_TREND_FACTOR, InflowModel, trend_factors
from scenarios.threads import one_thread

_BRANCHES = 40  # so many that the lattice stands for the model itself

# From the month ahead, every branch's inflows as [path, branch, reservoir], and the branches drawn: other branches,
# and their inflows. None leaves the month as it was drawn.
Steer = Callable[[int, Array, Array], tuple[Array, Array] | None]


class Seen(NamedTuple):
    period: int
    inflows: Array  # [month, reservoir], this one last
    exogenous: Array
    forecast: Array | None = None


class Onward:
    def __init__(
        self, model: InflowModel, basin: Basin, heeds_forecasts: bool = True, branches: int = _BRANCHES
    ) -> None:
        self._model, self._basin, self._heeds_forecasts = model, basin, heeds_forecasts
        self._branches = branches

    def __call__(self, now: Any, paths: int = 20, months: int = 12, seed: int = 0) -> Array:
        """Paths that go on from an observation, as [path, step, column]. Each starts with this step.

        The columns are the reservoirs' inflows, then any series, then the share available of each unit with outages.

        Args:
            now: The Observation that the policy was given. Its inflows so far and its forecasts shape the paths.
            paths: How many.
            months: The length of each, this month included.
            seed: The same seed gives the same paths from the same observation.
        """
        if paths < 1 or months < 1 or now.inflows_so_far.ndim > 2:
            raise ValueError("onward needs the observation of one run, such as now[0], and a path and a month or more")
        past, trend, grid = len(now.inflows_so_far), self._model.trend, self._basin.time_grid
        length = grid.steps_in(now.period, months)
        steps = now.run_step + np.arange(1 - past, length)
        factors = np.ones(len(steps)) if trend is None else trend_factors(trend, self._basin.start_month, steps, grid)
        so_far = now.inflows_so_far / np.maximum(factors[:past, None], LEAST_TREND_FACTOR)
        if (forecast := now.forecasts_so_far) is not None:
            forecast = forecast[-1, -len(self._basin.forecasts) :] / max(factors[past - 1], LEAST_TREND_FACTOR)
        seen, keys = (
            Seen(now.period, so_far, now.limits.exogenous, forecast),
            [(seed, now.step, p) for p in range(paths)],
        )
        drawn = self.with_exogenous(seen, keys, *self.simulate(seen, uniform(keys, length)))
        drawn[..., : len(now.inflow)] *= factors[past - 1 :, None]
        drawn[:, 0, : len(now.inflow)] = now.inflow.array
        return drawn

    @cached_property
    def lattice(self) -> Lattice:
        model, weights = self._model, Weighing.of(self._basin).weights
        with one_thread():
            lattice = model.lattice(True, self._branches, model.memory(weights / weights.max(), self._basin.arriving))
            forecaster = Forecaster.of(self._basin.case, model) if self._heeds_forecasts else None
            if forecaster and forecaster.has_skill:
                lattice = seeing_forecasts(model, forecaster, lattice, self._branches)
            by_level = model.exogenous and not model.exogenous.is_recorded.all()
            return model.branching(lattice) if by_level and lattice[1].exogenous is None else lattice

    def simulate(self, seen: Seen, draws: Array, steer: Steer | None = None) -> tuple[Array, Array]:
        """Returns each path's inflows, and the series of its branches.

        `draws` is [path, period], uniform and low where dry.
        """
        lattice, sites = self.lattice, seen.inflows.shape[1]
        today = seen.exogenous[: len(self._basin.exogenous.series)]
        inflows, series = np.tile(seen.inflows, (len(draws), 1, 1)), [np.tile(today, (len(draws), 1))]
        memory = np.tile(lattice.memory(seen.period, seen.inflows, seen.forecast), (len(draws), 1))
        node = np.full(len(draws), lattice.node(seen.period, seen.inflows[-1], seen.exogenous))
        for ahead in range(1, draws.shape[1]):
            period, last = lattice.after(seen.period, ahead), lattice.after(seen.period, ahead - 1)
            branches, (offset, gain) = lattice[period], lattice.outcomes(lattice[period])
            order = np.argsort((offset + gain @ lattice.mean_memory(last))[:, :sites].sum(axis=1), kind="stable")
            probabilities = np.broadcast_to(branches.probabilities(node), (len(draws), len(order)))
            branch = order[(probabilities[:, order].cumsum(axis=1)[:, :-1] <= draws[:, [ahead]]).sum(axis=1)]
            steered = steer and steer(ahead, offset[:, :sites] + np.tensordot(memory, gain[:, :sites], (1, 2)), branch)
            if steered:
                branch, inflow = steered
            else:
                inflow, memory = np.hsplit(offset[branch] + (gain[branch] * memory[:, None]).sum(axis=2), [sites])
            inflows, node = np.concatenate([inflows, inflow[:, None]], axis=1), branches.node_after[branch]
            memory = lattice.memory(period, inflows) if steered else memory
            series.append(
                np.nan * series[0] if branches.exogenous is None else branches.exogenous[branch, : len(today)]
            )
        return inflows[:, len(seen.inflows) - 1 :], np.stack(series, axis=1)

    def with_exogenous(self, seen: Seen, keys: Sequence[Sequence[int]], inflows: Array, series: Array) -> Array:
        """Whole paths, from what `simulate` gives."""
        if not (exogenous := self._model.exogenous):
            return inflows
        series[:, 1:, exogenous.is_recorded], available = np.nan, seen.exogenous[series.shape[2] :]
        drawn = [
            exogenous.along(seen.period, *each, available, self._basin.time_grid)
            for each in zip(inflows, keys, series, strict=True)
        ]
        return np.concatenate([inflows, drawn], axis=2)


def uniform(keys: Sequence[Sequence[int]], months: int) -> Array:
    """A row for each key, which depends on nothing else."""
    return np.array([np.random.default_rng(key).random(months) for key in keys])
