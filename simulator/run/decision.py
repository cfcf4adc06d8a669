"""What a policy answers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from scenarios.arrays import Array
from scenarios.case.basin import Basin
from scenarios.case.limits import Limits
from scenarios.errors import suggest

PARTS = ("turbined", "spilled", "withdrawals", "thermal", "flows")  # of a decision's vector, in their order

Amounts = Mapping[Any, Any] | Sequence[float] | Array | None


@dataclass(slots=True, kw_only=True)
class Decision:
    """A month's amounts, by name or as arrays in the case's order.

    A name left out means 0, or a thermal unit's minimum. Without `spilled`, full reservoirs overflow.
    `withdrawals` is {city: {reservoir: amount}}, or {city: amount} for a city with one source.
    """

    turbined: Amounts = None
    spilled: Amounts = None
    withdrawals: Amounts = None
    thermal: Amounts = None
    flows: Amounts = None
    water_values: Array | None = None  # logged for a Planner
    fallbacks: int = 0  # how often the first solver's answer was refused


@dataclass(slots=True, kw_only=True)
class RelaxedDecision(Decision):
    """A month of a lower bound. Where the physics is not convex, it follows a relaxation of it."""

    floor: Array
    unmet_loss: Array
    release_max: Array
    energy: dict[int, float]


def from_vector(basin: Basin, vector: Array) -> Decision:
    return Decision(
        turbined=vector[basin.turbined],
        spilled=vector[basin.spilled],
        withdrawals=vector[basin.withdrawals],
        thermal=vector[basin.thermal],
        flows=vector[basin.flows],
    )


def to_vector(basin: Basin, limits: Limits, decision: Decision) -> Array:
    if not isinstance(decision, Decision):
        raise TypeError(f"decide() must return a Decision, not {type(decision).__name__}")
    withdrawals = decision.withdrawals
    if type(withdrawals) is not np.ndarray and hasattr(withdrawals, "items"):
        withdrawals = _by_intake(basin, withdrawals)
    return np.concatenate(
        (
            _array("turbined", decision.turbined, basin.reservoirs),
            _array("spilled", decision.spilled, basin.reservoirs),
            _array("withdrawals", withdrawals, basin.intakes),
            _array("thermal", decision.thermal, basin.thermals, limits.thermal_min),
            _array("flows", decision.flows, basin.lines),
        ),
        dtype=float,
    )


def _array(field: str, amounts: Any, names: Sequence[Any], default: Array | None = None) -> Array:
    if type(amounts) is np.ndarray and amounts.shape == (len(names),):
        return amounts
    array = np.zeros(len(names)) if default is None else default.copy()
    if hasattr(amounts, "items"):
        for name, amount in amounts.items():
            if name not in names:
                raise ValueError(f"Decision.{field} has no '{name}'. {suggest(name, map(str, names))}")
            array[names.index(name)] = amount
    elif amounts is not None:
        if np.shape(amounts) != array.shape:
            raise ValueError(f"Decision.{field} needs {len(names)} numbers, or a dict by name")
        array[:] = amounts
    return array


def _by_intake(basin: Basin, withdrawals: Any) -> dict[tuple[str, str], float]:
    amounts = {}
    for city, taken in withdrawals.items():
        sources = [source for name, source in basin.intakes if name == city]
        if isinstance(city, tuple):
            amounts[city] = taken
        elif not sources:
            raise ValueError(f"Decision.withdrawals has no city '{city}'. {suggest(city, basin.cities)}")
        elif hasattr(taken, "items"):
            amounts |= {(city, source): amount for source, amount in taken.items()}
        elif len(sources) == 1:
            amounts[city, sources[0]] = taken
        else:
            raise ValueError(f"Decision.withdrawals: split {city}'s amount among its sources, {sources}")
    return amounts
