"""Inflows as finitely many branches a month: the form in which planners and searches see any model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from scenarios.arrays import Array, times
from scenarios.inflows.lattice.memory import Memory, usual_running_mean
from scenarios.inflows.lattice.reduction import cluster

_LIFETIMES = 15  # of a running mean: by then a month's weight in it is below a millionth
_WARM_UP = 6  # years, after which drawn paths have forgotten their start


@dataclass(frozen=True, eq=False)
class RunningMean:
    """A running mean of the sites' weighted total, measured from its floor."""

    usual: Array  # by month - 1
    weights: Array  # by site
    smoothing: float  # the weight of a new month


@dataclass(frozen=True, eq=False)
class Branches:
    """The possible inflows of one calendar month.

    Branch k brings `offset[k] + gain[k] × its predictor` to each reservoir.

    A reservoir's predictor is its own last inflow, or a mix of the components of the lattice's memory.
    """

    offset: Array
    probability: Array  # in the long run
    transition: Array | None = None  # [last month's node, this month's branch], for Markov levels
    gain: Array | None = None
    annual: Array | None = None  # times the running mean, which adds to that
    floor: float = 0.0  # of the basin's total, from which the running mean is measured
    mix: Array | None = None  # [reservoir, component]
    exogenous: Array | None = None  # [branch, variable]: the series, and perhaps the largest unit's share in service
    leads_to: Array | None = None  # the node after each branch. By default each Markov level is its own

    @cached_property
    def node_after(self) -> Array:
        own = np.arange(len(self.offset)) * (self.transition is not None)
        return own if self.leads_to is None else self.leads_to

    @cached_property
    def to_nodes(self) -> Array:
        """Returns which node each branch leads to, as [branch, node]."""
        return np.eye(self.node_after.max() + 1)[self.node_after]

    @property
    def exogenous_values(self) -> Array:
        return np.zeros((len(self.offset), 0)) if self.exogenous is None else self.exogenous

    def mixed(self, shares: Array) -> Self:
        """New branches, each a mix of these. Their probabilities are left to the caller."""
        parts = {name: getattr(self, name) for name in ("offset", "gain", "annual", "exogenous")}
        return replace(self, **{name: shares @ part for name, part in parts.items() if part is not None})

    def inflow(self, branch: int, remembered: Array, running: float = 0.0) -> Array:
        predictors = remembered if self.mix is None else self.mix @ remembered
        inflow: Array = self.offset[branch] + (0 if self.annual is None else self.annual[branch] * running)
        return inflow if self.gain is None else inflow + self.gain[branch] * predictors

    def probabilities(self, last_node: Any) -> Array:
        if self.transition is None or last_node is None:
            return self.probability
        row: Array = self.transition[last_node]
        return row


