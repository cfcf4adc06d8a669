"""What a policy answers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from scenarios.arrays import Array
from scenarios.case.network.limits import Limits
from scenarios.case.system.basin import PARTS, Basin
from scenarios.errors import suggest
from simulator.run.observation import Observation, Observations

Amounts = Mapping[Any, Any] | Sequence[float] | Array | None
COUNTS = ("fallbacks", "mended")  # what a decision says of how it was made


@dataclass(slots=True, kw_only=True)
class Decision:
    """A month's amounts, by name or as arrays in the case's order.

    A name left out means 0, or a thermal unit's minimum. For several runs at once, each amount has a value for each
    run, and each array a row.

    Args:
        turbined: By reservoir: the water through its turbines.
        spilled: By reservoir: the water released past them. Without it, full reservoirs overflow.
        withdrawals: {city: {reservoir: amount}}, or {city: amount} for a city with one source.
        thermal: By thermal unit: its output.
        flows: By line: the energy that enters it.
        transfers: By canal or pump: the water that enters it.
        bought: By market: the energy bought.
        sold: By market: the energy sold.
        by_block: The energy of each plant and pump in each load block. Without it, they run evenly.
        charged: By battery and load block: the energy that it takes.
        discharged: By battery and load block: the energy that it gives.
        water_values: By reservoir: what one more unit would save. It is only logged.
        prices: By bus: the cost of one more unit of demand. It is only logged.
        fallbacks: How often the first solver's answer was refused. It is only logged.
        mended: 1 if the policy had to change its solver's answer beyond rounding. It is only logged.
    """

    turbined: Amounts = None
    spilled: Amounts = None
    withdrawals: Amounts = None
    thermal: Amounts = None
    flows: Amounts = None
    transfers: Amounts = None
    bought: Amounts = None
    sold: Amounts = None
    by_block: Amounts = None
    charged: Amounts = None
    discharged: Amounts = None
    water_values: Array | None = None
    prices: Array | None = None
    fallbacks: Any = 0
    mended: Any = 0


@dataclass(slots=True, kw_only=True)
class RelaxedDecision(Decision):
    """A month of a lower bound. Where the physics is not convex, it follows a relaxation of it."""

    floor: Array
    unmet_loss: Array
    release_max: Array
    energy: dict[int, float]


def from_vector(basin: Basin, vector: Array, **logged: Any) -> Decision:
    return Decision(**{part: vector[..., at] for part, at in basin.parts.items()}, **logged)


def to_vector(basin: Basin, limits: Limits, decision: Decision, runs: int | None = None) -> Array:
    """Returns a decision as one vector, or with `runs` as a row for each."""
    if not isinstance(decision, Decision):
        raise TypeError(f"decide() must return a Decision, not {type(decision).__name__}")
    vector = np.zeros(basin.decision_size if runs is None else (runs, basin.decision_size))
    vector[..., basin.thermal] = limits.thermal_min
    for part, at in basin.parts.items():
        if (amounts := getattr(decision, part)) is not None:
            _fill(vector[..., at], part, amounts, basin)
    return vector


def _fill(array: Array, part: str, amounts: Any, basin: Basin) -> None:
    if type(amounts) is np.ndarray and amounts.shape == array.shape:
        array[:] = amounts
        return
    names = getattr(basin, PARTS[part])
    if hasattr(amounts, "items"):
        for name, amount in (_by_intake(basin, amounts) if part == "withdrawals" else amounts).items():
            if name not in names:
                raise ValueError(f"Decision.{part} has no '{name}'. {suggest(name, map(str, names))}")
            array[..., names.index(name)] = amount
    elif np.shape(amounts) in (array.shape, array.shape[-1:]):
        array[:] = amounts
    else:
        raise ValueError(f"Decision.{part} needs {len(names)} numbers, or a dict by name")


def only_run(decision: Decision) -> Decision:
    """Returns the one run's decision, from a decision for several runs that has just one."""

    def first(amounts: Any, dimensions: int) -> Any:
        if hasattr(amounts, "items"):
            return {name: first(amount, 1) for name, amount in amounts.items()}
        return amounts[0] if np.ndim(amounts) == dimensions else amounts

    own: dict[str, Any] = {name: first(getattr(decision, name), 2) for name in (*PARTS, "water_values", "prices")}
    own |= {name: int(first(getattr(decision, name), 1)) for name in COUNTS}
    return Decision(**own)


def merged(basin: Basin, limits: Limits, parts: Sequence[tuple[Array, Decision]]) -> Decision:
    """Joins complete decisions for some runs each into one decision for all of them.

    A later part overrules an earlier.
    """
    runs = 1 + max(int(rows.max(initial=-1)) for rows, _ in parts)
    if len(parts) == 1 and np.ndim(np.asarray(parts[0][1].turbined)) == 2:
        return parts[0][1]
    vectors, logged = np.empty((runs, basin.decision_size)), dict[str, Array]()
    for rows, decision in parts:
        vectors[rows] = to_vector(basin, limits.of_runs(rows), decision, len(rows))
        for name, shape in (
            ("water_values", [len(basin.reservoirs)]),
            ("prices", [len(basin.buses)]),
            *((count, []) for count in COUNTS),
        ):
            if (given := getattr(decision, name)) is not None:
                logged.setdefault(name, np.zeros((runs, *shape)))[rows] = given
    return from_vector(basin, vectors, **logged)


def run_by_run(now: Observations, decide: Callable[[Observation], Decision]) -> Decision:
    return merged(now.basin, now.limits, [(np.array([run]), decide(now[run])) for run in range(len(now))])


def by_groups(now: Observations, keys: Array, decide: Callable[[Observations, Array], Decision]) -> Decision:
    """Runs with the same key, which may be a row, are decided together."""
    if (keys == keys[0]).all():
        return decide(now, keys[0])
    distinct, which = np.unique(keys, axis=0, return_inverse=True)
    groups = [np.flatnonzero(which.ravel() == at) for at in range(len(distinct))]
    return merged(now.basin, now.limits, [(rows, decide(now.some(rows), keys[rows[0]])) for rows in groups])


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
