"""Trains the cycle in rounds of sweeps, each on more states, until the policy's simulated cost stops falling."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from policies.sddp.cycle import Cycle, CycleCuts, Paths, Walk, heights
from policies.sddp.horizon import Horizon
from scenarios.arrays import Array
from simulator.run.contract import Workers

_SWEEPS = (8, 8, 6, 5, 4)  # in each round, and the last in all later ones
_FIRST_STATES, _GROWTH, _MOST_STATES = 20, 1.5, 240  # a month
_RENEWED, _SCATTERED = 0.2, 0.05  # the share of the states that is new in a round, and of those not visited
_PATHS, _YEARS = 32, 8
# Paths that are left alone, that restart anywhere, that restart as the case does, and that are drawn drier.
_ORDINARY, _ANYWHERE, _AFRESH, _DRY = slice(14), slice(14, None, 4), slice(15, None, 4), slice(18, None)
_DRY_POWER = 1.6
_FEWEST_ROUNDS = 8  # by then there are the most states
_TABLE = np.linspace(0, 1, 11)  # how full, at the states that the table of values is read from
_YEARS_OF_INFLOW = 10  # the most that a reservoir without a real limit is taken to gain
_NEGLIGIBLE = 1e-5  # a yearly cost


class Trained(NamedTuple):
    cuts: CycleCuts
    points: Array
    summary: dict[str, Any]


def fullest(horizon: Horizon) -> Array:
    """[month - 1, reservoir]"""
    basin = horizon.basin
    most = np.maximum(basin.initial_storage, basin.lowest_minimum) + 12 * _YEARS_OF_INFLOW * horizon.scales.usual_flow
    return np.array([np.clip(most, limits.storage_min, limits.storage_max) for limits in basin.usual_months()])


class _Box:
    """The states that can occur after each month, as [month - 1, state]."""

    def __init__(self, horizon: Horizon) -> None:
        basin, lattice, months = horizon.basin, horizon.lattice, range(1, 13)
        yearly = basin.yearly_quota_demand
        limit = np.minimum(basin.limits(1).quota_limit, 2 * yearly)
        spent = np.array([yearly - _demand_to_come(horizon, month) for month in months])
        memory, allowance = np.array([lattice.mean_memory(month) for month in months]), np.tile(limit, (12, 1))
        carried = np.minimum(basin.carry_cap, basin.carry_share * limit)
        lowest = [limits.storage_min for limits in basin.usual_months()]
        self.low = np.hstack([lowest, np.maximum(limit - spent, 0), allowance, memory]) / horizon.state_unit
        self.high = np.hstack([fullest(horizon), allowance + carried, allowance, memory]) / horizon.state_unit
        on_schedule = limit * (1 - spent / np.maximum(yearly, 1e-300))
        self.usual = (
            np.hstack([np.tile(basin.initial_storage, (12, 1)), on_schedule, allowance, memory]) / horizon.state_unit
        )
        self.usual = np.clip(self.usual, self.low, self.high)
        self._count, self._own = len(basin.reservoirs), horizon.own_state_size

    def scattered(self, index: int, like: Array, rng: np.random.Generator) -> Array:
        """Any storage, the reservoirs more or less alike, with the rest of the states `like`."""
        shares = rng.random((len(like), 1)) + rng.normal(0, 0.25, (len(like), self._own))
        shares[:, self._count :] = rng.random((len(like), self._own - self._count))
        states = self.low[index, : self._own] + shares.clip(0, 1) * (self.high - self.low)[index, : self._own]
        states[::2, self._count :] = like[::2, self._count : self._own]
        return np.hstack([states, like[:, self._own :]])

    def table(self, index: int) -> Array:
        """All reservoirs equally full, from empty to full. Then the quotas, from least left to most."""
        count, spread = self._count, self.low[index] + _TABLE[:, None] * (self.high - self.low)[index]
        water, quota = np.tile(self.usual[index], (2, len(_TABLE), 1))
        water[:, :count], quota[:, count:] = spread[:, :count], spread[:, count:]
        return np.asarray(np.unique(np.concatenate([water, quota[::2]]), axis=0))

    def above_zero(self, cuts: CycleCuts, december: Array) -> CycleCuts:
        """All moved alike, so that December's nowhere fall below zero, as costs never do. Nor then do the others."""
        slopes, memories = cuts[11][..., 1:], 3 * december[:, self._own :]
        high = np.concatenate([self.high[11, : self._own], np.abs(memories).max(axis=0)])
        low = np.concatenate([np.zeros(self._own), memories.min(axis=0, initial=0)])
        lowest = (cuts[11][..., 0] + np.minimum(slopes * low, slopes * high).sum(axis=2)).max(axis=1).min()
        return [np.concatenate([each[..., :1] - lowest, each[..., 1:]], axis=2) for each in cuts]


def _demand_to_come(horizon: Horizon, month: int) -> list[float]:
    basin = horizon.basin
    return [basin.quota_demand(quota, month % 12 + 1, left - 1) for quota, left in enumerate(basin.months_left(month))]


