"""The bases that pivoting starts from."""

from collections.abc import Sequence

import numpy as np

from policies.solvers.pivoting import FREE, LOWER, PARKED, UPPER, Bases, Data
from scenarios.arrays import Array

_ROUNDING = 1e-13


def _unswept(data: Data, held: Array) -> Array:
    """The tableau with every column at a bound and every row free."""
    width, own = len(data.cost), len(data.lower)
    tableau = np.zeros((len(held), len(held)))
    tableau[width + np.repeat(np.arange(own - width), np.diff(data.starts)), data.indices] = -data.values
    if len(places := np.flatnonzero(held >= 0)):
        tableau[np.ix_(places, data.cut_columns)] = -data.cuts[:, held[places]].T
    tableau[:width, width:] = tableau[width:, :width].T
    tableau[np.arange(width), np.arange(width)] = data.curvature
    return tableau


def cold_basis(data: Data) -> Bases:
    width, own = len(data.cost), len(data.lower)
    side, held = np.full(own, FREE), np.full(own, -1)
    side[:width] = np.where(data.lower > -np.inf, LOWER, np.where(data.upper < np.inf, UPPER, PARKED))[:width]
    return Bases(_unswept(data, held)[None], side[None], held[None], np.zeros((1, own)), np.zeros((1, own)))


def basis_at(data: Data, levels: Array, duals: Array, side: Array, held: Array) -> Bases:
    """That of a solution, factorised anew so that it keeps none of the rounding of the way there."""
    free = side == FREE
    held = np.where(free, -1, held)
    tableau, swept = _unswept(data, held), free == (np.arange(len(side)) < len(data.cost))
    at, rest, sign = np.flatnonzero(swept), np.flatnonzero(~swept), np.where(free, 1.0, -1.0)[swept]
    inverse, across = np.linalg.inv(tableau[np.ix_(at, at)]), tableau[np.ix_(at, rest)]
    solved = inverse @ across
    tableau[np.ix_(rest, rest)] -= across.T @ solved
    tableau[np.ix_(at, rest)], tableau[np.ix_(rest, at)] = sign[:, None] * solved, solved.T * sign
    tableau[np.ix_(at, at)] = -inverse * np.outer(sign, sign)
    tableau = (tableau + tableau.T) / 2
    tableau[np.abs(tableau) < _ROUNDING] = 0
    inputs, outputs = np.where(free, duals, levels), np.where(free, -levels, duals)
    return Bases(tableau[None], side[None], held[None], inputs[None], outputs[None])


def joined(several: Sequence[Bases]) -> Bases:
    return Bases(*map(np.concatenate, zip(*several, strict=True)))
