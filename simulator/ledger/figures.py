"""Every figure of a run by its name, which is its key in a policy's JSON with elements picked by name."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches

import numpy as np

from scenarios.arrays import Array
from scenarios.case.system.basin import Basin
from scenarios.errors import InputError
from simulator.ledger.books import COST_PARTS
from simulator.ledger.details import DETAIL, named_levels, user_names
from simulator.ledger.energy import plant_names

FIGURE = "figure."  # starts the columns of those that the runs' totals do not have under their own names
_COSTS = (
    "total_cost",
    "operating_cost",
    "storage_charge",
    *(part for part in COST_PARTS if part not in ("canal_cost", "market_cost")),
)
_AMOUNTS = (
    "water_shortage",
    "power_shortage",
    "hydropower",
    "spill",
    "outflow",
    "final_storage",
    "missed_minimum_flow",
)
_OF_A_USER = ("delivered_share", "shortage", "shortage_cost")
_SECURITY = {"hours_a_year": "hours_shed", "days_a_year": "days_shed", "energy_a_year": "power_shortage"}


def figure_names(basin: Basin) -> list[str]:
    case, lakes = basin.case, [basin.reservoirs[at] for at in basin.operated_lakes]
    names = [*_COSTS, *_AMOUNTS, *["canal_cost"] * bool(case.canals), *["market_cost"] * bool(case.markets)]
    names += [f"quota_use.{name}" for name in basin.quotas] + [f"security.{key}" for key in _SECURITY if case.buses]
    names += [f"users.{name}.{key}" for name in dict.fromkeys(user_names(basin)) for key in _OF_A_USER]
    names += [f"output.{name}" for name in plant_names(basin)] + [f"lakes.{name}.lowest_storage" for name in lakes]
    names += [f"lakes.{basin.reservoirs[at]}.lowest_elevation" for at in basin.operated_lakes if at in basin.elevations]
    names += [
        f"levels.{basin.reservoirs[at]}.{name}.{key}"
        for at, name, _ in named_levels(basin)
        for key in ("chance", "months_below")
    ]
    return names + [f"groups.{name}.{key}" for name in case.groups for key in (*_OF_A_USER, "energy")]


def require_names(option: str, names: Iterable[str], basin: Basin) -> None:
    known = figure_names(basin)
    for name in (name for name in names if name not in known):
        nearest = ", ".join(get_close_matches(name, known, 3, 0.0))
        raise InputError(f"{option} {name}: there is no such figure. The nearest are {nearest}.")


def named_figures(totals: Mapping[str, Array], basin: Basin, years: float) -> dict[str, Array]:
    """Returns those of each run that come from its details, by their columns' names."""
    of = {name.removeprefix(DETAIL): values for name, values in totals.items() if name.startswith(DETAIL)}
    users, figures = np.array(user_names(basin), object), dict[str, Array]()

    def of_users(prefix: str, at: Array) -> None:
        demand, shortage, cost = (
            np.ascontiguousarray(of[key][:, at]).sum(axis=1) for key in ("demand", "shortage", "cost")
        )
        own = 1 - shortage / np.maximum(demand, 1e-300), shortage, cost
        figures.update({f"{prefix}.{key}": values for key, values in zip(_OF_A_USER, own, strict=True)})

    for name in dict.fromkeys(users):
        of_users(f"users.{name}", np.flatnonzero(users == name)[:1])
    figures |= {name: values for name, values in of.items() if name.startswith("output.")}
    for at in basin.operated_lakes.tolist():
        figures[f"lakes.{basin.reservoirs[at]}.lowest_storage"] = of["lowest"][:, at]
        if at in basin.elevations:
            figures[f"lakes.{basin.reservoirs[at]}.lowest_elevation"] = np.interp(
                of["lowest"][:, at], *basin.elevations[at]
            )
    for index, (at, name, _) in enumerate(named_levels(basin)):
        figures[f"levels.{basin.reservoirs[at]}.{name}.chance"] = np.asarray(of["below"][..., index].any(axis=1))
        figures[f"levels.{basin.reservoirs[at]}.{name}.months_below"] = of["months_below"][:, index]
    for name, members in basin.case.groups.items():
        of_users(f"groups.{name}", np.flatnonzero(np.isin(users, members)))
        figures[f"groups.{name}.energy"] = sum(
            (of[key] for each in members if (key := f"output.{each}") in of), np.zeros(len(totals["run"]))
        )
    figures |= {f"security.{key}": totals[column] / years for key, column in _SECURITY.items() if basin.buses}
    return {FIGURE + name: np.asarray(values, float) for name, values in figures.items()}


def figure_in(runs: Mapping[str, Array], name: str) -> Array | None:
    """Returns a figure of each run, or None if these runs lack it."""
    return next((np.asarray(runs[key], float) for key in (FIGURE + name, name) if key in runs), None)
