"""The state file: where the basin stands at the start of one step."""

import copy
import logging
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from math import ceil
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from scenarios.arrays import Array, month_after
from scenarios.case.draft import Draft
from scenarios.case.network.transit import by_reach, reach_names
from scenarios.case.read.elevations import storage_of
from scenarios.case.read.todays_forecast import Today, When, read_today
from scenarios.case.schema import Rules, TodaysForecast
from scenarios.case.schema.quantities import ELEVATION, FLOW, SHARE, VOLUME, Kind, Measured, as_measured, in_month
from scenarios.case.schema.values import Amount, Amounts, Month, Number, Share, Storage, is_elevation
from scenarios.case.system.basin import Basin
from scenarios.errors import InputError
from scenarios.files import read_toml
from scenarios.time_grid import TimeGrid
from scenarios.validation import Place, Problems, Table

_ROUNDING = 1e-9
_KINDS = dict.fromkeys(
    ("storage", "quota_used", "quota_carried", "in_transit", "storage_judged", "recent_storage"), VOLUME
)
_KINDS |= {"inflow": FLOW, "earlier_inflows": FLOW, "series": SHARE, "available": SHARE}


class StateFile(Table):
    format: Literal[1] = 1
    month: Month
    day: Annotated[int, Field(ge=1, le=31)] | None = None
    storage: dict[str, Storage] = {}
    inflow: dict[str, Number] = {}
    quota_used: dict[str, Amount] = {}
    quota_carried: dict[str, Amount] = {}
    year: int | None = None
    in_transit: dict[str, Amounts] = {}
    in_force: list[str] | None = None
    storage_judged: dict[str, Storage] = {}
    earlier_inflows: dict[str, list[Number]] = {}
    recent_storage: dict[str, list[Amount]] = {}
    forecast: TodaysForecast | None = None
    forecasts: list[TodaysForecast] = []  # [[forecast]] and [[forecasts]] are the same
    series: dict[str, Number] = {}
    available: dict[str, Share] = {}


@dataclass(frozen=True, eq=False)
class State:
    month: int
    storage: Array
    inflow: Array
    quota_used: Array
    quota_carried: Array
    step: int  # of a run
    in_force: frozenset[str] | None  # the restrictions that were, as the month began. None if the state does not say
    earlier_storages: Array  # [step, reservoir]: as far back as rules are judged, if the state says
    earlier_inflows: Array  # [step, reservoir]: the latest last
    year: int | None
    forecasts: tuple[Today, ...]
    recent_storage: dict[str, list[float]]  # as earlier steps began, the latest last
    exogenous: Array
    period: int


