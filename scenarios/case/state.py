"""The state file: where the basin stands at the start of one month."""

import logging
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from scenarios.arrays import Array
from scenarios.case.basin import Basin
from scenarios.case.conversion import ELEVATION, FLOW, VOLUME, in_month
from scenarios.case.draft import Draft
from scenarios.case.value_checks import storage_of
from scenarios.case.values import Amount, Month, Number, Storage, is_elevation
from scenarios.errors import InputError
from scenarios.files import read_toml
from scenarios.validation import Problems, Table

_ROUNDING = 1e-9


class StateFile(Table):
    format: Literal[1] = 1
    month: Month
    storage: dict[str, Storage] = {}
    inflow: dict[str, Number] = {}
    quota_used: dict[str, Amount] = {}
    quota_carried: dict[str, Amount] = {}
    year: int | None = None


@dataclass(frozen=True, eq=False)
class State:
    month: int
    storage: Array
    inflow: Array
    quota_used: Array
    quota_carried: Array
    step: int  # of a run


def load_state(source: Mapping[str, Any] | str | os.PathLike[str], basin: Basin, mean_inflow: Array) -> State:
    """A reservoir may be left out where it stores nothing, or where the case gives it no inflow."""
    data = dict(source) if isinstance(source, Mapping) else read_toml(Path(source))
    problems = Problems("state" if isinstance(source, Mapping) else source, data)
    _convert_units(problems, basin)
    problems.validate(StateFile)
    state = Draft(problems, (), data)
    step = _step(state, basin)
    year = [basin.limits_at(each) for each in range(step, step + 12)]
    highest = np.max([limits.storage_max for limits in year], axis=0)
    storage, inflow, used = (state.table(key) for key in ("storage", "inflow", "quota_used"))
    month, carried = state.get("month"), state.table("quota_carried")
    for item in basin.case.reservoirs:
        if is_elevation(level := storage.get(item.name)):
            reservoir = Draft(problems, ("reservoirs",), item.model_dump())
            storage.data = storage.data | {item.name: storage_of(level, reservoir, storage, item.name) or 0.0}
    starting = basin.year_starts == month
    for table, key, what, names, needed in (
        (storage, "storage", "reservoir", basin.reservoirs, highest > 0),
        (inflow, "inflow", "reservoir", basin.reservoirs, mean_inflow.any(axis=0)),
        (used, "quota_used", "quota", basin.quotas, ~starting & (month is not None)),
        (carried, "quota_carried", "quota", basin.quotas, basin.carry_share > 0),
    ):
        for name in np.array(names, object)[needed]:
            table.require(name, f"Give it under [{key}].")
        state.refer(key, what, state.names_in(key), list(names))
    for name, most, least in zip(basin.reservoirs, highest, np.min([m.storage_min for m in year], axis=0), strict=True):
        if (held := storage.get(name, least)) is not None and held > most * (1 + _ROUNDING):
            storage.report(name, f"{held:g} is above max ({most:g}). Give a storage within the bounds.")
        elif held is not None and held < least * (1 - _ROUNDING):
            logging.getLogger("hydroroll").warning("%s: storage.%s is below min (%g).", problems.source, name, least)
    for name, limit, starts in zip(basin.quotas, year[0].quota_limit, starting, strict=True):
        if (taken := used.get(name, 0)) and starts:
            logging.getLogger("hydroroll").warning(
                "%s: quota_used.%s returns to 0, as its year starts this month.", problems.source, name
            )
        elif taken and taken > (limit + (carried.get(name) or 0)) * (1 + _ROUNDING):
            used.report(name, f"{taken:g} is above the limit ({limit:g}). Lower it, or raise the limit.")
    problems.raise_any()

    def values(table: Draft, names: tuple[str, ...]) -> Array:
        return np.array([table.get(name, 0.0) for name in names], float)

    return State(
        int(month),
        values(storage, basin.reservoirs),
        values(inflow, basin.reservoirs),
        values(used, basin.quotas) * ~starting,
        values(carried, basin.quotas),
        step,
    )


def _convert_units(problems: Problems, basin: Basin) -> None:
    data, units = problems.data, dict(basin.units)
    month = int(data["month"]) if data.get("month") in range(1, 13) else 1
    for key, kind in (("storage", VOLUME), ("inflow", FLOW), ("quota_used", VOLUME), ("quota_carried", VOLUME)):
        data |= {key: dict(data[key])} if isinstance(data.get(key), Mapping) else {}
        for name, value in data[key].items() if isinstance(data.get(key), dict) else ():
            try:
                as_elevation = is_elevation(value) and {
                    "elevation": in_month(value["elevation"], ELEVATION, units, month)
                }
                data[key][name] = as_elevation or in_month(value, kind, units, month)
            except InputError as error:
                problems.add((key, name), str(error))


def _step(state: Draft, basin: Basin) -> int:
    if basin.changes_over_years:
        state.require("year", "The case's values change over the years, so give it.")
    month, year = state.get("month") or basin.start_month, state.get("year")
    if year is None or basin.start_year is None:
        return basin.step_of(month)
    if not 0 <= (step := 12 * (int(year) - basin.start_year) + month - basin.start_month) < 12_000:
        state.report("year", f"is not within 1,000 years from the case's start in {basin.start_year}. Correct it.")
    return max(int(step), 0)
