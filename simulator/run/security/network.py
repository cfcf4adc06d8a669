"""What several buses lack together, when each helps the others with what it can spare, as far as the lines allow.

On a tree of lines this is exact. Each bus's margin is a distribution for each hour. A branch hands its margin on, cut
to its line's limits, and the next bus adds that to its own. In a meshed grid, a further line widens each line of the
tree that it runs beside, so the figures are then a lower bound.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import chain, pairwise, zip_longest
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Array
from simulator.run.security.supply import Supply
from simulator.run.security.tables import NO_UNITS, Table

_POINTS = 200  # on the widest range of any margin
_UNLIKELY = 1e-11  # Below this, a chance is the transform's rounding.


class Lack(NamedTuple):
    """Each has a value for each bus, and then the system's."""

    energy: Array
    time: Array  # as a share of the step
    days: Array  # likewise


class _Margin(NamedTuple):
    """The chances, as [hour, point], of a surplus of `first` points, of one more, and so on."""

    first: int
    chances: Array

    @classmethod
    def of(cls, points: Array, chances: Array) -> "_Margin":
        """Both are [hour, state]. A state between two points is shared by them."""
        points, chances = np.broadcast_arrays(points.round(6), chances)
        below = np.floor(points).astype(int)
        first, share = int(below.min()), points - below
        width = int(below.max()) - first + 2
        cells = (below - first + width * np.arange(len(points))[:, None]).ravel()
        sums = sum(
            np.bincount(cells + up, (chances * own).ravel(), width * len(points))
            for up, own in enumerate((1 - share, share))
        )
        return cls(first, np.reshape(sums, (len(points), width)))

    @property
    def points(self) -> Array:
        return self.first + np.arange(self.chances.shape[1])

    def plus(self, other: "_Margin") -> "_Margin":
        width = self.chances.shape[1] + other.chances.shape[1] - 1
        size = 1 << (width - 1).bit_length()
        sums = np.fft.irfft(np.fft.rfft(self.chances, size) * np.fft.rfft(other.chances, size), size)[:, :width]
        return _Margin(self.first + other.first, np.where(sums > _UNLIKELY, sums, 0.0))


class _Link(NamedTuple):
    """The lines between two buses: their limits there and back in each of their states, and the share that arrives."""

    there: Array
    back: Array
    chance: Array
    arrival: float

    def handed_on(self, margin: _Margin, only: str = "") -> _Margin:
        """Returns the margin as the next bus feels it. With `only`, that is its "help", or what is "served"."""
        points, there, back = margin.points, self.there[:, None], self.back[:, None]
        felt = np.where(points > 0, np.minimum(points, there) * self.arrival, np.maximum(points / self.arrival, -back))
        weights = self.chance[:, None] * (
            points / self.arrival >= -back - 0.5 if only == "served" else np.ones(len(points))
        )
        felt = np.maximum(felt, 0) if only == "help" else felt
        moves = _Margin.of(felt.T, weights.T)
        return _Margin(moves.first, margin.chances @ moves.chances)


def joint_lack(supply: Supply, tables: Sequence[Table], most_hours: int) -> Lack:
    """`tables` has all that each bus can make. Of more than `most_hours`, the hardest are kept, and others sampled."""
    loads = np.array([bus.load.rates for bus in supply.buses])
    hours, weights = _chosen_hours(supply, loads, tables, most_hours)
    loads, links = loads.reshape(len(loads), -1)[:, hours], _tree(supply)
    # A surplus beyond all that the others could lack is of no use.
    wanted = sum(max(own.max() - table.capacity.min(), 0) for own, table in zip(loads, tables, strict=True))
    useful = min(wanted / supply.layout.line_arrival.prod(), supply.line_size.sum())
    if wanted <= max(bus.load.rounding for bus in supply.buses):
        return Lack(*np.zeros((3, len(loads) + 1)))
    margins = [np.minimum(table.capacity - own[:, None], useful) for own, table in zip(loads, tables, strict=True)]
    point = _point(margins, [each for link in links.values() for each in link[:2]], useful)
    own = [_Margin.of(each / point, table.chance) for each, table in zip(margins, tables, strict=True)]
    links = {pair: link._replace(there=link.there / point, back=link.back / point) for pair, link in links.items()}

    @lru_cache(None)
    def gathered(bus: int, apart_from: int, only: str) -> _Margin:
        total = own[bus]
        for (other, to), link in links.items():
            if to == bus and other != apart_from:
                total = total.plus(link.handed_on(gathered(other, bus, only.replace("help", "")), only))
        return total

    def figures(margin: _Margin, beyond: Array | float = 0.0) -> Array:
        short = np.maximum(-margin.points - beyond, 0)
        energy, chance = ((margin.chances * each).sum(axis=1) for each in (short, short > 0.5))
        return np.array([point * (energy * weights[0]).sum(), *(chance * weights).sum(axis=1)])

    # A bus that is helped first lacks least. Where several are short at once, all lack more in proportion.
    by_bus, energy, served = np.array([figures(gathered(bus, -1, "help")) for bus in range(len(own))]), 0.0, 1.0
    for bus, parent in _from_the_roots(links, len(own)):
        if parent < 0:
            margin = gathered(bus, -1, "served")
            energy, served = (
                energy + figures(gathered(bus, -1, ""))[0],
                served * (margin.chances * (margin.points >= 0)).sum(axis=1),
            )
        else:
            link, margin = links[bus, parent], gathered(bus, parent, "")
            energy += sum(
                chance * figures(margin, back * link.arrival)[0]
                for back, chance in zip(link.back, link.chance, strict=True)
            )
    by_bus[:, 0] *= max(energy / max(by_bus[:, 0].sum(), 1e-300), 1) if len(own) > 2 else 1
    whole = np.maximum(
        ((1 - served) * weights).sum(axis=1) * (by_bus[:, 1:].sum(axis=0) > 0), by_bus[:, 1:].max(axis=0)
    )
    return Lack(*np.vstack([by_bus, [by_bus[:, 0].sum(), *whole]]).T)


