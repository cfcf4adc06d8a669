"""Where water can go: down the river, to cities and back, and through canals."""

from collections.abc import Iterable, Mapping, Sequence
from graphlib import TopologicalSorter
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Array
from scenarios.case.network.elevations import head_factor
from scenarios.case.network.limits import Limits
from scenarios.case.network.transit import Reach
from scenarios.case.schema import Case
from scenarios.case.schema.values import LARGEST_NUMBER, is_a_curve


class Way(NamedTuple):
    """A way is one part of a decision by which water leaves reservoirs.

    Code that only follows the water needs no more.
    """

    name: str
    source: Array  # of each of its amounts
    arrivals: Array  # [to, amount]: the share that reaches each reservoir
    most: str = ""  # the fields of Limits that bound it
    least: str = ""
    crosses: bool = False  # whether it may lead upstream, or to another river

    @property
    def destination(self) -> Array:
        """Returns for each amount the reservoir that receives its largest share."""
        return np.asarray(self.arrivals.argmax(axis=0))

    @property
    def balance(self) -> Array:
        """Returns what each reservoir gains from a unit of each amount, as [reservoir, amount]."""
        return np.asarray(self.arrivals - np.eye(len(self.arrivals))[:, self.source])


class River:
    def __init__(self, case: Case) -> None:
        self.reservoirs = tuple(item.name for item in case.reservoirs)
        self.cities = tuple(item.name for item in case.cities)
        self.canals = tuple(item.name for item in case.canals)
        self.intakes = tuple((city.name, source) for city in case.cities for source in city.sources)
        self.intake_city = positions((city for city, _ in self.intakes), self.cities)
        self.intake_source = positions((source for _, source in self.intakes), self.reservoirs)

        self.routing = self._shares([_whole(item.flows_to) for item in case.reservoirs])  # [to, from]
        spills = [item.flows_to if item.spills_to is None else item.spills_to for item in case.reservoirs]
        self.spill_routing = self._shares(list(map(_whole, spills)))
        self.outlets, self.spill_outlets = ~self.routing.any(axis=0), ~self.spill_routing.any(axis=0)
        self.returns = self._shares([city.returns_to for city in case.cities])  # [to, city]
        self.canal_from = positions((item.from_ for item in case.canals), self.reservoirs)
        self.canal_to = positions((item.to for item in case.canals), self.reservoirs)
        self.canal_arrivals = self._shares([{item.to: 1 - item.loss} for item in case.canals])  # [to, canal]
        each = np.arange(len(self.reservoirs))
        self.ways = {
            "turbined": Way("river", each, self.routing, most="turbine_max"),
            "spilled": Way("spill", each, self.spill_routing, least="min_release"),
            "withdrawals": Way("withdrawal", self.intake_source, self.returns[:, self.intake_city]),
            "transfers": Way("canal or pump", self.canal_from, self.canal_arrivals, "canal_max", "canal_min", True),
        }
        self.crossings = [way for way in self.ways.values() if way.crosses]
        # [reservoir, each plant and then each canal]: what a unit through it brings
        self.machine_balance = np.hstack([self.ways[part].balance for part in ("turbined", "transfers")])
        self.is_reach = np.array([isinstance(item, Reach) for item in case.reservoirs])
        self._follow_the_water()

        self.elevations = {  # reservoir -> [storages, elevations]
            index: np.array(item.elevations).T[1::-1] for index, item in enumerate(case.reservoirs) if item.elevations
        }
        self.turbine_curves = {  # reservoir -> [flows, energies], in a month
            index: np.array([(0.0, 0.0), *(point for point in item.turbine_curve if point[0])]).T
            for index, item in enumerate(case.reservoirs)
            if item.turbine_curve
        }
        heads = enumerate(map(head_factor, case.reservoirs))
        self.head_factors = {index: head for index, head in heads if head is not None}  # [storages, factors]
        self.outlet_storages = {  # reservoir -> those of the points of its release limit
            index: np.array([storage for storage, _ in item.release_max["by_storage"]])
            for index, item in enumerate(case.reservoirs)
            if item.release_max and is_a_curve(item.release_max)
        }

    def outlet_curve(self, limits: Limits, index: int) -> Array:
        """Returns a reservoir's outlet curve as [storages, most releases]."""
        start, own = sum(len(s) for at, s in self.outlet_storages.items() if at < index), self.outlet_storages[index]
        return np.array([own, limits.outlet_flows[start : start + len(own)]])

    def release_limit(self, limits: Limits, before: Array, after: Array) -> Array:
        """Returns the most that each reservoir can release, between these storages of one run or many."""
        most = np.broadcast_to(limits.release_max, after.shape).copy()
        for index in self.outlet_storages:
            curve, start, end = self.outlet_curve(limits, index), before[..., index], after[..., index]
            most[..., index] = np.minimum(np.interp((start + end) / 2, *curve), drained_at_most(curve, start, end))
        return most

    def best_yield(self, efficiency: Array) -> Array:
        """Returns the most energy that a unit of water can make at each reservoir."""
        best = efficiency.copy()
        for index, (flows, energies) in self.turbine_curves.items():
            best[index] = energies[1] / flows[1]
        for index, (_, factors) in self.head_factors.items():
            best[index] *= factors.max()
        return best

    def flow_at(self, capacity: Array, efficiency: Array, months: Array | float) -> Array:
        """The flow at which each plant reaches its capacity. Under head that is no one flow, so output is capped."""
        flow = np.divide(capacity, efficiency, np.full(capacity.shape, np.inf), where=efficiency > 0)
        for index, (flows, energies) in self.turbine_curves.items():
            flow[..., index] = months * np.interp(capacity[..., index] / months, energies, flows)
        flow[..., list(self.head_factors)] = np.inf
        return np.where(capacity < LARGEST_NUMBER, flow, np.inf)

    def _shares(self, columns: Sequence[Mapping[str, float]]) -> Array:
        matrix = np.zeros((len(self.reservoirs), len(columns)))
        for column, shares in enumerate(columns):
            matrix[positions(shares, self.reservoirs), column] = list(shares.values())
        return matrix

    def _follow_the_water(self) -> None:
        # [to, from]: the largest share of a unit that can arrive without a canal
        self.feeds = np.maximum(self.routing, self.spill_routing)
        for city, source in zip(self.intake_city, self.intake_source, strict=True):
            self.feeds[:, source] = np.maximum(self.feeds[:, source], self.returns[:, city])
        above = {index: np.flatnonzero(row).tolist() for index, row in enumerate(self.feeds)}
        self.downstream_order: tuple[int, ...] = tuple(TopologicalSorter(above).static_order())
        self.drains_to = np.eye(len(above), dtype=bool)  # [from, itself and all that its water can reach]
        self.dams_below = [0] * len(above)  # on the longest way out of the basin
        for index in reversed(self.downstream_order):
            below = np.flatnonzero(self.feeds[:, index])
            self.drains_to[index] |= self.drains_to[below].any(axis=0)
            self.dams_below[index] = max((self.dams_below[each] + 1 for each in below), default=0)
        for start, end in zip(self.canal_from, self.canal_to, strict=True):
            self.drains_to |= np.outer(self.drains_to[:, start], self.drains_to[end])
        self.longest_way = 1 + max(self.dams_below) + len(self.canals)  # the most reservoirs that a unit can pass
        # In this order, each reservoir has at some point come after all that its water can reach.
        self.upstream_sweeps = self.downstream_order[::-1] * (1 + len(self.canals))
        # [to, from]: the share of a reservoir's inflow that reaches another, were nothing stored or taken
        self.arriving = np.linalg.inv(np.eye(len(above)) - self.routing)
        self.canal_in_a_loop = self.drains_to[self.canal_to, self.canal_from]


def sill_of(outlet_curve: Array) -> float:
    """Returns the highest storage at which an outlet passes nothing."""
    return float(outlet_curve[0, outlet_curve[1] <= 0].max(initial=0.0))


def drained_at_most(outlet_curve: Array, before: Array | float, after: Array | float) -> Array:
    """Returns what an outlet can pass while a lake falls from one storage to another.

    A falling lake stops where its outlet passes just what flows in, and at the latest at the sill. The flow at the
    month's mean storage knows nothing of that, and would let a large outlet drain it further.
    """
    return np.asarray(
        np.interp(after, *outlet_curve) + np.maximum(before - np.maximum(after, sill_of(outlet_curve)), 0)
    )


def _whole(shares: Mapping[str, float]) -> dict[str, float]:
    return {name: share / sum(shares.values()) for name, share in shares.items()}


def positions(names: Iterable[str | None], known: Sequence[str]) -> Array:
    at: dict[str | None, int] = {name: index for index, name in enumerate(known)}
    return np.array([at[name] for name in names], int)
