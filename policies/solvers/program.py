"""A scaled quadratic program whose right-hand side depends on parameters, and a way to write one down."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from scenarios.arrays import Array

NO_LIMIT = 1e6  # in units: a bound this far out is kept, but no solve starts from it and no row is built on it
_INFINITE = 1e15  # in units: beside so much, a double no longer holds an amount of one


@dataclass(frozen=True, eq=False)
class Program:
    """min cost·x + ½ Σ curvature·x²  with  lower ≤ x ≤ upper  and  row_lower ≤ matrix·x + shift·p ≤ row_upper.

    Parameters that are prices add `cost_shift`·p to the cost.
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
    cost_shift: sparse.csr_array | None = None

    def priced(self, parameters: Array) -> Array | float:
        """What a row of parameters, or each of several, adds to the cost."""
        return 0.0 if self.cost_shift is None else np.asarray((self.cost_shift @ parameters.T).T)


class Builder:
    """Collects a program in the case's own units. Columns count from 0, and parameters from -1 downwards."""

    def __init__(self, cost_unit: float) -> None:
        self.cost_unit = cost_unit
        self._parameter_unit: list[float] = []
        self._columns: list[Array] = []
        self._rows: list[Array] = []
        self._entries: list[Array] = []
        self._extra_costs: list[tuple[Array, ArrayLike, ArrayLike]] = []
        self._prices: list[tuple[Array, Array, Array]] = []
        self.width = self._row_count = 0

    def parameters(self, unit: Array) -> Array:
        first = len(self._parameter_unit)
        self._parameter_unit += unit.tolist()
        return np.asarray(~np.arange(first, first + len(unit)))

    def columns(
        self,
        unit: Array,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        linear: ArrayLike = 0.0,
        quadratic: ArrayLike = 0.0,
    ) -> Array:
        block = np.empty((5, len(unit)))
        block[0], block[1], block[2], block[3], block[4] = unit, lower, upper, linear, quadratic
        self._columns.append(block)
        self.width += len(unit)
        return np.arange(self.width - len(unit), self.width)

    def rows(self, unit: Array, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> Array:
        block = np.empty((3, len(unit)))
        block[0], block[1], block[2] = unit, lower, upper
        self._rows.append(block)
        self._row_count += len(unit)
        return np.arange(self._row_count - len(unit), self._row_count)

    def equations(self, unit: Array, value: ArrayLike = 0.0) -> Array:
        return self.rows(unit, value, value)

    def add(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike = 1.0) -> None:
        block = np.empty((3, *np.broadcast(rows, columns, values).shape))
        block[0], block[1], block[2] = rows, columns, values
        self._entries.append(block.reshape(3, -1))

    def add_matrix(self, rows: Array, columns: Array, matrix: Array) -> None:
        row, column = np.nonzero(matrix)
        self.add(rows[row], columns[column], matrix[row, column])

    def units_of(self, columns: Array) -> Array:
        return np.concatenate([block[0] for block in self._columns])[columns]

    def charge(self, columns: Array, linear: ArrayLike, quadratic: ArrayLike = 0.0) -> None:
        self._extra_costs.append((columns, linear, quadratic))

    def charge_by(self, columns: Array, parameters: Array, rates: Array) -> None:
        """Each column costs its parameter times its rate."""
        self._prices += [(columns, ~parameters, rates)] * bool(len(columns))

    def _cost_shift(self, unit: Array) -> sparse.csr_array | None:
        if not self._prices:
            return None
        columns, parameters, rates = map(np.concatenate, zip(*self._prices, strict=True))
        scaled = rates * unit[columns] * np.array(self._parameter_unit)[parameters] / self.cost_unit
        return sparse.csr_array((scaled, (columns, parameters)), (len(unit), len(self._parameter_unit)))

    def finish(self) -> Program:
        unit, lower, upper, linear, quadratic = np.hstack(self._columns)
        for columns, more_linear, more_quadratic in self._extra_costs:
            linear[columns] += more_linear
            quadratic[columns] += more_quadratic
        row_unit, row_lower, row_upper = np.hstack(self._rows)
        entries = np.concatenate(self._entries, axis=1)
        (rows, columns), values = entries[:2].astype(int), entries[2]
        units = np.concatenate([unit, self._parameter_unit])
        columns = np.where(columns < 0, len(unit) + ~columns, columns)
        whole = sparse.csr_array(
            (values * units[columns] / row_unit[rows], (rows, columns)), (len(row_unit), len(units))
        )
        whole.eliminate_zeros()
        return Program(
            cost=linear * unit / self.cost_unit,
            curvature=2 * quadratic * unit**2 / self.cost_unit,
            lower=lower / unit,
            upper=np.where(upper < _INFINITE * unit, upper / unit, np.inf),
            matrix=whole[:, : len(unit)],
            shift=whole[:, len(unit) :],
            row_lower=row_lower / row_unit,
            row_upper=row_upper / row_unit,
            unit=unit,
            parameter_unit=units[len(unit) :],
            cost_shift=self._cost_shift(unit),
        )
