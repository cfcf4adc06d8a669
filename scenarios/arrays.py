"""The array type, and calendar arithmetic. Months are 1 to 12 everywhere."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

MONTH_NAMES = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


def month_after(month: int, steps: int) -> int:
    return (month - 1 + steps) % 12 + 1


def month_label(serial: int) -> str:
    """YYYY-MM for a month counted from January of the year 0."""
    return f"{serial // 12:04d}-{serial % 12 + 1:02d}"


def read_only(values: Array) -> Array:
    values.setflags(write=False)
    return values


def times(rows: Array, matrix: Array) -> Array:
    """rows @ matrix, each row by itself, so that its bits do not depend on how many others there are."""
    return np.asarray((np.ascontiguousarray(rows, float)[..., None, :] @ matrix)[..., 0, :])


def stationary_probabilities(steps: list[Array], start: Array) -> list[Array]:
    """Returns the probabilities of the levels after each month's step, [level before, level], once the year has come
    round many times.
    """
    year = np.linalg.multi_dot(steps)
    lazy = (year + np.eye(len(year))) / 2  # the same long-run probabilities, and never periodic
    probabilities = [start @ np.linalg.matrix_power(lazy, 2**14)]
    for step in steps:
        probabilities.append(probabilities[-1] @ step / probabilities[-1].sum())
    return probabilities[1:]
