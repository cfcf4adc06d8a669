"""What a run meant for each user, year and reservoir, and the same over all runs. Years count from a run's start."""

from typing import Any, NamedTuple

import numpy as np

from scenarios.arrays import Array
from scenarios.case.network.limits import Limits
from scenarios.case.system.basin import Basin
from simulator.ledger.books import Books
from simulator.ledger.energy import congestion, generation, output_by_plant, over_blocks, stored_energy
from simulator.run.elements.power_entries import tier_costs

DETAIL = "_"  # starts the names of totals that have several values for each run
FAILURE_THRESHOLD = 0.1  # the share of demand that must be missing for a month of water supply to fail


class Thresholds(NamedTuple):
    """The shares of demand that must be missing for a month to fail."""

    water: float = FAILURE_THRESHOLD
    power: float = 0.0


def usual_threshold(basin: Basin, months: int = 12) -> float:
    """Returns the default share of demand that counts as a failure.

    Under tight quotas it is a multiple of the share that they leave uncovered, so that to spread it evenly is no
    failure.

    That share is taken in the run's tightest year.
    """
    year, length = basin.steps_a_year, basin.steps_in(months)
    starts = [0, *map(basin.step_of, basin.quota_periods.tolist())]
    steps = (
        sorted({step for first in starts for step in range(first, length, year)}) if basin.changes_over_years else [0]
    )
    return max(_threshold_in(basin, [basin.limits_at(step + ahead) for ahead in range(year)]) for step in steps)


def _threshold_in(basin: Basin, year: list[Limits]) -> float:
    by_city = np.array([limits.city_demand for limits in year])
    demand, uncovered = by_city.sum(axis=1), (basin.quota_cities @ by_city.sum(axis=0) - year[0].quota_limit).clip(0)
    if (basin.quota_cities.sum(axis=0) > 1).any():  # quotas that share cities do not add up
        uncovered = uncovered.max(keepdims=True)
    # The same volume in every month is a larger share of a lean one.
    rates = demand / [limits.months for limits in year]
    lean = rates.mean() / rates[rates > 0].min(initial=np.inf)
    share = np.clip(1.5 * lean, 2, 4) * uncovered.sum() / (demand.sum() or 1)
    return float(np.clip(round(share * 20) / 20, FAILURE_THRESHOLD, 0.75))


def failed(demand: Array, shortage: Array, threshold: Array | float) -> Array:
    return np.asarray(shortage > (threshold + 1e-6) * demand)


def chance_of_shedding(books: Books) -> Array:
    """Returns it as [run, step]. It is 1 where a step's shortage is no expectation, but what happened."""
    chance = books.of("system security", "chance")
    return chance[..., 0] if chance.size else np.ones(books.values.shape[:2])


def longest_spell(marked: Array) -> Array:
    """Returns the longest run of marked months along the second axis."""
    steps = np.arange(1, marked.shape[1] + 1).reshape(-1, *[1] * (marked.ndim - 2))
    return np.asarray((steps - np.maximum.accumulate(steps * ~marked, axis=1)).max(axis=1))


def named_levels(basin: Basin) -> list[tuple[int, str, float]]:
    return [(at, *level) for at, item in enumerate(basin.case.reservoirs) for level in item.levels.items()]


def user_names(basin: Basin) -> list[str]:
    """Names the users in the details' order: cities, buses by load block, and then whole buses."""
    return [*basin.cities, *basin.buses, *(bus.name for bus in basin.case.buses if basin.blocks)]


