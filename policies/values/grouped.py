"""The course of the year that repeats, for a system with more lakes than a few hundred cuts can describe.

It starts with all lakes as one group. A round does this:

1. Learn from the last walk of the real system how each lake counts (groups.py), and perhaps split a group.
2. Make the equivalent system from new probes (equivalent.py), and fit its leak.
3. Train the equivalent system's cycle, which is cheap.
4. Walk the real system on those cuts, always on the same paths, and measure what that costs.

The equivalent system is no relaxation of the real one, so its cuts' rise estimates the best cost, but is no bound.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from policies.sddp.cost_to_go import CostToGo
from policies.sddp.passes import Graph, Walk
from policies.sddp.trainer import Course, Round, Stopping, train
from policies.values.chain import Chain, StateRange
from policies.values.cycle import Cycle, CycleCourse, Effort, last_years, yearly_gap
from policies.values.equivalent import Equivalent, Probes
from policies.values.groups import LakeGroups, Seen
from policies.values.paths import Paths
from scenarios.arrays import Array
from scenarios.inflows.choice import Weighing
from simulator.run.contract import Workers
from simulator.run.state import counted

_EFFORT = Effort(300, Paths(96))  # on the equivalent system
_LATER_ROUNDS = 3  # of its cycle, once that has all its states
_PATHS, _YEARS, _YEARS_MEASURED, _YEARS_FOR_THE_LEAK = 32, 10, 4, 2  # of the real system's walk
_LADDER = np.append(0, np.geomspace(3e-4, 1.5, 29))  # prices of some probes, as shares of the most that water earns
_PROBES_AS_VISITED = 50  # for each group, at the cuts' own states and prices
_SCATTER = 0.7  # of the logarithm of the ladder's prices, by which groups and quotas differ
_LARGEST_LEAK = 0.05  # of all the room, in a month
_FIRST_SPLIT = 3  # round: before it, the lakes' shares explain most of what a split would


@dataclass(frozen=True)
class Grouped:
    groups: LakeGroups
    probes: Probes
    cycle: Cycle  # of the equivalent system
    points: Array
    walk: Walk  # of the real one
    may_split: bool = True
    fallbacks: int = 0


@dataclass(frozen=True, eq=False)
class GroupedCourse(Course[Grouped | None]):
    chain: Chain
    seed: int
    workers: Workers

    def restored(self, data: dict[str, Any]) -> Grouped:
        parts: dict[str, Any] = {"groups": LakeGroups(**data["groups"]), "probes": Probes(**data["probes"])}
        parts |= {"cycle": Cycle(**data["cycle"]), "walk": Walk(*data["walk"])}
        return Grouped(**data | parts)

    def equivalent(self, progress: Grouped) -> Equivalent:
        return Equivalent(self.chain.at_points(progress.points), progress.groups, progress.probes, self.workers)

    def next_round(self, progress: Grouped | None, number: int, most_iterations: int) -> Round[Grouped | None]:
        if progress is None:
            basin = self.chain.horizon.basin
            groups = LakeGroups.single(Weighing.of(basin).weights[basin.lakes])
            return self._fitted(groups, None, number, most_iterations)
        seen = self._seen(progress.walk)
        groups = progress.groups.learnt(seen)
        whole = self._fitted(groups, progress, number, most_iterations)
        assert whole.progress
        finer = groups.split(seen) if progress.may_split and number >= _FIRST_SPLIT else None
        if finer is None or whole.iterations >= most_iterations:
            return whole
        split = self._fitted(finer, progress, number, most_iterations - whole.iterations)
        if self._savings(split, whole).mean() > 0:
            return split
        return replace(whole, progress=replace(whole.progress, may_split=False))

    def is_worse(self, new: Round[Grouped | None], best: Round[Grouped | None]) -> bool:
        savings = self._savings(new, best)
        return bool(savings.mean() + savings.std() / np.sqrt(len(savings)) < 0)

    def _savings(self, new: Round[Grouped | None], old: Round[Grouped | None]) -> Array:
        """On each path. The end states of both are valued by the cuts of each, and the two results are averaged."""
        assert new.progress and old.progress
        weights = self.chain.horizon.basin.discount ** np.arange(12 * _YEARS + 1)
        saved = weights[:-1] @ (old.progress.walk.costs - new.progress.walk.costs)
        for judge in (new.progress, old.progress):
            equivalent, cuts = self.equivalent(judge), CostToGo(judge.cycle.cuts[0])
            ends = [
                (self._grouped(equivalent, 0, w.states[-1]), w.nodes[-1])
                for w in (old.progress.walk, new.progress.walk)
            ]
            saved += weights[-1] * (cuts.value(*ends[0]) - cuts.value(*ends[1])) / 2
        return np.asarray(saved)

    def _fitted(self, groups: LakeGroups, last: Grouped | None, number: int, most_sweeps: int) -> Round[Grouped | None]:
        rng, first = np.random.default_rng([self.seed, 5, number]), self.chain.timeline.settles
        real = (
            self.chain.at_points(self.chain.at_points(last.points).points_after(last.walk, slice(None)))
            if last
            else self.chain
        )
        equivalent = Equivalent(real, groups, None)
        cycle = self._regrouped(last, equivalent) if last else None
        equivalent = Equivalent(real, groups, self._probes(equivalent, cycle, last, rng), self.workers)
        if last and cycle:
            equivalent = equivalent.with_leak(self._leak(equivalent, cycle.cuts, last.walk))
        course = CycleCourse(equivalent, self.seed, None, _EFFORT)
        start = cycle if cycle and cycle.rounds else course.start(cycle.cuts if cycle else None)
        rounds = max(_EFFORT.rounds_to_full - start.rounds, _LATER_ROUNDS)
        trained = train(course, lambda: start, Stopping(0.0, most_sweeps, rounds, rounds))
        cycle = trained.latest

        executing, cuts = Chain(real.horizon, real.points, groups), self._in_lakes(equivalent, cycle.cuts)
        usual, draws = (
            StateRange(real, first - 1).usual,
            np.random.default_rng([self.seed, 6]).random((12 * _YEARS, _PATHS)),
        )
        walk = executing.walk(first, cuts, None, (np.tile(usual, (_PATHS, 1)), np.zeros(_PATHS, int)), draws)
        graph, by_month = executing.graph(first, cuts, None, self.workers), []
        for month, (states, nodes) in enumerate(_visits(walk, _YEARS_MEASURED)):
            stored = graph.cuts[month].value(self._counted(executing, month, states), nodes)
            by_month.append(np.reshape([graph.values_anew(month, states, nodes) - stored, stored], (2, -1, _PATHS)))
        gap = yearly_gap(*np.swapaxes(by_month, 0, 1), rise=cycle.rise, discount=graph.discount)
        assert equivalent.probes
        fallbacks = graph.fallbacks + (last.fallbacks if last else 0)
        grouped = Grouped(groups, equivalent.probes, cycle, real.points, walk, not last or last.may_split, fallbacks)
        return Round(grouped, gap, trained.history[-1][0])

    def _step_before(self, month: int) -> int:
        """Of a month of the cycle, counted from 0."""
        return self.chain.timeline.settles + (month - 1) % 12

    def _by_calendar(self, by_month: list[Any]) -> list[Any]:
        """From the order of the cycle to that from January on."""
        return [by_month[self.chain.horizon.basin.step_of(month)] for month in range(1, 13)]

    def _in_lakes(self, equivalent: Equivalent, cuts: list[Array]) -> list[Array]:
        horizon, own = self.chain.horizon, equivalent.layout
        moved = [
            equivalent.in_lakes(self._step_before(at), horizon.unscaled(each, own)) for at, each in enumerate(cuts)
        ]
        return [horizon.scaled(each, self.chain.layout) for each in moved]

    def _counted(self, executing: Chain, month: int, states: Array) -> Array:
        parts, counting = (
            self.chain.layout.split(states * self.chain.layout.unit),
            executing.counting(self._step_before(month)),
        )
        assert counting is not None
        return self.chain.layout.pack(**parts | {"storage": counted(parts["storage"], counting)})

    def _grouped(self, equivalent: Equivalent, month: int, states: Array) -> Array:
        """Real states before a month of the cycle, as states of the equivalent system."""
        step, parts = self._step_before(month), self.chain.layout.split(states * self.chain.layout.unit)
        sums = equivalent.lakes.sums(self.chain.timeline.month(step), *self.chain.lake_range(step), parts["storage"])
        return equivalent.layout.pack(**parts | {"storage": sums})

    def _seen(self, walk: Walk) -> list[Seen]:
        layout, seen = self.chain.layout, []
        for month in range(12):  # what is after it is before the next. The first year still shows the start
            (low, high), steps = (
                self.chain.lake_range(self._step_before(month + 1)),
                slice(13 + month, len(walk.costs), 12),
            )
            storage = layout.split(np.concatenate(walk.states[steps]) * layout.unit)["storage"]
            worth = layout.split(-np.concatenate(walk.slopes[steps]) / layout.unit)["storage"]
            seen.append(Seen(low, np.maximum(high - low, 1e-9 * layout.units["storage"]), storage, worth))
        return self._by_calendar(seen)

    def _regrouped(self, last: Grouped, new: Equivalent) -> Cycle:
        """The last round's cycle. After a split, both parts have the old group's slopes, and states start anew."""
        old, horizon = self.equivalent(last), self.chain.horizon
        if len(new.lakes.members) == len(old.lakes.members):
            return replace(last.cycle, points=new.points, next_points=new.points)
        parent, cuts = old.lakes.group[new.lakes.members.argmax(axis=1)], []
        for each in (horizon.unscaled(own, old.layout) for own in last.cycle.cuts):
            slopes = old.layout.split(each[..., 1:])["storage"][..., parent]
            cuts.append(horizon.scaled(new.layout.cuts_from(old.layout, each, storage=slopes), new.layout))
        return replace(last.cycle, cuts=cuts, rounds=0)

    def _probes(
        self, equivalent: Equivalent, cycle: Cycle | None, last: Grouped | None, rng: np.random.Generator
    ) -> Probes:
        """Some have the prices of a ladder, at states with about that price. The others are as the cuts give them."""
        layout, horizon, states, prices = equivalent.layout, self.chain.horizon, [], []
        ceilings, count = horizon.scales.ceilings, _PROBES_AS_VISITED * len(equivalent.lakes.members)
        dearest = float((ceilings.water[horizon.basin.lakes] / equivalent.lakes.weight).max())
        ladder = _LADDER[:, None] * layout.join(storage=dearest, quota_left=min(ceilings.quota, ceilings.water.max()))
        if np.count_nonzero(ladder[-1]) > 1:
            ladder = np.vstack([ladder, *(ladder * rng.lognormal(0, _SCATTER, ladder.shape) for _ in range(2))])
        for month in range(12):
            within = StateRange(equivalent, self._step_before(month))
            if not (cycle and last):
                own = within.scattered(np.tile(within.usual, (2 * len(ladder), 1)), rng)
                states.append(own * layout.unit), prices.append(np.tile(ladder, (2, 1)))  # type: ignore[func-returns-value]
                continue
            known = (
                cycle.states[month]
                if cycle.rounds
                else self._grouped(equivalent, month, last_years(last.walk.states, 8)[month])
            )
            cuts = horizon.unscaled(cycle.cuts[(month + 1) % 12].mean(axis=0), layout)
            slopes = cuts[(cuts[:, 0] + (known * layout.unit) @ cuts[:, 1:].T).argmax(axis=1), 1:]
            asked = np.maximum(-slopes, 0) * (ladder[-1] > 0)
            levels = (
                np.log(layout.split(each)["storage"].mean(axis=1) + _LADDER[1] * dearest) for each in (asked, ladder)
            )
            nearest = np.abs(np.subtract.outer(*levels) + rng.normal(0, 0.3, (len(known), len(ladder)))).argmin(axis=0)
            drawn = rng.integers(len(known), size=count)
            states.append(known[np.append(nearest, drawn)] * layout.unit)
            prices.append(np.vstack([ladder, asked[drawn]]))
        orders = [np.argsort(each.sum(axis=1), kind="stable") for each in prices]  # neighbours solve faster
        states, prices = (
            [each[order] for each, order in zip(by_month, orders, strict=True)] for by_month in (states, prices)
        )
        return Probes(np.array(self._by_calendar(states)), np.array(self._by_calendar(prices)), np.zeros((12, 2)))

    def _leak(self, equivalent: Equivalent, cuts: list[Array], walk: Walk) -> Array:
        """By least squares: the water whose worth makes up what a real month costs beyond the equivalent one."""
        first, horizon, layout, leaks = self.chain.timeline.settles, self.chain.horizon, equivalent.layout, []
        executing = Chain(horizon, equivalent.points, equivalent.lakes)
        real: Graph = executing.graph(first, self._in_lakes(equivalent, cuts), None, self.workers)
        plain = equivalent.graph(first, cuts, None, None)
        for month, (states, nodes) in enumerate(_visits(walk, _YEARS_FOR_THE_LEAK, every=3)):
            grouped, within = self._grouped(equivalent, month, states), StateRange(equivalent, self._step_before(month))
            new, each = plain.cuts_at(month, grouped), np.arange(len(states))
            beyond = real.values_anew(month, states, nodes) - new.values[nodes, each]
            price = np.maximum(layout.split(-new.cuts[nodes, each, 1:] / layout.unit)["storage"].mean(axis=1), 1e-300)
            total, low, high = (
                layout.split(z * layout.unit)["storage"].sum(axis=-1) for z in (grouped, within.low, within.high)
            )
            leaks.append(_line_through(total, beyond / price, np.minimum(price, 2 * price.mean()), low, high))
        return np.array(self._by_calendar(leaks))


def _visits(walk: Walk, years: int, every: int = 1) -> list[tuple[Array, Array]]:
    """For each month, the states and nodes before it in the last years, or in every so many of them."""
    steps = [-13 + month - 12 * every * np.arange(years) for month in range(12)]
    return [(np.concatenate(walk.states[own]), np.concatenate(walk.nodes[own])) for own in steps]


def _line_through(storage: Array, leak: Array, weights: Array, low: float, high: float) -> tuple[float, float]:
    """A constant and a slope, by weighted least squares. Neither end of the line may be far from zero."""
    most = _LARGEST_LEAK * (high - low)
    weights, leak = weights / weights.sum(), leak.clip(-2 * most, 2 * most)
    centre, mean = weights @ storage, weights @ leak
    spread = weights @ (storage - centre) ** 2 + (0.1 * (high - low)) ** 2  # which shrinks a slope that little supports
    slope = np.clip(weights @ ((storage - centre) * leak) / max(spread, 1e-300), -_LARGEST_LEAK, _LARGEST_LEAK)
    return float(np.clip(mean, -most, most) - slope * centre), float(slope)
