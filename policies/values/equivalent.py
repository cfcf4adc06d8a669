"""The equivalent system of a large one: a lake for each group, and each month as the highest of some planes.

1. A probe is a state of the groups, with prices for the storage and quota that a month leaves.
2. The real month is solved from it in every branch, with a group's lakes equally full.
3. By duality, each answer is a plane below that branch's cost, as a function of the state before and after.

Such a month solves some thirty times faster than the real one, and needs to know nothing of the system's elements.
Lakes that are levelled for free spill too little. So a `leak`, fitted to the real system, takes some water away.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from policies.sddp.cost_to_go import CostToGo, lowered
from policies.sddp.passes import ForwardSimulation, forward
from policies.sddp.stage import Stage
from policies.solvers.program import Program
from policies.values.chain import Chain, StateRange
from policies.values.groups import LakeGroups
from scenarios.arrays import Array
from simulator.run.contract import Here, Workers
from simulator.run.state import Layout
from simulator.run.water_values import MonthValues

_UNITS_IN_A_GROUP = 8  # when it is full


@dataclass(frozen=True)
class Probes:
    """The states and prices at which the real month is solved, in the case's units.

    Each is by calendar month, from January on.
    """

    states: Array  # [month, probe, number of the state], before the month
    prices: Array  # likewise, after it. Those of the memory are zero
    leak: Array  # [month, (constant, share of the groups' total storage)]: what the month loses beyond its planes


class Equivalent(Chain):
    def __init__(self, real: Chain, groups: LakeGroups, probes: Probes | None, workers: Workers | None = None) -> None:
        """Without `probes` it has states, but no months yet."""
        super().__init__(real.horizon, real.points)
        self.real, self.lakes, self.probes, self._workers = real, groups, probes, workers or Here()
        full = groups.plain_sums(real.lake_range(self.timeline.settles)[1])
        unit = 2.0 ** np.round(np.log2(np.where(full > 0, full, 1.0) / _UNITS_IN_A_GROUP))
        self.layout = real.layout.with_units(storage=unit)
        self._planes: dict[Stage, Array] = {}  # by the real month

    def storage_part(self, lakes: Array) -> Array:
        return self.lakes.plain_sums(lakes)

    def with_leak(self, leak: Array) -> "Equivalent":
        assert self.probes
        other = Equivalent(self.real, self.lakes, replace(self.probes, leak=leak), self._workers)
        other._planes = self._planes
        return other

    def stages(self, steps: Sequence[int], executed: bool = False) -> list[Stage]:
        months = [self.real.real_month(step, executed=False)[0] for step in steps]
        lacking = {month: step for month, step in zip(months, steps, strict=True) if month not in self._planes}
        calls = [self._probing(step, month) for month, step in lacking.items()]
        self._planes |= dict(zip(lacking, self._workers(calls), strict=True))
        return [self._stage(step, month) for step, month in zip(steps, months, strict=True)]

    def simulate(
        self, first: int, cuts: Sequence[Array], end: Array | None, start: tuple[Array, Array], draws: Array
    ) -> ForwardSimulation:
        return forward(self.graph(first, cuts, end, None), *start, draws)

    def _to_lakes(self, step: int) -> tuple[Array, Array]:
        """After a step, the real state is a constant plus this one times a matrix: a group's lakes are equally full."""
        (low, high), groups, real = self.lake_range(step), self.lakes, self.real.layout
        spread = groups.members * (high - low) / np.maximum(groups.plain_sums(high - low), 1e-300)[:, None]
        units = self.layout.split(np.diag(self.layout.unit))
        return real.pack(storage=low - groups.plain_sums(low) @ spread), real.pack(
            **units | {"storage": units["storage"] @ spread}
        )

    def _probing(self, step: int, month: Stage) -> "partial[Array]":
        assert self.probes
        at, within, scales = self.timeline.period(step) - 1, StateRange(self, step - 1), self.horizon.scales
        states, storage = self.probes.states[at] / self.layout.unit, self.layout.at["storage"]
        states[:, storage] = states[:, storage].clip(within.low[storage], within.high[storage])
        prices = self.layout.split(self.probes.prices[at])
        by_lake = prices | {"storage": prices["storage"] @ (self.lakes.members * self.lakes.weight)}
        real_prices = self.real.layout.join(**by_lake) * self.real.layout.unit / scales.cost
        return partial(_planes, month.fresh(), states, real_prices, *self._to_lakes(step - 1))

    def _stage(self, step: int, month: Stage) -> Stage:
        """Its parameters are the state before it and the memory after it."""
        assert self.probes
        layout, at, horizon = self.layout, self.timeline.period(step) - 1, self.horizon
        prices = self.probes.prices[at] * layout.unit / horizon.scales.cost
        planes, (constant, share) = self._planes[month].copy(), self.probes.leak[at]
        price = (
            horizon.basin.discount * layout.split(self.probes.prices[at])["storage"].mean(axis=1) / horizon.scales.cost
        )
        planes[..., 0] += price * constant
        planes[..., 1:] += price[:, None] * share * layout.join(storage=layout.units["storage"])
        size, memory = layout.size, len(layout.units["memory"])
        offset, gain = np.zeros((len(planes), size + memory)), np.zeros((len(planes), size + memory, memory))
        gain[:, layout.at["memory"]] = np.eye(memory)
        if memory:
            offset[:, size:], gain[:, size:] = month.offset[:, -memory:], month.gain[:, -memory:]
        within, columns = StateRange(self, step), np.arange(size)
        return replace(
            month,
            layout=layout,
            programs=[_program(layout, own, prices, within, horizon.basin.discount) for own in planes],
            state=columns,
            valued=columns,
            offset=offset,
            gain=gain,
            carried=columns[: size - memory],
            steepest=np.full(size - memory, np.inf),
        )

    def in_lakes(self, step: int, cuts: Array) -> Array:
        """Cuts after a step, from the groups' storage to the lakes' counted storage. Both are in the case's units."""
        low = self.lake_range(step)[0]
        constant, matrix = self.lakes.as_linear(self.timeline.period(step), low)
        slopes = self.layout.split(cuts[..., 1:])["storage"]
        # Counted storage has no lower bound, so a cut by which water does harm is flattened to its lowest.
        moved = lowered(cuts, -np.maximum(slopes, 0) @ self.lakes.plain_sums(low) - np.minimum(slopes, 0) @ constant)
        return self.real.layout.cuts_from(self.layout, moved, storage=np.minimum(slopes, 0) @ matrix)

    def cycle_in_lakes(self, cuts: list[Array]) -> list[Array]:
        """Restates by lake the scaled cuts before each month of the year that repeats."""
        unscaled = (self.horizon.unscaled(each, self.layout) for each in cuts)
        moved = [self.in_lakes(self.step_before(month), each) for month, each in enumerate(unscaled)]
        return [self.horizon.scaled(each, self.real.layout) for each in moved]

    def from_lakes(self, step: int, states: Array) -> Array:
        """Real states after a step, as states of this system."""
        parts = self.real.layout.split(states * self.real.layout.unit)
        sums = self.lakes.sums(self.timeline.period(step), *self.lake_range(step), parts["storage"])
        return self.layout.pack(**parts | {"storage": sums})

    def executing(self) -> Chain:
        """The real system, as it follows this one's cuts."""
        return Chain(self.horizon, self.points, self.lakes)

    def month_values(self, step: int, stored: Array) -> MonthValues:
        counting = self.lakes.counting(self.timeline.period(step), *self.lake_range(step))
        return replace(super().month_values(step, self.in_lakes(step, stored)), counting=counting)


