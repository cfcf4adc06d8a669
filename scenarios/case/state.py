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
from scenarios.case.draft import Draft
from scenarios.case.schema import Amount, Month, Number
from scenarios.files import read_toml
from scenarios.validation import Problems, Table

_ROUNDING = 1e-9


class StateFile(Table):
    format: Literal[1] = 1
    month: Month
    storage: dict[str, Amount] = {}
    inflow: dict[str, Number] = {}
    quota_used: dict[str, Amount] = {}


@dataclass(frozen=True, eq=False)
class State:
    month: int
    storage: Array
    inflow: Array
    quota_used: Array


def load_state(source: Mapping[str, Any] | str | os.PathLike[str], basin: Basin, mean_inflow: Array) -> State:
    """A reservoir may be left out where it stores nothing, or where the case gives it no inflow."""
    data = dict(source) if isinstance(source, Mapping) else read_toml(Path(source))
    problems = Problems("state" if isinstance(source, Mapping) else source, data)
    problems.validate(StateFile)
    state = Draft(problems, (), data)
    year = [basin.limits(month) for month in range(1, 13)]
    highest = np.max([limits.storage_max for limits in year], axis=0)
    storage, inflow, used = (state.table(key) for key in ("storage", "inflow", "quota_used"))
    month = state.get("month")
    starting = basin.year_starts == month
    for table, key, what, names, needed in (
        (storage, "storage", "reservoir", basin.reservoirs, highest > 0),
        (inflow, "inflow", "reservoir", basin.reservoirs, mean_inflow.any(axis=0)),
        (used, "quota_used", "quota", basin.quotas, ~starting & (month is not None)),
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
        elif taken and taken > limit * (1 + _ROUNDING):
            used.report(name, f"{taken:g} is above the limit ({limit:g}). Lower it, or raise the limit.")
    problems.raise_any()

    def values(table: Draft, names: tuple[str, ...]) -> Array:
        return np.array([table.get(name, 0.0) for name in names], float)

    return State(
        int(month),
        values(storage, basin.reservoirs),
        values(inflow, basin.reservoirs),
        values(used, basin.quotas) * ~starting,
    )
