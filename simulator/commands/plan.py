"""One month's decision from a given state."""

import time
from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from scenarios.case.elements import KINDS
from scenarios.case.network.transit import reach_names
from scenarios.case.read.state import load_state, unstated
from scenarios.case.system.basin import Basin
from scenarios.errors import InputError
from scenarios.forecasts.today import UNSEEN, FromState
from scenarios.inflows.build import inflow_model
from scenarios.loading import CaseLike, load_case
from simulator.commands.arguments import command
from simulator.errors import RunError, log
from simulator.execution.pool import on_one_thread
from simulator.execution.progress import progress_report
from simulator.execution.specs import PolicyLike, parse_spec
from simulator.execution.training import prepare_all
from simulator.ledger.accounting import Accountant
from simulator.ledger.books import Books
from simulator.measures.plan import sources_of_cities, tables_in_brief, tables_in_full
from simulator.measures.wording import counted, money, number, percent
from simulator.results.answer import Answer
from simulator.run.contract import Bound, Plan, Planner, Valuer
from simulator.run.engine import one_month
from simulator.run.observation import Observation
from simulator.run.referee import Referee
from simulator.run.settlement import ABOVE_LIMIT, VIOLATIONS
from simulator.run.timeline import months_around
from simulator.store.options import Overrides, PathLike, StudyOptions


@command
def plan(
    case: CaseLike,
    state: PathLike | Mapping[str, Any],
    policy: PolicyLike = "nsddp",
    *,
    overrides: Overrides = None,
    progress: bool = False,
) -> Answer:
    """Decide this month from a given state, with water values and quota prices.

    Args:
        state: A TOML file with the month, storage, inflow and quota used so far. In Python also its data.

    Returns:
        An Answer with a table for each kind of element.
    """
    loaded = load_case(case, overrides)
    spec = parse_spec(policy)
    if isinstance(spec.policy, Bound):
        raise InputError(f"policy '{spec.label}' needs a whole path, and a state has one month. Use simulate.")
    model = inflow_model(loaded)
    start = load_state(state, Basin(loaded), model.monthly.lattice().mean)
    [prepared] = prepare_all([spec], loaded, months_around(start.step, loaded.time_grid.count))
    basin, planner = prepared.setting.basin, prepared.policy
    forecast = FromState.of(model, basin, start, 0, 1).first_forecasts(loaded) if loaded.forecasts else None
    if start.forecasts and not loaded.forecasts:
        log.warning("%s", UNSEEN)
    now = Observation.at(basin, start, forecast)
    for warning in unstated(start, basin) if not isinstance(planner, Planner) else ():
        log.warning("%s", warning)
    with StudyOptions(progress=progress).pool() as pool:
        (prepared.train if isinstance(planner, Valuer) else prepared.give_values)(pool)
    referee, began = Referee(basin), time.perf_counter()
    try:
        solved: Plan | None = None
        if isinstance(planner, Planner):
            with progress_report("planning", progress) as report:
                solved = on_one_thread(partial(planner.plan_aloud, now, report))
        decision = solved.decision if solved else planner.decide(now)
        decision.water_values = solved.water_values if solved else None
        trace = one_month(referee, now, decision)
    except InputError as error:
        raise InputError(f"policy '{prepared.label}': {error}") from None
    except Exception as error:
        raise RunError(f"policy '{prepared.label}', month {start.month}: {type(error).__name__}: {error}") from error
    seconds = time.perf_counter() - began
    books, row, notes = Accountant(referee).book([trace]), trace.rows[0][0], [note for *_, note in trace.notes]
    broken = [note for note in notes if note.what in (*VIOLATIONS, ABOVE_LIMIT)]
    tables = {table: _frame(books, kind.noun) for table, kind in KINDS.items() if getattr(basin, table)}
    when = loaded.time_grid.describe(start.period)
    data: dict[str, Any] = {
        "case": loaded.name,
        "policy": prepared.label,
        "month": start.month,
        "period": start.period,
        "month_cost": books.system("cost")[0, 0],
        "expected_cost": None,
        "storage": tables["reservoirs"]["storage"].to_dict(),
        "in_transit": {
            item.name: tables["reservoirs"]["storage"][reach_names(item, loaded.time_grid)].tolist()
            for item in loaded.reservoirs
            if item.travel_months
        },
        "quota_used": dict(zip(basin.quotas, row[referee.used], strict=True)),
        "water_value": {},
        "quota_price": {},
        "withdrawals": {city: {} for city in basin.cities},
        "violations": [{"name": note.name, "what": note.what, "amount": note.amount} for note in broken],
    }
    for (city, source), taken in zip(basin.intakes, row[basin.withdrawals], strict=True):
        data["withdrawals"][city][source] = taken
    finding = (
        f"{when[0].upper()}{when[1:]} costs {money(data['month_cost'], loaded.units.cost)} under {prepared.label}."
    )
    if solved:
        gap = (solved.expected_cost - solved.bound) / abs(solved.expected_cost) if solved.expected_cost else 0.0
        data |= {
            key: getattr(solved, key)
            for key in ("expected_cost", "bound", "stopped", "nodes", "certain", "bounds_by_iteration")
        }
        data |= {
            "gap": gap,
            "iterations": len(solved.bounds_by_iteration),
            "seconds": seconds,
            "fallbacks": decision.fallbacks,
        }
        data["water_value"] = tables["reservoirs"]["water_value"].to_dict()
        data["quota_price"] = dict(zip(basin.quotas, solved.quota_prices, strict=True))
        if basin.quotas:
            tables["quotas"]["price"] = solved.quota_prices
        cost = number(solved.expected_cost, 7)
        cost = cost if solved.certain else f"at most {cost} (at 95% confidence)"
        finding += (
            f" The window of {counted(solved.nodes, 'node')} has an expected cost of {cost} "
            f"and a lower bound of {number(solved.bound, 7)}: a gap of {percent(gap)}. Stopped: {solved.stopped}."
        )
    finding += "".join(
        f" It leaves {note.name} {note.what.replace('_', ' ', 1)} by {number(note.amount)}." for note in broken
    )
    data["decision"] = {name: frame.to_dict("index") for name, frame in tables.items()}
    shared = sources_of_cities(data["withdrawals"])
    return Answer(
        finding, data, tables_in_brief(tables, basin, start.step) + shared, tables, tables_in_full(tables) + shared
    )


def _frame(books: Books, kind: str) -> pd.DataFrame:
    rows: dict[str, dict[str, float]] = {}
    for (of_kind, name, variable), value in zip(books.columns, books.values[0, 0], strict=True):
        if of_kind == kind:
            rows.setdefault(name, {})[variable] = value
    return pd.DataFrame.from_dict(rows, orient="index")