def _planes(month: Stage, states: Array, prices: Array, constant: Array, to_lakes: Array) -> Array:
    """Returns planes below the month's cost less the priced state that it leaves.

    Each [branch, probe] is a constant and slopes by state.
    """
    planes, nodes = np.empty((len(month.order), len(states), 1 + states.shape[1])), month.layer.levels.shape[1]
    for probe, (state, price) in enumerate(zip(states, prices, strict=True)):
        priced = CostToGo([np.append(0.0, -price)[None]] * nodes)
        outcomes = month.solve_all((constant + state @ to_lakes)[None], None, priced)
        slopes = outcomes.slope @ to_lakes.T
        planes[month.order, probe] = np.column_stack([outcomes.proven - slopes @ state, slopes])
    return planes


def _program(layout: Layout, planes: Array, prices: Array, within: StateRange, discount: float) -> Program:
    """Columns: the state after the month, its cost, and the cost to go. Rows: the planes, then the memory's copies."""
    size, copies = layout.size, np.eye(layout.size)[layout.at["memory"]]
    count, memory = len(planes), len(copies)
    matrix = np.block(
        [[-discount * prices, np.ones((count, 1)), np.zeros((count, 1))], [copies, np.zeros((memory, 2))]]
    )
    shift = np.block([[-planes[:, 1:], np.zeros((count, memory))], [np.zeros((memory, size)), -np.eye(memory)]])
    is_free = copies.any(axis=0)
    return Program(
        cost=np.append(np.zeros(size), [1.0, discount]),
        curvature=np.zeros(size + 2),
        lower=np.append(np.where(is_free, -np.inf, within.low), [-np.inf, 0.0]),
        upper=np.append(np.where(is_free, np.inf, within.high), [np.inf, np.inf]),
        matrix=sparse.csr_array(matrix),
        shift=sparse.csr_array(shift),
        row_lower=np.append(planes[:, 0], np.zeros(memory)),
        row_upper=np.append(np.full(count, np.inf), np.zeros(memory)),
        unit=np.ones(size + 2),
        parameter_unit=np.ones(size + memory),
    )