def run_details(books: Books, basin: Basin, thresholds: Thresholds) -> dict[str, Array]:
    months = books.values.shape[1]
    years, weights = np.arange(0, months, basin.steps_a_year), basin.weights(months)
    demand, shortage = (
        np.concatenate([books.of(kind, key) for kind in ("city", "bus")], 2) for key in ("demand", "shortage")
    )
    cities, limits = len(basin.cities), list(map(basin.limits_at, range(months)))
    linear, quadratic = np.array([month.city_cost for month in limits]).swapaxes(0, 1)
    by_tier = tier_costs(
        basin, np.array([month.tier_cost for month in limits]), demand[..., cities:], shortage[..., cities:]
    )
    cost = np.zeros(demand.shape)
    cost[..., :cities] = (linear + quadratic * shortage[..., :cities]) * shortage[..., :cities]
    for tier, bus in enumerate(basin.tier_bus):
        cost[..., cities + bus] += by_tier[..., tier]
    if basin.blocks:  # the whole buses follow their blocks
        demand, shortage, cost = (
            np.concatenate([each, over_blocks(each[..., cities:], basin)], axis=2) for each in (demand, shortage, cost)
        )
    yearly_demand, yearly_shortage = (np.add.reduceat(each, years, axis=1) for each in (demand, shortage))
    threshold = np.where(np.arange(demand.shape[2]) < cities, *thresholds)
    lacking, failing = yearly_shortage / np.maximum(yearly_demand, 1e-300), failed(demand, shortage, threshold)
    if basin.varies_within and not thresholds.power:
        failing = failing * np.where(np.arange(demand.shape[2]) < cities, 1.0, chance_of_shedding(books)[..., None])
    storage, levels = books.of("reservoir", "storage"), named_levels(basin)
    lakes, marks = [at for at, _, _ in levels], np.array([held for *_, held in levels]) * (1 - 1e-6)
    lowest = np.minimum.reduceat(storage, years, axis=1)
    details = {
        "demand": yearly_demand.sum(axis=1),
        "shortage": yearly_shortage.sum(axis=1),
        "cost": (cost * weights[:, None]).sum(axis=1),
        "months_with_demand": (demand > 0).sum(axis=1).astype(np.int32),
        "failed_months": failing.sum(axis=1),
        "longest_failure": longest_spell(failing > 0.5).astype(np.int32),
        "worst_lack": lacking.max(axis=1),
        "worst_year": lacking.argmax(axis=1).astype(np.int16),
        "cost_by_year": np.add.reduceat(books.system("cost") * weights, years, axis=1),
        "lowest": lowest.min(axis=1),
        "below": lowest[..., lakes] < marks,
        "months_below": basin.time_grid.in_months((storage[..., lakes] < marks).sum(axis=1)),
    }
    details |= {f"output.{name}": each for name, each in output_by_plant(books, basin).items()}
    if basin.buses:
        details |= {
            f"generation.{name}": each.mean(axis=1) * basin.steps_a_year for name, each in generation(books).items()
        }
        details |= {f"congestion.{name}": each for name, each in congestion(books, basin).items()}
        details |= {f"stored_energy.{bus}": each.mean(axis=1) for bus, each in stored_energy(books, basin).items()}
    return {DETAIL + name: values for name, values in details.items()}


def over_all_runs(totals: dict[str, Array], basin: Basin) -> dict[str, Any]:
    """Plain data, for the manifest."""
    of = {name.removeprefix(DETAIL): values for name, values in totals.items() if name.startswith(DETAIL)}
    named = [("users", "city", name) for name in basin.cities] + [("users", "bus", name) for name in basin.buses]
    named += [("whole_buses", "bus", bus.name) for bus in basin.case.buses if basin.blocks]
    users: dict[str, list[dict[str, Any]]] = {"users": [], "whole_buses": []}
    for at, (part, kind, name) in enumerate(named):
        if demand := of["demand"][:, at].sum():
            run = int(of["worst_lack"][:, at].argmax())
            figures = {
                "delivered_share": 1 - of["shortage"][:, at].sum() / demand,
                "shortage": of["shortage"][:, at].mean(),
                "shortage_cost": of["cost"][:, at].mean(),
                "failed_share": of["failed_months"][:, at].sum() / of["months_with_demand"][:, at].sum(),
                "longest_failure": basin.time_grid.in_months(of["longest_failure"][:, at].max()),
                "worst_year_delivered": 1 - of["worst_lack"][run, at],
                "worst_year": of["worst_year"][run, at] + 1,
            }
            users[part].append(
                {"kind": kind, "name": name, "worst_run": run} | {k: v.item() for k, v in figures.items()}
            )
    levels = [
        {"reservoir": basin.reservoirs[index], "level": name, "storage": storage}
        | {"chance": below.any(axis=1).mean().item(), "chance_by_year": below.mean(axis=0).tolist()}
        | {"months_below": months.mean().item()}
        for (index, name, storage), below, months in zip(
            named_levels(basin), of["below"].transpose(2, 0, 1), of["months_below"].T, strict=True
        )
    ]
    lowest = dict(zip(basin.reservoirs, of["lowest"].min(axis=0).tolist(), strict=True))
    energy = {
        part: {name.partition(".")[2]: of[name].mean().item() for name in of if name.startswith(f"{part}.")}
        for part in ("generation", "stored_energy", "output", "congestion")
    }
    return {
        **users,
        **energy,
        "levels": levels,
        "lowest_storage": lowest,
        "cost_by_year": of["cost_by_year"].mean(0).tolist(),
    }
