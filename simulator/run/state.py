"""The state, which one month hands on to the next: a vector with named parts, whose order is stated only here."""

from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import ArrayLike

from scenarios.arrays import Array


class Layout:
    """The parts of a vector, each given by the units of its numbers. A part may be empty."""

    def __init__(self, **units: Array) -> None:
        self.units = units
        ends = pairwise(accumulate(map(len, units.values()), initial=0))
        self.at = {name: slice(*each) for name, each in zip(units, ends, strict=True)}
        self.unit = np.concatenate(list(units.values()))
        self.size = len(self.unit)

    def join(self, **parts: ArrayLike) -> Array:
        """Joins the parts into one vector, or into a row for each row of the parts. A part that is left out is zero."""
        given = {name: part for name, part in parts.items() if len(self.units[name])}
        vectors = np.zeros((*np.broadcast_shapes(*(np.shape(part)[:-1] for part in parts.values())), self.size))
        for name, part in given.items():
            vectors[..., self.at[name]] = part
        return vectors

    def pack(self, **parts: ArrayLike) -> Array:
        """Joins parts that are in the case's units, and scales them."""
        return np.asarray(self.join(**parts) / self.unit)

    def split(self, vectors: Array) -> dict[str, Array]:
        return {name: vectors[..., at] for name, at in self.at.items()}

    def with_units(self, **units: Array) -> "Layout":
        return Layout(**self.units | units)

    def cuts_from(self, other: "Layout", cuts: Array, **slopes: ArrayLike) -> Array:
        """Cuts, each a constant and then slopes, moved from another layout to this one, with some slopes replaced."""
        kept = {name: part for name, part in other.split(cuts[..., 1:]).items() if part.shape[-1]}
        moved = np.broadcast_to(self.join(**kept | slopes), (*cuts.shape[:-1], self.size))
        return np.concatenate([cuts[..., :1], moved], axis=-1)


def state_layout(storage: Array, quota_left: Array, allowance: Array, memory: Array) -> Layout:
    """Returns the layout of the state, from the units of its parts.

    Args:
        storage: Of the lakes, or of their groups. A reservoir that stores nothing is no state.
        quota_left: What remains of each quota in its year.
        allowance: Of each quota, for its later years. Only a moving window has it.
        memory: What the inflows so far say of those to come.
    """
    return Layout(storage=storage, quota_left=quota_left, allowance=allowance, memory=memory)


def counted(storage: Array, counting: Array) -> Array:
    """Each lake's storage as it counts in its group: the lowest of its lines, [lake, line, (slope, constant)]."""
    return np.asarray((counting[..., 0] * storage[..., None] + counting[..., 1]).min(axis=-1))
