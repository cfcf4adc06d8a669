"""Paths from a state, which follow today's forecasts if it has any."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import ceil
from typing import Any

import numpy as np
from scipy.special import ndtri

from scenarios.arrays import Array
from scenarios.case.read.state import State
from scenarios.case.read.todays_forecast import Today
from scenarios.case.schema import Case
from scenarios.case.system.basin import Basin
from scenarios.case.system.past_forecasts import weights_of
from scenarios.errors import InputError
from scenarios.forecasts.forecaster import steps_covered
from scenarios.forecasts.onward import Onward, Seen, uniform
from scenarios.inflows.models.model import LEAST_TREND_FACTOR, InflowModel, trend_factors

UNSEEN = (
    "the case has no [[forecasts]], so policies decide without today's. Add one for the period that they should heed."
)
_BRANCHES = 100  # more than for a policy's paths, as an outlook is read for its tails
_AVERAGED = 2000  # paths, for today's expected inflow
_SHARES = (0.1, 0.5, 0.9)
_AGREES = 0.05  # The runs may be so far from a forecast, as a share of its p90.
_DRY, _WET = 3, 2  # A median so many times below or above the usual, and beyond all runs, gets a warning.
_ABSURD = 20  # times the usual volume


@dataclass(frozen=True, eq=False)
class FromState:
    """The first step of each path is the state's."""

    onward: Onward
    state: State
    seed: int
    steps: int
    trend: Array  # by step from the first earlier inflow on: what the inflows are multiplied by

    @classmethod
    def of(cls, model: InflowModel, basin: Basin, state: State, seed: int, months: int) -> "FromState":
        steps = basin.steps_in(months, state.step)
        longest = max(steps, basin.steps_a_year + 1, *(today.period.stop for today in state.forecasts))
        every = state.step + np.arange(-len(state.earlier_inflows), longest)
        trend = np.zeros(12) if model.trend is None else model.trend
        factors = np.maximum(trend_factors(trend, basin.start_month, every, basin.time_grid), LEAST_TREND_FACTOR)
        return cls(Onward(model, basin, heeds_forecasts=False, branches=_BRANCHES), state, seed, steps, factors)

    @cached_property
    def _ahead(self) -> Array:
        return self.trend[len(self.state.earlier_inflows) :]

    @cached_property
    def _seen(self) -> Seen:
        so_far = np.vstack([self.state.earlier_inflows, self.state.inflow])
        return Seen(self.state.period, so_far / self.trend[: len(so_far), None], self.state.exogenous)

    def runs_for(self, wanted: int) -> int:
        """Returns at least so many runs, among which every trace comes equally often."""
        traces = max((len(today.volumes) for today in self.state.forecasts if today.levels is None), default=1)
        return traces * ceil(wanted / traces)

    def first_forecasts(self, case: Case) -> Array:
        """Returns what each of the case's forecasts says today: the mean of these paths over its period."""
        a_year = replace(self, seed=0, steps=case.time_grid.count + 1)
        mean = a_year._with_trend(a_year._simulate(range(self.runs_for(_AVERAGED)))[0]).mean(axis=0)
        return np.array(
            [
                mean[steps_covered(own, case.time_grid, self.state.period)].sum(axis=0)
                @ weights_of(own.reservoirs, case, own.local)
                for own in case.forecasts
            ]
        )

    def paths(self, runs: range) -> tuple[Array, list[dict[str, Any]]]:
        """Returns the runs' paths as [run, step, column], and how they stand to each forecast."""
        inflows, series, own = self._simulate(runs)
        keys, steps = [(self.seed, run) for run in runs], slice(self.steps)
        paths = self.onward.with_exogenous(self._seen, keys, inflows[:, steps], series[:, steps])
        paths[..., : inflows.shape[2]] = self._with_trend(inflows[:, steps])
        return paths, [self._compared(today, self._with_trend(inflows), own) for today in self.state.forecasts]

    def _with_trend(self, inflows: Array) -> Array:
        inflows = inflows * self._ahead[: inflows.shape[1], None]
        inflows[:, 0] = self.state.inflow
        return inflows

    def _simulate(self, runs: range) -> tuple[Array, Array, Array]:
        """Returns the inflows without their trend, the series, and the inflows as the model alone would have them."""
        todays = sorted(self.state.forecasts, key=lambda today: today.weights.sum())  # from the headwaters down
        draws = uniform([(self.seed, run) for run in runs], max([self.steps, *(each.period.stop for each in todays)]))
        inflows, series = self.onward.simulate(self._seen, draws)
        if not todays:
            return inflows, series, inflows
        own = self._with_trend(inflows)
        totals = [_natural_flows(today, own, draws[:, 0], runs) / self._ahead[today.period] for today in todays]
        return *self.onward.simulate(self._seen, draws, partial(self._to_the_totals, todays, totals)), own

    def _to_the_totals(
        self, todays: Sequence[Today], totals: Sequence[Array], ahead: int, by_branch: Array, drawn: Array
    ) -> tuple[Array, Array] | None:
        """Each of `totals` is [path, step of its period]. The other sites get the weather that goes with them."""
        due = [
            (today.weights, own[:, today.period.index(ahead)])
            for today, own in zip(todays, totals, strict=True)
            if ahead in today.period
        ]
        if not due:
            return None
        errors = np.array([np.abs(by_branch @ weights - total[:, None]) for weights, total in due])
        branch = np.where(np.isnan(errors).all(axis=(0, 2)), drawn, np.nansum(errors, axis=0).argmin(axis=1))
        inflow, is_free = by_branch[np.arange(len(branch)), branch], np.ones(by_branch.shape[2], bool)
        usual = 1e-9 * (1e-9 + np.abs(self.onward.lattice.mean).mean(axis=0))
        for weights, total in due:
            shares = (inflow.clip(0) + usual) * (weights > 0) * is_free
            lacking = np.nan_to_num(total - (inflow * weights).sum(axis=1))
            if not is_free[weights > 0].all():  # The river between two points does not flow uphill to please both.
                lacking = np.maximum(lacking, -(inflow.clip(0) * weights * is_free).sum(axis=1))
            inflow = inflow + lacking[:, None] * shares / np.maximum((shares * weights).sum(axis=1), 1e-300)[:, None]
            is_free &= weights == 0
        return branch, inflow

    def _compared(self, today: Today, inflows: Array, own: Array) -> dict[str, Any]:
        """Sets the period's volume in a forecast beside that of the runs, and of the model alone."""
        came, expected = (each[:, today.period] @ today.weights - today.used_above for each in (inflows, own))
        if today.levels is None:
            given = today.volumes[np.arange(len(came)) % len(today.volumes)]
            forecast = np.quantile(np.where(np.isnan(given), came, given).sum(axis=1), _SHARES)
        else:
            forecast = _at_scores(today, ndtri(np.array(_SHARES))).sum(axis=1)
        mean = self.onward.lattice.mean
        natural = (mean[(self.state.period - 1 + np.array(today.period)) % len(mean)] @ today.weights).sum()
        if forecast[1] > _ABSURD * natural > 0:
            raise InputError(
                f"{today.name} has a median of {forecast[1]:,.5g}, where {natural:,.5g} is usual. "
                "Check its `unit`, `reservoirs` and `local`."
            )
        runs, expected = np.quantile(came.sum(axis=1), _SHARES), expected.sum(axis=1)
        slack = (_AGREES + (today.levels is not None) * 2 / len(came)) * np.abs(forecast).max()
        lowest, highest = (
            min(expected.min(), natural / _DRY - np.sum(today.used_above)),
            max(expected.max(), _WET * natural),
        )
        return {
            **today.given.model_dump(include={"reservoirs", "net_of", "source", "issued", "file"}),
            "steps_ahead": [today.period[0], today.period[-1]],
            "traces": len(today.volumes) if today.levels is None else None,
            "volume": dict(zip(("p10", "p50", "p90"), forecast.tolist(), strict=True)),
            "runs": dict(zip(("p10", "p50", "p90"), runs.tolist(), strict=True)),
            "usual": float(natural - np.sum(today.used_above)),
            "agrees": bool(np.abs(runs - forecast).max() <= slack),
            "beyond_the_model": not lowest <= forecast[1] <= highest,
        }


