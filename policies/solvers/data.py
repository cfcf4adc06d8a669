"""A program with its cuts, as the arrays that compiled code reads.

Columns and rows are numbered together, the columns first. Each is a pair of a level and a dual: for a column its
value and its reduced cost, and for a row the sum of its terms and its price.
"""

from typing import NamedTuple

import numpy as np

from policies.solvers.program import Program
from policies.solvers.sparse_lu import INDEX
from scenarios.arrays import Array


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


def with_rows(data: Data, rows: Array, floors: Array) -> Data:
    """Returns the data with the further constraints `rows · x ≥ floors`."""
    pairs, (row, column) = len(data.lower), np.nonzero(rows)
    values = rows[row, column]
    owners = np.concatenate((np.repeat(np.arange(pairs), np.diff(data.starts)), column, pairs + row))
    order = np.argsort(owners, kind="stable")
    return data._replace(
        lower=np.concatenate((data.lower, floors)),
        upper=np.concatenate((data.upper, np.full(len(floors), np.inf))),
        starts=np.searchsorted(owners[order], np.arange(pairs + len(floors) + 1)).astype(INDEX),
        crossing=np.concatenate((data.crossing, pairs + row, column)).astype(INDEX)[order],
        values=np.concatenate((data.values, values, values))[order],
    )