def load_state(source: Mapping[str, Any] | str | os.PathLike[str], basin: Basin, mean_inflow: Array) -> State:
    """A reservoir may be left out where it stores nothing, or where the case gives it no inflow."""
    data = dict(source) if isinstance(source, Mapping) else read_toml(Path(source))
    problems = Problems("state" if isinstance(source, Mapping) else source, data)
    if isinstance(data.get("available"), Mapping):
        data["available"] = dict(_dotted(data["available"]))
    if isinstance(data.get("forecast"), list) and "forecasts" not in data:
        data["forecasts"] = data.pop("forecast")
    _convert_units(problems, basin)
    problems.validate(StateFile)
    state = Draft(problems, (), data)
    step = _step(state, basin)
    grid, period = basin.time_grid, basin.period_of(step)
    year = [basin.limits_at(each) for each in range(step, step + grid.count)]
    highest = np.max([limits.storage_max for limits in year], axis=0)
    storage, inflow, used = (state.table(key) for key in ("storage", "inflow", "quota_used"))
    month, carried = state.get("month"), state.table("quota_carried")
    judged, own = state.table("storage_judged"), ~basin.is_reach
    for table, item in product((storage, judged), basin.stated_reservoirs):
        if is_elevation(level := table.get(item.name)):
            reservoir = Draft(problems, ("reservoirs",), item.model_dump())
            table.data = table.data | {item.name: storage_of(level, reservoir, table, item.name) or 0.0}
    storage.data = storage.data | _in_transit(state, basin)
    earlier_inflows, rules = _earlier_inflows(state, basin, mean_inflow), basin.case.rules or Rules()
    state.refer("in_force", "restriction", state.names_in("in_force"), [each.name for each in rules.restrictions])
    watched = [name for each in rules.restrictions if each.judged_in for name in each.reservoirs]
    watched += [name for name, each in rules.releases.items() if each.judged_in]
    starting = basin.quota_periods == period
    for table, key, what, names, needed in (
        (storage, "storage", "reservoir", basin.reservoirs, (highest > 0) & own),
        (
            judged,
            "storage_judged",
            "reservoir",
            basin.reservoirs,
            np.isin(basin.reservoirs, watched) & bool(judged.data),
        ),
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
    state.refer("recent_storage", "reservoir", state.names_in("recent_storage"), list(basin.reservoirs))
    exogenous = _exogenous(state, basin)
    problems.raise_any()

    def values(table: Draft, names: tuple[str, ...]) -> Array:
        return np.array([table.get(name, 0.0) for name in names], float)

    so_far = _by_steps(np.vstack([earlier_inflows, values(inflow, basin.reservoirs)]), month, period, grid)
    todays, folder, when = [], Path(str(problems.source)).parent, When(state.get("year"), period, step)
    for place, given in _forecast_tables(data):
        try:
            todays.append(read_today(TodaysForecast(**given), basin, when, so_far, folder))
        except InputError as error:
            problems.add(place, str(error))
    problems.raise_any()
    for warning in (warning for today in todays for warning in today.warnings):
        logging.getLogger("hydroroll").warning("%s", warning)
    return State(
        month=grid.month_of(period),
        period=period,
        storage=values(storage, basin.reservoirs),
        inflow=so_far[-1],
        quota_used=values(used, basin.quotas) * ~starting,
        quota_carried=values(carried, basin.quotas),
        step=step,
        in_force=frozenset(state.names_in("in_force")) if state.has("in_force") else None,
        earlier_storages=np.tile(values(judged, basin.reservoirs), ((grid.count - 1) * bool(judged.data), 1)),
        earlier_inflows=so_far[:-1],
        year=state.get("year"),
        forecasts=tuple(todays),
        recent_storage=dict(data.get("recent_storage", {})),
        exogenous=exogenous,
    )


def _by_steps(inflows: Array, month: int, period: int, grid: TimeGrid) -> Array:
    """Spreads some months' inflows over their steps up to `period`. The last is `month`, at its rate of today."""
    ahead = (grid.month_of(period) - month + 1) % 12 - 1  # A date may lie in a week of the next month, or the last.
    steps = np.arange(-grid.count * (len(inflows) // 12 + 1), 1)
    rows = np.minimum(grid.months_on(period, steps) + ahead, 0) + len(inflows) - 1
    rows[-1] = len(inflows) - 1
    steps, rows = steps[rows >= 0], rows[rows >= 0]
    return np.asarray(inflows[rows] * grid.lengths[(period - 1 + steps) % grid.count, None])


def unstated(state: State, basin: Basin) -> list[str]:
    """What the case's rules remember, and the state does not say."""
    rules, warnings = basin.case.rules or Rules(), []
    today = (None, state.month) if state.period == basin.time_grid.first_in(state.month) else (None,)
    is_judged, taken = bool(len(state.earlier_storages)), "so it is judged by today's storage"
    for each in rules.restrictions if state.in_force is None else ():
        if (each.judged_in not in today and not is_judged) or each.lifted_above is not None:
            remedy = f'Add in_force = ["{each.name}"] or in_force = []'
            warnings.append(f"the state does not say whether '{each.name}' is in force, {taken}. {remedy}.")
    for name, release in rules.releases.items():
        if release.judged_in not in today and not is_judged:
            when = f"in month {release.judged_in}, which the state does not give"
            warnings.append(f"the release of '{name}' goes by its storage {when}, {taken}. Add storage_judged.{name}.")
    return warnings


def _dotted(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """TOML makes a table of thermals.gas, unless it is in quotes."""
    for key, value in table.items():
        yield from (
            ((f"{key}.{name}", own) for name, own in value.items()) if isinstance(value, Mapping) else [(key, value)]
        )


def _exogenous(state: Draft, basin: Basin) -> Array:
    """An element that the state does not name is in service, but for the chance of a short outage."""
    exogenous, series, available = basin.exogenous, state.table("series"), state.table("available")
    state.refer("series", "series", state.names_in("series"), list(exogenous.series))
    given = {name: series.get(name) for name in exogenous.series}
    for name, value in given.items():
        series.require(name, "Give this month's value under [series].")
        if value is not None and (problem := exogenous.out_of_range(name, value)):
            series.report(name, problem)
    failing = exogenous.failing_names
    state.refer("available", "element with an outage", state.names_in("available"), list(failing))
    shares = [available.get(each.name, 1.0 if each.is_drawn else 1 - each.rate) for each in exogenous.failing]
    return np.array([*given.values(), *shares], float)


def _in_transit(state: Draft, basin: Basin) -> dict[str, float]:
    """The storage of each reach of the river."""
    table, found, grid = state.table("in_transit"), dict[str, float](), basin.time_grid
    slow = [item for item in basin.stated_reservoirs if item.travel_months]
    state.refer("in_transit", "reservoir with travel_months", state.names_in("in_transit"), [i.name for i in slow])
    for item in slow:
        table.require(item.name, "Give what it has released that is still on its way, under [in_transit].")
        names, amounts = (
            reach_names(item, grid),
            by_reach(given := table.get(item.name) or 0.0, item.travel_months, grid),
        )
        if isinstance(given, list) and len(given) not in (len(names), months := ceil(item.travel_months)):
            table.report(item.name, f"has {len(given)} values. Give the total, or {months}, by month of arrival.")
        found |= dict(zip(names, amounts, strict=False))
    return found


def _earlier_inflows(state: Draft, basin: Basin, mean_inflow: Array) -> Array:
    table, names = state.table("earlier_inflows"), state.names_in("earlier_inflows")
    state.refer("earlier_inflows", "reservoir", names, list(basin.reservoirs))
    months = max((len(table.get(name) or ()) for name in names), default=0)
    inflows = np.zeros((months, len(basin.reservoirs)))
    for at, name in enumerate(basin.reservoirs if months else ()):
        if len(given := table.get(name) or ()) == months:
            inflows[:, at] = given
        elif given or mean_inflow[:, at].any():
            table.report(
                name, f"has {len(given)} months, and another has {months}. Give each as many, the latest last."
            )
    return inflows


def _convert_units(problems: Problems, basin: Basin) -> None:
    data, units = problems.data, dict(basin.units)
    month = int(data["month"]) if data.get("month") in range(1, 13) else 1
    quota_units = {quota.name: quota.unit for quota in basin.case.quotas}
    for key, declared in _KINDS.items():
        data |= {key: dict(data[key])} if isinstance(data.get(key), Mapping) else {}
        for name, value in data[key].items() if isinstance(data.get(key), dict) else ():
            try:
                if key == "series" and (measured := as_measured(value)):
                    kind = basin.kind_of_series(name, measured.unit)
                else:
                    kind = declared.for_a_quota_in(quota_units.get(name) if key.startswith("quota") else None)
                data[key][name] = _converted(value, kind, units, month)
            except InputError as error:
                problems.add((key, name), str(error))
    data |= {key: copy.deepcopy(data[key]) for key in ("forecast", "forecasts") if key in data}
    for (place, table), name in product(_forecast_tables(data), ("p10", "median", "p90")):
        try:  # Beside a `unit`, plain numbers are in that.
            table |= (
                {name: _converted(table[name], VOLUME, units | {"water": table.get("unit") or units["water"]}, month)}
                if name in table
                else {}
            )
        except InputError as error:
            problems.add((*place, name), str(error))


def _forecast_tables(data: Mapping[str, Any]) -> list[tuple[Place, dict[str, Any]]]:
    several = data["forecasts"] if isinstance(data.get("forecasts"), list) else []
    found: list[tuple[Place, Any]] = [(("forecasts", at), each) for at, each in enumerate(several)]
    return [(place, each) for place, each in [(("forecast",), data.get("forecast")), *found] if isinstance(each, dict)]


def _converted(value: Any, kind: Kind, units: Mapping[str, Any], month: int) -> Any:
    """A list has the months before this one, with the latest last."""
    if is_elevation(value):
        return {"elevation": in_month(value["elevation"], ELEVATION, units, month)}
    if not isinstance(value, list):
        return in_month(value, kind, units, month)
    items = [Measured(each, measured.unit) for each in measured.numbers] if (measured := as_measured(value)) else value
    return [in_month(each, kind, units, month_after(month, at - len(items))) for at, each in enumerate(items)]


def _step(state: Draft, basin: Basin) -> int:
    if basin.changes_over_years:
        state.require("year", "The case's values change over the years, so give it.")
    month, year = state.get("month") or basin.start_month, state.get("year")
    grid, day = basin.time_grid, state.get("day")
    period = grid.holding(int(month), int(day)) if day else grid.first_in(int(month))
    if year is None or basin.start_year is None:
        return basin.step_of(period)
    if not 0 <= (step := grid.count * (int(year) - basin.start_year) + period - basin.start_period) < 1000 * grid.count:
        state.report("year", f"is not within 1,000 years from the case's start in {basin.start_year}. Correct it.")
    return max(int(step), 0)
