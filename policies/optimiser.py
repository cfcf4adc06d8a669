"""The planners' own programs, for a policy that brings its own worth of water or its own inflow paths."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from policies.sddp.gap import NEGLIGIBLE
from policies.sddp.passes import whole_pass
from policies.sddp.tree import Layer
from policies.window.horizon import Horizon
from policies.window.window import Window
from policies.window.windows import Windows
from scenarios.arrays import Array
from scenarios.cache import Cache
from scenarios.errors import suggest
from scenarios.inflows.paths import whole
from simulator.run.contract import Setting
from simulator.run.decision import Decision, by_groups, only_run
from simulator.run.observation import Observation, Observations
from simulator.run.timeline import Timeline
from simulator.run.water_values import MonthValues, WaterValues

Prices = Mapping[str, ArrayLike] | ArrayLike | None
CutsLike = Sequence[Mapping[str, Any]] | ArrayLike | None
_TOLERANCE, _MOST_PASSES = 1e-6, 200  # of a plan on paths


class Optimiser:
    """Finds the best decision for a month, with the program that the built-in planners use. Make one in `prepare`.

    Args:
        setting: The one that `prepare` was given.
    """

    def __init__(self, setting: Setting) -> None:
        self._basin, timeline = setting.basin, Timeline(setting.basin, None, setting.months)
        self._on_targets = plain = Horizon(timeline, setting.belief.lattice(persistence=False), 1)
        # Programs are built on one plain price, which each call then replaces.
        cut = np.append(
            0.0, np.repeat([-plain.scales.usual_price, 0.0], [len(self._basin.lakes), len(self._basin.quotas)])
        )
        steps = range(timeline.settles + timeline.year)
        months = [MonthValues(cut[None, None], timeline.quota_limit(step), timeline.ample(step)) for step in steps]
        values = WaterValues(timeline, plain.lattice, months, plain.operating_points, np.zeros(0), None)
        self._on_worth = replace(plain, values=values, like=plain)
        self._months = Windows(self._on_worth)
        self._windows: Cache[Window] = Cache()

    def __deepcopy__(self, memo: Any) -> "Optimiser":
        return self  # no call leaves a trace in another's answer

    def best_month(
        self, now: Observation | Observations, *, water: Prices = None, quota: Prices = None, cuts: CutsLike = None
    ) -> Decision:
        """The decision for which this month's cost, less the worth of what is left, is least.

        That worth is the next month's, and so is discounted by one.

        Args:
            now: The Observation, or Observations, that the policy was given.
            water: The worth of a unit left in each reservoir, by name or as an array, or one number for all. For
                Observations, each run may have its own. A name that is left out has none.
            quota: Likewise, of a unit left of each quota.
            cuts: In place of prices, a worth that is the lowest of some planes. Each is a dict with `constant`, `water`
                and `quota`, or a row of a constant, each reservoir's price and each quota's.
        """
        if isinstance(now, Observation):
            return only_run(self.best_month(Observations.of(now), water=water, quota=quota, cuts=cuts))
        worth = self._worth(water, quota, cuts, len(now))
        risks = self._on_worth.risks(now)

        def decide(some: Observations, key: Array) -> Decision:
            window = self._months.get(self._on_worth.window_data(some, key[: risks.shape[1]] > 0))
            window.first_month(0)  # whose solves start from the optima under the plain price
            with self._ending_on(window, key[risks.shape[1] :].reshape(worth.shape[1:])):
                return window.decide_all(some)

        return by_groups(now, np.hstack([risks, worth.reshape(len(now), -1)]), decide)

    def best_on_paths(
        self,
        now: Observation,
        paths: ArrayLike,
        chances: ArrayLike | None = None,
        *,
        water: Prices = None,
        quota: Prices = None,
        cuts: CutsLike = None,
    ) -> Decision:
        """The decision for this month with the least expected cost, if the later months go as one of these paths.

        From next month on the plan knows which path it is on, so it hedges less than nsddp does.

        Args:
            now: The Observation that the policy was given.
            paths: As [path, month, column], or one as [month, column], as `setting.belief.onward` gives them. Their
                first month is this one, for which `now` counts. Columns that they lack are at their means. Of later
                outages, they count only for the unit that planners branch on, and all others count by their rates.
            chances: Of each path. By default equal.
            water: The worth of what is left after the paths' last month, as for `best_month`. Without any worth, the
                plan aims at the case's targets.
            quota: Likewise.
            cuts: Likewise.
        """
        layer, is_valued = self._fan(now, paths, chances), not (water is None and quota is None and cuts is None)
        horizon = (self._on_worth if is_valued else self._on_targets).with_months(1 + layer.months, (None,))
        is_losing = (layer.offset.reshape(-1, len(now.inflow)) < 0).any(axis=0)
        window_data = horizon.window_data(now, horizon.risks(now) | is_losing)
        window = self._windows.get(window_data, lambda: Window(horizon, window_data)).on_tree([layer])
        with self._ending_on(window, self._worth(water, quota, cuts, 1)[0]) if is_valued else nullcontext():
            return _solved(window, now)

    def _fan(self, now: Observation, paths: ArrayLike, chances: ArrayLike | None) -> Layer:
        basin, given, sites = self._basin, np.array(paths, float, ndmin=3), len(self._basin.reservoirs)
        if given.ndim == 3 and given.shape[2] == len(basin.stated_reservoirs):  # no inflow enters a reach of the river
            given = np.pad(given, [(0, 0), (0, 0), (0, sites - given.shape[2])])
        is_shaped = given.ndim == 3 and len(given) and given.shape[1] > 1
        if not (is_shaped and sites <= given.shape[2] <= sites + len(basin.exogenous) and np.isfinite(given).all()):
            columns = ", ".join(item.name for item in basin.stated_reservoirs)
            raise ValueError(
                f"paths must be [path, month, column], with two months or more and a number for each of {columns}"
            )
        weights = np.ones(len(given)) if chances is None else np.asarray(chances, float)
        if weights.shape != (len(given),) or not (weights.min() >= 0 and 0 < weights.sum() < np.inf):
            raise ValueError(f"chances needs {len(given)} numbers of 0 or more, one for each path")
        later = whole(basin, given, now.period)[:, 1:]
        inflows, exogenous, _ = (
            each.reshape(len(later), -1) for each in np.split(later, [sites, sites + basin.exogenous.branching], axis=2)
        )
        no_memory, one_node = np.zeros((*inflows.shape, 0)), np.zeros(len(later), int)
        return Layer(
            months=later.shape[1],
            offset=inflows,
            gain=no_memory,
            exogenous=exogenous,
            probabilities=weights[None] / weights.sum(),
            levels=np.ones((1, 1)),
            node_after=one_node,
        )

    def _worth(self, water: Prices, quota: Prices, cuts: CutsLike, runs: int) -> Array:
        """Returns the cuts as [run, cut], each a constant and then a price for each reservoir and each quota."""
        basin = self._basin

        def plane(constant: ArrayLike = 0.0, water: Prices = None, quota: Prices = None) -> Array:
            prices = _by_name(water, basin.reservoirs, runs, "water"), _by_name(quota, basin.quotas, runs, "quota")
            if isinstance(water, Mapping):  # what is on its way is worth what it will be where it arrives
                for index in np.flatnonzero(basin.is_reach):
                    prices[0][:, index] = (prices[0] * basin.routing[:, index]).sum(axis=1)
            return np.column_stack([np.broadcast_to(constant, runs), *prices])

        if cuts is None:
            worth = plane(0.0, water, quota)[:, None]
        elif water is not None or quota is not None:
            raise ValueError("give prices or cuts, and not both")
        elif isinstance(cuts, Sequence) and len(cuts) and isinstance(cuts[0], Mapping):
            worth = np.stack([plane(**each) for each in cuts], axis=1)  # type: ignore[arg-type]
        else:
            worth = np.repeat(np.array(cuts, float, ndmin=2)[None], runs, axis=0)
        if worth.shape[2:] != (size := 1 + len(basin.reservoirs) + len(basin.quotas),) or not np.isfinite(worth).all():
            raise ValueError(
                f"each cut needs {size} finite numbers: a constant, then a price for each reservoir and quota"
            )
        return worth

    @contextmanager
    def _ending_on(self, window: Window, worth: Array) -> Iterator[None]:
        """A cost to go is minus a worth. It is counted from its value at the initial storage, to keep it small."""
        assert window.end_cuts
        horizon, basin = window.horizon, self._basin
        water, quota = np.hsplit(-worth[:, 1:], [len(basin.reservoirs)])
        cuts = np.column_stack([-worth[:, 0], horizon.layout.join(storage=water[:, basin.lakes], quota_left=quota)])
        cuts[:, 0] -= (cuts[:, 0] + water @ basin.initial_storage).max()
        plain = window.end_cuts.arrays()
        window.end_cuts.assign([horizon.scaled(cuts, horizon.layout)])
        try:
            yield
        finally:  # as later months find their starts through this one
            window.end_cuts.assign(plain)


def _solved(window: Window, now: Observation) -> Decision:
    """Solves by Benders' decomposition: the first month against cuts from all paths, until they hold at its own
    answer.
    """
    parameters, node = window.start(now)
    for _ in range(_MOST_PASSES):
        first = window.first_step(parameters[None], node)
        cost = first.cost.item() + whole_pass(window.graph, first.states, node).item()
        if cost - first.bound.item() <= _TOLERANCE * abs(cost) + NEGLIGIBLE:
            break
    return window.decide(now)


def _by_name(prices: Prices, names: Sequence[str], runs: int, what: str) -> Array:
    """Returns the prices as [run, name]."""
    table = np.zeros((runs, len(names)))
    if not isinstance(prices, Mapping):
        try:
            table[:] = 0.0 if prices is None else prices
        except ValueError:
            raise ValueError(f"{what} needs {len(names)} prices, or a dict by name: {', '.join(names)}") from None
        return table
    for name, price in prices.items():
        if name not in names:
            raise ValueError(f"{what} has no '{name}'. {suggest(name, names)}")
        table[:, names.index(name)] = price
    return table
