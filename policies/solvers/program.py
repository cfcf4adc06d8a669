"""A scaled quadratic program whose right-hand side depends on parameters, and a way to write one down."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from scenarios.arrays import Array


@dataclass(frozen=True, eq=False)
class Program:
    """min cost·x + ½ Σ curvature·x²  with  lower ≤ x ≤ upper  and  row_lower ≤ matrix·x + shift·p ≤ row_upper.

    All of it is scaled: x times `unit` is in the case's units, and so is p times `parameter_unit`.
    """

    cost: Array
    curvature: Array
    lower: Array
    upper: Array
    matrix: sparse.csr_array
    shift: sparse.csr_array
    row_lower: Array
    row_upper: Array
    unit: Array
    parameter_unit: Array
    defined: Array  # for each equality row in turn, a column without curvature that the row determines


class Builder:
    """Collects a program in the case's own units. Parameters are indexed like columns, and come first."""

    def __init__(self, cost_unit: float) -> None:
        self._cost_unit = cost_unit
        self._columns: list[Array] = []
        self._rows: list[Array] = []
        self._entries: list[list[Array]] = []
        self._extra_costs: list[tuple[Array, ArrayLike]] = []
        self._defined: list[Array] = [np.array([], int)]
        self._column_count = self._row_count = self._parameter_count = 0

    def parameters(self, count: int, unit: float) -> Array:
        self._parameter_count += count
        return self.columns(count, unit)

    def columns(
        self,
        count: int,
        unit: float,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        linear: ArrayLike = 0.0,
        quadratic: ArrayLike = 0.0,
    ) -> Array:
        block = np.empty((5, count))
        block[0], block[1], block[2], block[3], block[4] = unit, lower, upper, linear, quadratic
        self._columns.append(block)
        self._column_count += count
        return np.arange(self._column_count - count, self._column_count)

    def rows(self, count: int, unit: float, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> Array:
        block = np.empty((3, count))
        block[0], block[1], block[2] = unit, lower, upper
        self._rows.append(block)
        self._row_count += count
        return np.arange(self._row_count - count, self._row_count)

    def definitions(self, columns: Array, unit: float, value: ArrayLike = 0.0) -> Array:
        """Equality rows, each of which can be solved for one of `columns`."""
        self._defined.append(columns)
        return self.rows(len(columns), unit, value, value)

    def add(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike = 1.0) -> None:
        self._entries.append([part.ravel() for part in np.broadcast_arrays(rows, columns, values)])

    def add_matrix(self, rows: Array, columns: Array, matrix: Array) -> None:
        row, column = np.nonzero(matrix)
        self.add(rows[row], columns[column], matrix[row, column])

    def charge(self, columns: Array, prices: ArrayLike) -> None:
        self._extra_costs.append((columns, prices))

    def finish(self) -> Program:
        unit, lower, upper, linear, quadratic = np.hstack(self._columns)
        for columns, prices in self._extra_costs:
            linear[columns] += prices
        row_unit, row_lower, row_upper = np.hstack(self._rows)
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        whole = sparse.csr_array((values * unit[columns] / row_unit[rows], (rows, columns)), (len(row_unit), len(unit)))
        whole.eliminate_zeros()
        first = self._parameter_count
        return Program(
            cost=(linear * unit / self._cost_unit)[first:],
            curvature=(2 * quadratic * unit**2 / self._cost_unit)[first:],
            lower=(lower / unit)[first:],
            upper=(upper / unit)[first:],
            matrix=whole[:, first:],
            shift=whole[:, :first],
            row_lower=row_lower / row_unit,
            row_upper=row_upper / row_unit,
            unit=unit[first:],
            parameter_unit=unit[:first],
            defined=np.concatenate(self._defined) - first,
        )

    def position(self, columns: Array) -> Array:
        """Where columns stand in the finished program's x."""
        return columns - self._parameter_count