def train_cycle(horizon: Horizon, tolerance: float, sweeps: int, workers: Workers) -> Trained:
    rng, box = np.random.default_rng(0), _Box(horizon)
    size = len(horizon.state_unit)
    cuts: CycleCuts = [np.zeros((horizon.lattice.nodes(month), 1, size + 1)) for month in range(1, 13)]
    cycle, fallbacks, history = Cycle(horizon, horizon.operating_points), 0, list[list[float]]()
    starts = Paths(box.scattered(11, np.tile(box.usual[11], (_PATHS, 1)), rng), np.zeros(_PATHS, int), np.zeros(0))
    walk, done, converged = cycle.walk(cuts, starts._replace(draws=_draws(rng, 1))), 0, False
    kept = [np.zeros((0, size))] * 12
    while done < sweeps and not converged:
        count, earlier = min(int(_FIRST_STATES * _GROWTH ** len(history)), _MOST_STATES), (cycle, cuts)
        if len(history) > 1 and horizon.basin.head_factors:
            fallbacks += cycle.fallbacks
            cycle = Cycle(horizon, (cycle.points + _mean_points(walk)) / 2)
        kept = [_more_states(old, walk, index, count, box, rng) for index, old in enumerate(kept)]
        states = [_with_table(each, index, box, len(horizon.basin.reservoirs)) for index, each in enumerate(kept)]
        round_ = range(done, min(done + _SWEEPS[min(len(history), len(_SWEEPS) - 1)], sweeps))
        with workers.progress_bar(f"training round {len(history) + 1}", len(round_)) as advance:
            for _ in round_:
                cuts = box.above_zero(cycle.sweep(cuts, states, workers), states[11])
                advance(1)
        done = round_.stop
        paths = Paths(walk.states[-1].copy(), walk.nodes[-1], _draws(rng, _YEARS))
        paths.state[_ANYWHERE] = box.scattered(11, paths.state[_ANYWHERE], rng)
        paths.state[_AFRESH if history else _ORDINARY] = box.usual[11]
        walk, before = workers([partial(cycle.walk, each, paths) for each in (cuts, earlier[1])])
        gain, margin = _gain(horizon, cuts, walk, before)
        history.append([done, gain])
        converged = len(history) >= _FEWEST_ROUNDS and gain <= tolerance + margin
    stopped = (
        f"after {done} sweeps, the last round lowered the simulated cost by {gain:.2%} ± {margin:.2%}, "
        f"which is not clearly more than the tolerance of {100 * tolerance:g}%"
    )
    if not converged:
        stopped = f"the limit of {sweeps} sweeps was reached "
        if gain > tolerance + margin:
            stopped += f"while the last round still saved {gain / (1 + gain):.2%}"
        else:
            stopped += f"before the {_FEWEST_ROUNDS} rounds that the test needs"
    summary = {
        "converged": converged,
        "stopped": stopped,
        "fallbacks": fallbacks + cycle.fallbacks,
        "history": [history],
    }
    return Trained(cuts, cycle.points, summary)


def _draws(rng: np.random.Generator, years: int) -> Array:
    draws = rng.random((12 * years, _PATHS))
    draws[:, _DRY] **= _DRY_POWER
    return draws


def _more_states(old: Array, walk: Walk, index: int, count: int, box: _Box, rng: np.random.Generator) -> Array:
    """The newest `count`, some of them anywhere. Most stay, or the policy would change with the draw alone."""
    visited = np.concatenate(walk.states[index::12])
    new = visited[rng.permutation(len(visited))[: max(count - len(old), int(_RENEWED * count))]]
    anywhere = int(_SCATTERED * len(new)) if len(old) else len(new)
    new[:anywhere] = box.scattered(index, new[:anywhere], rng)
    return np.concatenate([old, new])[-count:]


def _with_table(states: Array, index: int, box: _Box, reservoirs: int) -> Array:
    states = np.concatenate([box.table(index), states])
    return np.asarray(states[np.argsort(states[:, :reservoirs].sum(axis=1), kind="stable")])  # neighbours solve faster


def _mean_points(walk: Walk) -> Array:
    return np.asarray(
        walk.points[:, _ORDINARY].reshape(-1, 12, _ORDINARY.stop, *walk.points.shape[2:]).mean(axis=(0, 2))
    )


def _gain(horizon: Horizon, cuts: CycleCuts, walk: Walk, before: Walk) -> tuple[float, float]:
    """The share of the cost that the new cuts save on the same paths, the end states valued alike, ± at 95%."""
    weights = horizon.basin.discount ** np.arange(len(walk.costs) + 1)

    def total(each: Walk) -> Array:
        ends = heights(cuts[11], each.states[-1]).max(axis=1)[each.nodes[-1], np.arange(_PATHS)]
        return np.asarray(weights[:-1] @ each.costs + weights[-1] * ends)

    saved, cost = total(before) - total(walk), max((weights[:-1] @ walk.costs).mean(), _YEARS * _NEGLIGIBLE)
    return float(saved.mean() / cost), float(2 * saved.std(ddof=1) / np.sqrt(_PATHS) / cost)
