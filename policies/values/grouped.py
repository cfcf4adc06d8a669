"""The training scheme of the year that repeats, for a system with more lakes than a few hundred cuts can describe.

It starts with all lakes as one group. A round does this:

1. Learn from the last simulation of the real system how each lake counts (groups.py), and perhaps split a group.
2. Make the equivalent system from new probes (equivalent.py), and fit its leak (calibration.py).
3. Train the equivalent system's cycle, which is cheap.
4. Simulate the real system on those cuts, always on the same paths, and measure what that costs.

The equivalent system is no relaxation of the real one, so its cuts' rise estimates the best cost, but is no bound.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from policies.sddp.cost_to_go import CostToGo
from policies.sddp.gap import Gap
from policies.sddp.passes import ForwardSimulation, forward
from policies.sddp.trainer import Round, Scheme, Stopping, train
from policies.values.calibration import first_probes, fitted_leak, probes_at
from policies.values.chain import Chain, StateRange
from policies.values.cycle import Cycle, CycleScheme, Effort, last_years, yearly_gap
from policies.values.equivalent import Equivalent, Probes
from policies.values.groups import LakeGroups, MonthSample
from policies.values.paths import ForwardPaths
from scenarios.arrays import Array
from scenarios.inflows.choice import Weighing
from simulator.run.contract import Workers

_EFFORT = Effort(300, ForwardPaths(96), sweeps=(8, 8, 6, 5, 4))  # on the equivalent system
_LATER_ROUNDS = 3  # of its cycle, once that has all its states
_PATHS, _YEARS, _YEARS_MEASURED = 32, 10, 7  # of the real system's forward simulation
_FIRST_SPLIT = 3  # round: before it, the lakes' shares explain most of what a split would


@dataclass(frozen=True)
class Grouped:
    groups: LakeGroups
    probes: Probes
    cycle: Cycle  # of the equivalent system
    points: Array
    simulation: ForwardSimulation  # of the real one
    may_split: bool = True
    fallbacks: int = 0


@dataclass(frozen=True, eq=False)
class GroupedScheme(Scheme[Grouped | None]):
    chain: Chain
    seed: int
    workers: Workers

    def restored(self, data: dict[str, Any]) -> Grouped:
        parts: dict[str, Any] = {"groups": LakeGroups(**data["groups"]), "probes": Probes(**data["probes"])}
        parts |= {"cycle": Cycle(**data["cycle"]), "simulation": ForwardSimulation(*data["simulation"])}
        return Grouped(**data | parts)

    def equivalent(self, progress: Grouped) -> Equivalent:
        return Equivalent(self.chain.at_points(progress.points), progress.groups, progress.probes, self.workers)

    def next_round(self, progress: Grouped | None, number: int, most_iterations: int) -> Round[Grouped | None]:
        if progress is None:
            basin = self.chain.horizon.basin
            groups = LakeGroups.single(Weighing.of(basin).weights[basin.lakes], self.chain.year)
            return self._fitted(groups, None, number, most_iterations)
        seen = self._seen(progress.simulation)
        groups = progress.groups.learnt(seen)
        whole = self._fitted(groups, progress, number, most_iterations)
        assert whole.progress
        finer = groups.split(seen) if progress.may_split and number >= _FIRST_SPLIT else None
        if finer is None or whole.iterations >= most_iterations:
            return whole
        split = self._fitted(finer, progress, number, most_iterations - whole.iterations)
        assert split.progress
        # Its first probes had the old group's prices, so it is judged after a second round.
        split = self._fitted(
            finer.learnt(self._seen(split.progress.simulation)), split.progress, number, split.iterations
        )
        if self._savings(split, whole).mean() > 0:
            return split
        return replace(whole, progress=replace(whole.progress, may_split=False))

    def is_worse(self, new: Round[Grouped | None], best: Round[Grouped | None]) -> bool:
        savings = self._savings(new, best)
        return bool(savings.mean() + savings.std() / np.sqrt(len(savings)) < 0)

    def _savings(self, new: Round[Grouped | None], old: Round[Grouped | None]) -> Array:
        """Returns the saving on each path.

        The end states of both are valued by the cuts of each, and the two results are averaged.
        """
        assert new.progress and old.progress
        weights = self.chain.horizon.basin.discount ** np.arange(self.chain.year * _YEARS + 1)
        saved = weights[:-1] @ (old.progress.simulation.costs - new.progress.simulation.costs)
        for judge in (new.progress, old.progress):
            equivalent, cuts = self.equivalent(judge), CostToGo(judge.cycle.cuts[0])
            old_end, new_end = (
                cuts.value(
                    equivalent.from_lakes(equivalent.step_before(0), simulation.states[-1]), simulation.nodes[-1]
                )
                for simulation in (old.progress.simulation, new.progress.simulation)
            )
            saved += weights[-1] * (old_end - new_end) / 2
        return np.asarray(saved)

    def _fitted(self, groups: LakeGroups, last: Grouped | None, number: int, most_sweeps: int) -> Round[Grouped | None]:
        """Steps 2 to 4, for these groups."""
        equivalent, cycle = self._calibrated(groups, last, np.random.default_rng([self.seed, 5, number]))
        scheme = CycleScheme(equivalent, self.seed, None, _EFFORT)
        start = cycle if cycle and cycle.rounds else scheme.start(cycle.cuts if cycle else None)
        rounds = max(_EFFORT.rounds_to_full - start.rounds, _LATER_ROUNDS)
        trained = train(scheme, lambda: start, Stopping(0.0, most_sweeps, rounds, rounds))
        simulation, gap, fallbacks = self._tried(equivalent, trained.latest)
        assert equivalent.probes
        grouped = Grouped(groups, equivalent.probes, trained.latest, equivalent.points, simulation, fallbacks=fallbacks)
        if last:
            grouped = replace(grouped, may_split=last.may_split, fallbacks=last.fallbacks + fallbacks)
        return Round(grouped, gap, trained.history[-1][0], is_converged=number >= _FIRST_SPLIT)

    def _calibrated(
        self, groups: LakeGroups, last: Grouped | None, rng: np.random.Generator
    ) -> tuple[Equivalent, Cycle | None]:
        """The equivalent system, and the last round's cycle for it to go on from."""
        if last is None:
            return Equivalent(
                self.chain, groups, first_probes(Equivalent(self.chain, groups, None), rng), self.workers
            ), None
        real = self.chain.at_points(self.chain.at_points(last.points).points_after(last.simulation, slice(None)))
        bare, old = Equivalent(real, groups, None), self.equivalent(last)
        cycle = replace(last.cycle, points=real.points, next_points=real.points)
        if len(groups.members) > len(old.lakes.members):
            trial_points = enumerate(last_years(last.simulation.states, _YEARS - 1, real.year))
            states = [bare.from_lakes(bare.step_before(month), own) for month, own in trial_points]
            cycle = replace(cycle, cuts=[_after_a_split(old, bare, own) for own in cycle.cuts], states=states, rounds=0)
        equivalent = Equivalent(real, groups, probes_at(bare, cycle.cuts, cycle.states, rng), self.workers)
        leak = fitted_leak(equivalent, cycle.cuts, last.simulation, self.workers)
        if cycle.rounds and last.probes.leak.any():  # a large leak makes for careful cuts, and those for a small one
            leak = (leak + last.probes.leak) / 2
        return equivalent.with_leak(leak), cycle

    def _tried(self, equivalent: Equivalent, cycle: Cycle) -> tuple[ForwardSimulation, Gap, int]:
        """Returns the real system's forward simulation on the cycle's cuts, the gap there, and the fallbacks.

        A Bellman residual needs all branches, and the simulation has solved one. So the equivalent system says how
        lucky that one was, as a control variate. Its errors add noise to the gap, but no bias.
        """
        real, cuts, first = equivalent.executing(), equivalent.cycle_in_lakes(cycle.cuts), self.chain.timeline.settles
        start = np.tile(StateRange(real, real.step_before(0)).usual, (_PATHS, 1)), np.zeros(_PATHS, int)
        draws = np.random.default_rng([self.seed, 6]).random((real.year * _YEARS, _PATHS))
        graph, plain = (
            real.graph(first, cuts, None, None, executed=True),
            equivalent.graph(first, cycle.cuts, None, None),
        )
        simulation, residuals, stored = forward(graph, *start, draws, watch=real.watched(first)), [], []
        by_step = simulation.states, simulation.nodes, simulation.branches, simulation.values
        by_month = zip(*(last_years(each, _YEARS_MEASURED, real.year) for each in by_step), strict=True)
        for month, (states, nodes, branches, values) in enumerate(by_month):
            step = real.step_before(month)
            stored.append(graph.cuts[month].value(real.counted(step, states), nodes))
            residuals.append(
                values - plain.luck(month, equivalent.from_lakes(step, states), nodes, branches) - stored[-1]
            )
        by_path = np.reshape([residuals, stored], (2, real.year, _YEARS_MEASURED, _PATHS))
        return simulation, yearly_gap(*by_path, rise=cycle.rise, discount=graph.discount), graph.fallbacks

    def _seen(self, simulation: ForwardSimulation) -> list[MonthSample]:
        """What is after a month is before the next.

        The forward simulation's first year is left out, as it still shows the start.
        """
        chain, layout, seen = self.chain, self.chain.layout, []
        for month in range(self.chain.year):
            (low, high), steps = (
                chain.lake_range(chain.step_before(month + 1)),
                slice(chain.year + 1 + month, self.chain.year * _YEARS, self.chain.year),
            )
            storage = layout.split(np.concatenate(simulation.states[steps]) * layout.unit)["storage"]
            worth = layout.split(-np.concatenate(simulation.slopes[steps]) / layout.unit)["storage"]
            seen.append(MonthSample(low, np.maximum(high - low, 1e-9 * layout.units["storage"]), storage, worth))
        return chain.by_calendar(seen)


def _after_a_split(old: Equivalent, new: Equivalent, cuts: Array) -> Array:
    """Both parts of a group have its slopes."""
    cuts, parent = old.horizon.unscaled(cuts, old.layout), old.lakes.group[new.lakes.members.argmax(axis=1)]
    slopes = old.layout.split(cuts[..., 1:])["storage"][..., parent]
    return new.horizon.scaled(new.layout.cuts_from(old.layout, cuts, storage=slopes), new.layout)