def _natural_flows(today: Today, own: Array, spare: Array, runs: range) -> Array:
    """Returns what reaches the forecast's point as [run, step of its period]. `own` has the model's inflows.

    Where the forecast has levels, a run gets the volume of the rank that it has in the model.
    """
    if today.levels is None:
        return np.asarray(today.volumes[np.array(runs) % len(today.volumes)] + today.used_above)
    own = own[:, today.period] @ today.weights
    rank = np.lexsort([spare, own.sum(axis=1)]).argsort()  # A model of a few levels gives many runs one volume.
    wanted = _at_scores(today, ndtri((rank + 0.5) / len(rank)))
    if not today.given.season:
        return np.asarray(wanted + today.used_above)
    shares = own.clip(0) + 1e-9 * (abs(today.volumes[1, 0]) or 1)
    return np.asarray((wanted + np.sum(today.used_above)) * shares / shares.sum(axis=1, keepdims=True))


def _at_scores(today: Today, scores: Array) -> Array:
    """Returns the volumes at some normal scores. They are lognormal between two levels, or normal if one is no flow."""
    assert today.levels is not None
    known = ndtri(today.levels)
    below = np.clip(known.searchsorted(scores) - 1, 0, len(known) - 2)
    way = ((scores - known[below]) / (known[below + 1] - known[below]))[:, None]
    low, high = today.volumes[below], today.volumes[below + 1]
    ratio = np.divide(high, low, np.ones(low.shape), where=low > 0)
    return np.asarray(np.where(low > 0, low * ratio**way, np.maximum(low + way * (high - low), 0)))
