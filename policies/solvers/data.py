"""A program with its cuts, as the arrays that compiled code reads.

Columns and rows are numbered together, the columns first. Each is a pair of a level and a dual: for a column its
value and its reduced cost, and for a row the sum of its terms and its price.
"""

from typing import Any, NamedTuple

import numpy as np

from policies.solvers.compiled import inlined
from policies.solvers.program import Program
from policies.solvers.sparse_lu import INDEX
from scenarios.arrays import Array


class Rows(NamedTuple):
    """Further constraints `rows · x ≥ floors`, whose entries stand in the same places for every solve."""

    row: Array  # by entry
    column: Array
    values: Array  # [solve, entry]
    floors: Array  # [solve, row]


class Variants(NamedTuple):
    """The arrays of `Data` that differ from solve to solve have a row for each here. The others have none."""

    cost: Array = np.zeros((0, 0))
    curvature: Array = np.zeros((0, 0))
    lower: Array = np.zeros((0, 0))
    values: Array = np.zeros((0, 0))


class Data(NamedTuple):
    """Cut k is x[cut_columns] · cuts[:, k] ≥ floors[k]."""

    cost: Array  # by column
    curvature: Array
    lower: Array  # by pair
    upper: Array
    starts: Array  # by pair: where its entries of the matrix start. Each entry stands under its column and its row
    crossing: Array  # by entry: the pair that crosses it
    values: Array
    cut_columns: Array  # the state's, then that of the cost to go
    place_in_cuts: Array  # by column: its position among those, or -1
    cuts: Array
    floors: Array
    variants: Variants = Variants()

    def varied(self, **arrays: Array) -> "Data":
        """Replaces some arrays, each by one for all solves or by a row for each."""
        by_solve = {name: np.ascontiguousarray(each) for name, each in arrays.items() if each.ndim > 1}
        first: dict[str, Any] = arrays | {name: each[0].copy() for name, each in by_solve.items()}
        return self._replace(**first, variants=self.variants._replace(**by_solve))

    def of_solve(self, solve: int) -> "Data":
        own = {name: each[solve] for name, each in self.variants._asdict().items() if len(each)}
        return self._replace(**own, variants=Variants())


@inlined
def take_variant(data: Data, solve: int) -> None:
    """Makes the data those of one solve, in place."""
    _take(data.variants.cost, solve, data.cost)
    _take(data.variants.curvature, solve, data.curvature)
    _take(data.variants.lower, solve, data.lower)
    _take(data.variants.values, solve, data.values)


@inlined
def _take(by_solve: Array, solve: int, into: Array) -> None:
    for at in range(len(into) if len(by_solve) else 0):
        into[at] = by_solve[solve, at]


def data_of(program: Program, cut_columns: Array) -> Data:
    width = len(program.cost)
    place_in_cuts = np.full(width, -1, np.int32)
    place_in_cuts[cut_columns] = np.arange(len(cut_columns))
    by_row, by_column = program.matrix, program.matrix.tocsc()
    return Data(
        cost=program.cost,
        curvature=program.curvature,
        lower=np.concatenate((program.lower, program.row_lower)),
        upper=np.concatenate((program.upper, program.row_upper)),
        starts=np.concatenate((by_column.indptr[:-1], by_row.indptr + by_row.nnz)).astype(INDEX),
        crossing=np.concatenate((by_column.indices + width, by_row.indices)).astype(INDEX),
        values=np.concatenate((by_column.data, by_row.data)),
        cut_columns=cut_columns.astype(INDEX),
        place_in_cuts=place_in_cuts,
        cuts=np.zeros((len(cut_columns), 0)),
        floors=np.zeros(0),
    )


def with_cuts(data: Data, coefficients: Array) -> Data:
    """Each row of `coefficients` is a constant, then a slope for each state. Without any, the cost to go is zero."""
    cuts = np.ones((len(data.cut_columns), len(coefficients)))
    np.negative(coefficients[:, 1:].T, out=cuts[:-1])
    lower, cost_to_go = data.lower.copy(), data.cut_columns[-1]
    lower[cost_to_go] = -np.inf if len(coefficients) else 0.0
    return data._replace(lower=lower, cuts=cuts, floors=coefficients[:, 0].copy())


def with_rows(data: Data, rows: Rows) -> Data:
    pairs, (solves, count) = len(data.lower), rows.floors.shape
    owners = np.concatenate((np.repeat(np.arange(pairs), np.diff(data.starts)), rows.column, pairs + rows.row))
    order = np.argsort(owners, kind="stable")
    longer = data._replace(
        upper=np.concatenate((data.upper, np.full(count, np.inf))),
        starts=np.searchsorted(owners[order], np.arange(pairs + count + 1)).astype(INDEX),
        crossing=np.concatenate((data.crossing, pairs + rows.row, rows.column)).astype(INDEX)[order],
    )
    lower, values = (each[None].repeat(solves, axis=0) for each in (data.lower, data.values))
    return longer.varied(
        lower=np.concatenate((lower, rows.floors), axis=1),
        values=np.concatenate((values, rows.values, rows.values), axis=1).take(order, axis=1),
    )