def _chosen_hours(supply: Supply, loads: Array, tables: Sequence[Table], most: int) -> tuple[Array, Array]:
    """Returns some hours, with their shares of the time and of the days' peaks as [2, hour]."""
    total = loads.sum(axis=0)
    time = np.broadcast_to(supply.shapes.weights / len(total), total.shape).ravel()
    peaks = (np.arange(total.shape[1]) == total.argmax(axis=1)[:, None]).ravel() / len(total)
    flat = np.vstack([loads.reshape(len(loads), -1), total.ravel()])
    distinct, which = (
        np.unique(flat, axis=1, return_index=True, return_inverse=True)[1:]
        if flat.shape[1] < 500
        else (np.arange(len(time)),) * 2
    )
    weights = np.array([np.bincount(which.ravel(), each) for each in (time, peaks)])
    if len(distinct) <= most:
        return distinct, weights
    hardness = np.zeros(len(distinct))
    for bus, table, own in zip(supply.buses, tables, flat[:, distinct], strict=False):
        hardness += np.interp(
            own,
            grid := np.linspace(own.min(), own.max(), 8),
            np.maximum(grid[:, None] - table.capacity - bus.most_in, 0) @ table.chance,
        )
    order = np.lexsort([-flat[-1, distinct], -hardness])
    edges = np.unique((len(order) * np.linspace(0, 1, most + 1) ** 2).astype(int))
    return distinct[order[(edges[:-1] + edges[1:] - 1) // 2]], np.add.reduceat(weights[:, order], edges[:-1], axis=1)


def _point(margins: Sequence[Array], limits: Sequence[Array], useful: float) -> float:
    """Returns the spacing of margins. If it can, it divides them all, so that just enough is never taken for a lack."""
    finest = max(max(np.ptp(np.append(each, 0)) for each in margins), 1e-300) / _POINTS
    sizes = np.abs(np.concatenate([*(each[0] for each in margins), *limits]))
    sizes = sizes[(sizes > finest) & (sizes < useful) | (sizes > useful) & (sizes < _POINTS * finest)]
    if not len(sizes):
        return float(finest)
    candidates = sizes.min() / np.arange(int(sizes.min() / finest), 0, -1)[:40, None]
    fitting = np.abs(sizes / candidates - np.rint(sizes / candidates)).max(axis=1) < 1e-6
    return (
        float(candidates[fitting.argmax(), 0])
        if fitting.any() and candidates[fitting.argmax(), 0] < 3 * finest
        else float(finest)
    )


def _tree(supply: Supply) -> dict[tuple[int, int], _Link]:
    """Returns the link from each bus to each neighbour, on the tree of the widest lines."""
    layout, corridors = supply.layout, dict[tuple[int, int], list[list[int]]]()
    for line, (start, end) in enumerate(zip(layout.line_from.tolist(), layout.line_to.tolist(), strict=True)):
        corridors.setdefault((min(start, end), max(start, end)), [[], []])[start > end].append(line)
    links: dict[tuple[int, int], _Link] = {}
    for (first, second), ways in sorted(
        corridors.items(), key=lambda each: -supply.line_size[[*chain(*each[1])]].sum()
    ):
        there, back = NO_UNITS, NO_UNITS  # The first line one way fails with the first that goes back, and so on.
        for pair in zip_longest(*ways):
            share = min(supply.line_share[line] for line in pair if line is not None)
            sizes = [0.0 if line is None else supply.line_size[line] for line in pair]
            is_sure = share in (0, 1) or len(there.chance) > 8
            chance = there.chance if is_sure else np.append(there.chance * share, there.chance * (1 - share))
            there, back = (
                Table(own.capacity + size * share if is_sure else np.append(own.capacity + size, own.capacity), chance)
                for own, size in zip((there, back), sizes, strict=True)
            )
        if route := _route(links, first, second):
            for start, end in pairwise(route):
                for ends, (out, into) in (((start, end), (there, back)), ((end, start), (back, there))):
                    link = links[ends]
                    links[ends] = link._replace(
                        there=link.there + out.capacity @ out.chance, back=link.back + into.capacity @ into.chance
                    )
        else:
            arrival = float(layout.line_arrival[[*chain(*ways)]].max())
            links[first, second] = _Link(there.capacity, back.capacity, there.chance, arrival)
            links[second, first] = _Link(back.capacity, there.capacity, there.chance, arrival)
    return links


def _route(links: dict[tuple[int, int], _Link], start: int, end: int, before: int = -1) -> list[int]:
    if start == end:
        return [end]
    onward = (_route(links, to, end, start) for at, to in links if at == start and to != before)
    return next(([start, *route] for route in onward if route), [])


def _from_the_roots(links: dict[tuple[int, int], _Link], count: int) -> list[tuple[int, int]]:
    """Returns each bus with its neighbour on the way to its island's first bus, or with -1."""
    found: dict[int, int] = {}
    for root in range(count):
        waiting = [(root, -1)] * (root not in found)
        for bus, parent in waiting:
            found[bus] = parent
            waiting += [(to, bus) for at, to in links if at == bus and to != parent]
    return list(found.items())