@dataclass(frozen=True, eq=False)
class Lattice:
    months: tuple[Branches, ...]
    mean: Array  # [period - 1, reservoir]
    least: Array | None = None  # likewise: a very low inflow, where the branches stand for a continuous model
    running: RunningMean | None = None
    components: Memory | None = None  # without them, each reservoir's last inflow is remembered
    lowest_components: Array | None = None  # [period - 1, component]: with every inflow at its floor
    copies: int = 1  # into so many branches the exogenous variables have split each of the inflows'
    node_weights: tuple[float, Array] | None = None  # of the inflows and each variable, in finding the nearest node

    smoothing: float = 1.0  # the weight of a new step in the components that are remembered

    def after(self, period: int, steps: int) -> int:
        return (period - 1 + steps) % len(self.months) + 1

    def __getitem__(self, period: int) -> Branches:
        return self.months[period - 1]

    @cached_property
    def markov(self) -> bool:
        return any(branches.transition is not None for branches in self.months)

    @cached_property
    def autoregressive(self) -> bool:
        return any(branches.gain is not None for branches in self.months)

    @cached_property
    def may_be_negative(self) -> Array:
        lowest = [branches.offset for branches in self.months] + ([] if self.least is None else [self.least])
        return np.asarray(np.vstack(lowest).min(axis=0) < 0)

    def memory(self, period: int, inflows: Array, forecast: Array | None = None) -> Array:
        """What the inflows up to `period`, one a row, say of those to come: the last, and their running mean.

        Months before the first count as mean ones. There may be several runs before the months. Only a lattice
        with forecasts remembers the `forecast`.
        """
        last = self._smoothed(period, inflows) if self.smoothing < 1 else self._remembered(period, inflows[..., -1, :])
        if self.running is None:
            return last if self.autoregressive else last[..., :0]
        weights, smoothing = self.running.weights, self.running.smoothing
        back = np.arange(min(inflows.shape[-2], round(_LIFETIMES / smoothing)))
        totals = np.multiply(inflows[..., -1 - back, :], weights, order="C").sum(axis=-1)
        wetter = totals - (self.mean * weights).sum(axis=1)[(period - 1 - back) % len(self.months)]
        running = self.running.usual[period - 1] + times(wetter, smoothing * (1 - smoothing) ** back[:, None])
        return np.concatenate([last, np.maximum(running, 0.0)], axis=-1)

    @cached_property
    def _usual_components(self) -> Array:
        assert self.components
        return usual_running_mean(self.mean @ self.components.weights.T, self.smoothing)

    def _smoothed(self, period: int, inflows: Array) -> Array:
        assert self.components and self.lowest_components is not None
        back = np.arange(min(inflows.shape[-2], round(_LIFETIMES / self.smoothing)))
        wetter = inflows[..., -1 - back, :] - self.mean[(period - 1 - back) % len(self.months)]
        wetter = np.multiply(wetter, self.smoothing * (1 - self.smoothing) ** back[:, None], order="C").sum(axis=-2)
        components = self._usual_components[period - 1] + times(wetter, self.components.weights.T)
        return np.asarray(np.maximum(components, self.lowest_components[period - 1]))

    def memories(self, sample: Array) -> Array:
        """Returns the memory after each step of some paths, [path, step from a January, site], from an empty one."""
        memory, remembered = np.zeros((len(sample), len(self.mean_memory(1)) + self.markov)), []
        no_gain = np.zeros((1, sample.shape[2], memory.shape[1]))
        for step, inflow in enumerate(sample.transpose(1, 0, 2)):
            offset, gain = self.memory_after(inflow, no_gain, self.months[step % len(self.months)].floor)
            remembered.append(memory := offset + memory @ gain[0].T)
        return np.stack(remembered, axis=1)

    def _remembered(self, period: int, inflow: Array) -> Array:
        if self.components is None or self.lowest_components is None:
            return inflow
        components = times(inflow, self.components.weights.T)
        if self.components.merges_sites:  # or one site's record low would predict negative inflows for others
            return np.asarray(np.maximum(components, self.lowest_components[period - 1]))
        return components

    def usual_inflow(self, period: int, branch: int) -> Array:
        """Returns the inflow that a branch brings after mean months."""
        return np.asarray(self.path(period, [branch])[0])

    def mean_memory(self, period: int) -> Array:
        return self.memory(period, self.mean[[period - 1]])

    def outcomes(self, branches: Branches) -> tuple[Array, Array]:
        """Returns each branch's inflows and then the memory after them, as `offset + gain @ the memory before`."""
        if branches.gain is None:
            return branches.offset, np.zeros((*branches.offset.shape, 0))
        each_its_own = np.eye(branches.gain.shape[1])
        gain = branches.gain[:, :, None] * (each_its_own if branches.mix is None else branches.mix)
        if branches.annual is not None:
            gain = np.concatenate([gain, branches.annual[:, :, None]], axis=2)
        memory_offset, memory_gain = self.memory_after(branches.offset, gain, branches.floor)
        return np.hstack([branches.offset, memory_offset]), np.hstack([gain, memory_gain])

    def memory_after(self, offset: Array, gain: Array, floor: float) -> tuple[Array, Array]:
        """Returns the memory after inflows of `offset + gain @ the memory before`, in the same affine form.

        Under Markov levels it is the total inflow, which stands for the level where forecasts need it as a number.
        """
        sites = offset.shape[1]
        weights = np.eye(sites) if self.components is None else self.components.weights
        weights = weights if self.autoregressive else np.ones((int(self.markov), sites))
        offsets, gains = [self.smoothing * offset @ weights.T], [self.smoothing * weights @ gain]
        if self.smoothing < 1:
            gains[0][..., : len(weights)] += (1 - self.smoothing) * np.eye(len(weights))
        if running := self.running:
            offsets.append(running.smoothing * (offset @ running.weights[:, None] - floor))
            gains.append(running.smoothing * (running.weights @ gain)[:, None])
            gains[-1][..., len(weights)] += 1 - running.smoothing
        return np.hstack(offsets), np.hstack(gains)

    def node(self, period: int, inflow: Array, exogenous: Array | None = None) -> Any:
        """The Markov level nearest to an observed period, or to each of several; 0 for other models."""
        if not self.markov:
            return np.zeros(inflow.shape[:-1], int)[()]
        branches, (of_inflows, weights) = self[period], self.node_weights or (1.0, None)
        distance = of_inflows * ((branches.offset - np.ascontiguousarray(inflow)[..., None, :]) ** 2).sum(axis=-1)
        if weights is not None and exogenous is not None:
            apart = branches.exogenous_values - exogenous[..., None, : len(weights)]
            distance = distance + (weights * apart**2).sum(axis=-1)
        return branches.node_after[distance.argmin(axis=-1)]

    def nodes(self, period: int) -> int:
        return int(self[period].to_nodes.shape[1])

    def expectation(self, period: int, probabilities: Array, steps: int) -> tuple[Array, Array, Array, Array]:
        """The conditional mean of the months after `period`, given the `probabilities` of its nodes.

        Gives an offset and a gain as `outcomes` does, each month's exogenous variables, and the last one's
        probabilities.
        """
        count, size = self.mean.shape[1], len(self.mean_memory(period))
        memory, inflows, exogenous = np.column_stack([np.zeros(size), np.eye(size)]), [], []
        for ahead in range(steps):
            branches = self[self.after(period, ahead + 1)]
            by_branch = branches.probability if branches.transition is None else probabilities @ branches.transition
            offset, gain = (np.tensordot(by_branch, part, 1) for part in self.outcomes(branches))
            after = gain @ memory
            after[:, 0] += offset
            inflows.append(after[:count])
            exogenous.append(by_branch @ branches.exogenous_values)
            memory, probabilities = after[count:], by_branch @ branches.to_nodes if self.markov else probabilities
        whole = np.vstack([*inflows, memory])
        return whole[:, 0], whole[:, 1:], np.concatenate(exogenous), probabilities

    def reduced(self, period: int, count: int | None) -> tuple[Branches, Array]:
        """At most `count` branches with the same mean, and the share of each old branch in each new one."""
        branches = self[period]
        if count is None or count >= len(branches.offset):
            return branches, np.eye(len(branches.offset))
        typical, weights = self._typical(period), np.maximum(branches.probability, 1e-12)
        if (own := branches.exogenous_values).size:  # each counts as much as all the inflows do
            apart = (own - own[0]) / np.maximum(own.std(axis=0), 1e-9 * np.abs(own[0]) + 1e-300)
            typical = np.hstack([typical, (np.linalg.norm(typical.std(axis=0)) or 1.0) * apart])
        member = cluster(typical, weights, count)
        mix = member.T * weights
        mix /= mix.sum(axis=1, keepdims=True)
        transition = None if branches.transition is None else branches.transition @ member
        probabilities = branches.probability @ member
        return replace(branches.mixed(mix), probability=probabilities, transition=transition, leads_to=None), mix

    def _typical(self, period: int) -> Array:
        """What tells the branches apart, a row for each."""
        return np.array([self.usual_inflow(period, branch) for branch in range(len(self[period].offset))])

    def exogenous_on(self, period: int, choices: Sequence[int]) -> Array:
        """Returns the exogenous variables along one branch a month."""
        return np.array([self[self.after(period, ahead)].exogenous_values[at] for ahead, at in enumerate(choices)])

    def path(self, period: int, choices: Sequence[int]) -> Array:
        """The inflows of one branch a period, after a mean month."""
        if self.smoothing < 1:
            return self._path_by_outcomes(period, choices)
        last, rows = self.mean[period - 2], []
        running = self.running.usual[period - 2] if self.running else 0.0
        for ahead, branch in enumerate(choices):
            branches = self[self.after(period, ahead)]
            last = branches.inflow(branch, self._remembered(self.after(period, ahead - 1), last), running)
            if self.running:
                running += self.running.smoothing * (last @ self.running.weights - branches.floor - running)
            rows.append(last)
        return np.array(rows)

    def _path_by_outcomes(self, period: int, choices: Sequence[int]) -> Array:
        memory, rows, sites = self.mean_memory(self.after(period, -1)), [], self.mean.shape[1]
        for ahead, branch in enumerate(choices):
            offset, gain = self.outcomes(self[self.after(period, ahead)])
            inflow, memory = np.split(offset[branch] + gain[branch] @ memory, [sites])
            rows.append(inflow)
        return np.array(rows)

    def totals(self, count: int, period: int, steps: int, weights: Array) -> Array:
        """Returns the weighted total inflow of many paths through the branches as [path, step], after a warm-up."""
        rng, sites, rows = np.random.default_rng(0), len(weights), []
        memory, node = np.tile(self.mean_memory(self.after(period, -1)), (count, 1)), np.zeros(count, int)
        size, warm_up = memory.shape[1], _WARM_UP * len(self.months)
        to_total = np.block([[weights[None], np.zeros((1, size))], [np.zeros((size, sites)), np.eye(size)]])
        outcomes = [(offset @ to_total.T, to_total @ gain) for offset, gain in map(self.outcomes, self.months)]
        for ahead in range(-warm_up, steps):
            index = (period - 1 + ahead) % len(self.months)
            branches, (offset, gain) = self.months[index], outcomes[index]
            probabilities = branches.probabilities(node)
            branch = (probabilities.cumsum(axis=-1)[..., :-1] <= rng.random((count, 1))).sum(axis=1)
            total, memory = np.hsplit(offset[branch] + (gain[branch] @ memory[..., None])[..., 0], [1])
            rows.append(total)
            node = branches.node_after[branch]
        return np.hstack(rows[warm_up:])

    def log_probability(self, period: int, choices: Array) -> Array:
        """The log-probability of each row of branch choices."""
        total = np.zeros(len(choices))
        for ahead, column in enumerate(choices.T):
            branches = self[self.after(period, ahead)]
            if ahead and branches.transition is not None:
                probability = branches.transition[
                    self[self.after(period, ahead - 1)].node_after[choices[:, ahead - 1]], column
                ]
            else:
                probability = branches.probability[column]
            with np.errstate(divide="ignore"):
                total += np.log(probability)
        return total

    def without_transitions(self) -> "Lattice":
        return Lattice(tuple(replace(branches, transition=None, leads_to=None) for branches in self.months), self.mean)
