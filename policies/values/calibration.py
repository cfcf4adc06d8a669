"""Fits an equivalent system to the real one: where to probe its months, and how much water they leak.

Months are those of the year that repeats, counted from 0, and lists hold what is before each.
"""

from functools import partial

import numpy as np

from policies.sddp.cost_to_go import CostToGo
from policies.sddp.passes import ForwardSimulation
from policies.sddp.stage import Stage
from policies.values.chain import StateRange
from policies.values.cycle import last_years
from policies.values.equivalent import Equivalent, Probes
from scenarios.arrays import Array
from simulator.run.contract import Workers

_LADDER = np.append(0, np.geomspace(3e-4, 1.5, 29))  # prices of some probes, as shares of the most that water earns
_AS_SIMULATED, _MOST_AS_SIMULATED = 50, 500  # probes at the cuts' own states and prices. Several prices need far more
_SCATTER = 0.7  # of the logarithm of the ladder's prices, by which groups and quotas differ
_BLUR = 0.3  # likewise, so that neighbouring prices do not all get the same state
_YEARS_FOR_THE_LEAK = 6  # the last of a forward simulation
_LARGEST_LEAK = 0.05  # of all the room, in a month
_NARROW = 0.1  # of all the room: storages that differ by less say little of the leak's slope


def first_probes(equivalent: Equivalent, rng: np.random.Generator) -> Probes:
    """A ladder of prices, twice, at any storage."""
    prices, states = np.tile(_ladder(equivalent, rng), (2, 1)), []
    for month in range(equivalent.year):
        within = StateRange(equivalent, equivalent.step_before(month))
        states.append(within.scattered(np.tile(within.usual, (len(prices), 1)), rng))
    return _probes(equivalent, states, [prices] * equivalent.year)


def probes_at(equivalent: Equivalent, cuts: list[Array], known: list[Array], rng: np.random.Generator) -> Probes:
    """Chooses probes among `known` states: for each price of the ladder one with about that price, and others with
    their own prices.
    """
    layout, ladder, states, prices = equivalent.layout, _ladder(equivalent, rng), [], []

    def level(each: Array) -> Array:
        return np.asarray(np.log(layout.split(each + ladder[1] + 1e-300)["storage"].mean(axis=1)))

    for month, own in enumerate(known):
        after = cuts[(month + 1) % len(cuts)].mean(axis=0)
        highest = equivalent.horizon.unscaled(after[(after[:, 0] + own @ after[:, 1:].T).argmax(axis=1)], layout)
        asked = np.maximum(-highest[:, 1:], 0) * (ladder[-1] > 0)
        apart = np.subtract.outer(level(asked), level(ladder)) + rng.normal(0, _BLUR, (len(own), len(ladder)))
        groups = int(np.count_nonzero(ladder[-1]))
        drawn = rng.integers(len(own), size=min(_AS_SIMULATED * groups**3, _MOST_AS_SIMULATED))
        asked = asked[drawn]
        asked *= (
            rng.lognormal(0, _BLUR, asked.shape) if np.count_nonzero(ladder[-1]) > 1 else 1
        )  # as the branches move them
        states.append(own[np.append(np.abs(apart).argmin(axis=0), drawn)])
        prices.append(np.vstack([ladder, asked]))
    return _probes(equivalent, states, prices)


def _ladder(equivalent: Equivalent, rng: np.random.Generator) -> Array:
    penalty_bounds, lakes = equivalent.horizon.scales.penalty_bounds, equivalent.horizon.basin.lakes
    costliest = (penalty_bounds.water[lakes] / equivalent.lakes.weight).max()
    top = equivalent.layout.join(storage=costliest, quota_left=min(penalty_bounds.quota, penalty_bounds.water.max()))
    ladder = _LADDER[:, None] * top
    if np.count_nonzero(top) < 2:
        return np.asarray(ladder)
    return np.vstack([ladder, *(ladder * rng.lognormal(0, _SCATTER, ladder.shape) for _ in range(2))])


def _probes(equivalent: Equivalent, states: list[Array], prices: list[Array]) -> Probes:
    cheapest_first = np.argsort(np.sum(prices, axis=2), kind="stable")[..., None]  # neighbours solve faster

    def in_order(by_month: Array) -> Array:
        return np.array(equivalent.by_calendar(list(np.take_along_axis(by_month, cheapest_first, 1))))

    return Probes(
        in_order(np.array(states) * equivalent.layout.unit), in_order(np.array(prices)), np.zeros((len(states), 2))
    )


def fitted_leak(equivalent: Equivalent, cuts: list[Array], simulation: ForwardSimulation, workers: Workers) -> Array:
    """Returns the water whose worth makes up what a real month costs beyond the equivalent one, at trial points."""
    first, layout, leaks = equivalent.timeline.settles, equivalent.layout, []
    real = equivalent.executing().graph(first, equivalent.cycle_in_lakes(cuts), None, None)
    plain, by_step = (
        equivalent.graph(first, cuts, None, None),
        (simulation.states, simulation.nodes, simulation.branches),
    )
    by_month = list(zip(*(last_years(each, _YEARS_FOR_THE_LEAK, equivalent.year) for each in by_step), strict=True))
    real_values = workers(
        [
            partial(_values, real.stages[month], states, branches, real.after(month))
            for month, (states, _, branches) in enumerate(by_month)
        ]
    )
    for month, (states, nodes, branches) in enumerate(by_month):
        step = equivalent.step_before(month)
        grouped, within = equivalent.from_lakes(step, states), StateRange(equivalent, step)
        new, each = plain.cuts_at(month, grouped), np.arange(len(states))
        beyond = real_values[month] - _values(plain.stages[month], grouped, branches, plain.after(month))
        price = np.maximum(layout.split(-new.cuts[nodes, each, 1:] / layout.unit)["storage"].mean(axis=1), 1e-30)
        total, room = (layout.split(z * layout.unit)["storage"].sum(-1) for z in (grouped, within.high - within.low))
        leaks.append(_line_through(total, beyond / price, np.minimum(price, 2 * price.mean()), room))
    return np.array(equivalent.by_calendar(leaks))


def _values(stage: Stage, states: Array, branches: Array, later: CostToGo | None) -> Array:
    return stage.solve(states, branches, later).value


def _line_through(storage: Array, leak: Array, weights: Array, room: float) -> tuple[float, float]:
    """A constant and a slope, by weighted least squares."""
    most = _LARGEST_LEAK * room
    weights, leak = weights / weights.sum(), leak.clip(-2 * most, 2 * most)
    centre, mean = weights @ storage, weights @ leak
    spread = weights @ (storage - centre) ** 2 + (_NARROW * room) ** 2
    slope = np.clip(weights @ ((storage - centre) * leak) / max(spread, 1e-300), -_LARGEST_LEAK, _LARGEST_LEAK)
    return float(np.clip(mean, -most, most) - slope * centre), float(slope)
