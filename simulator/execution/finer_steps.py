"""What a step of a month hides. The case's rules replay its record by months, and by the record's own shorter steps."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from scenarios.cache import cache_folder
from scenarios.case.schema import Case
from scenarios.errors import InputError
from scenarios.forecasts.forecaster import Issued
from scenarios.inflows.build import inflow_model
from scenarios.inflows.history import History
from scenarios.loading import CaseLike, LoadedCase, read_case
from scenarios.threads import one_thread
from scenarios.time_grid import MONTH_DAYS, finest_for, grid_named
from simulator.execution.specs import parse_specs
from simulator.execution.training import prepare_all
from simulator.files import digest, write_whole
from simulator.ledger.accounting import Accountant
from simulator.ledger.totals import run_totals
from simulator.run.engine import RunStopped, play
from simulator.run.referee import Referee

_MOST_YEARS = 40  # The latest are replayed.
_MUCH_DEARER, _MUCH_HIGHER = 0.03, 2.0  # So large is a share of the cost, and so many times the largest release.


def what_months_hide(
    source: CaseLike, overrides: Mapping[str, Any] | None, loaded: LoadedCase
) -> dict[str, Any] | None:
    """Returns both replays' figures as plain data, or None unless the case runs by months on a finer record."""
    case, finer = loaded.case, finest_for(loaded.record_days)
    if case.time_grid.divides_months or not finer.divides_months or case.inflows.seasons is not None:
        return None
    file = cache_folder() / f"steps-{digest([case.to_data(), [each._asdict() for each in loaded.accounts]])}.json"
    with suppress(OSError, ValueError):
        return dict(json.loads(file.read_bytes()))
    record, start = History.of(case, case.inflows.period), case.start_month
    years = next((years for years in range(_MOST_YEARS, 0, -1) if len(record.starts(12 * years, start))), 0)
    if not years:
        return None
    first = record.first + int(record.starts(12 * years, start)[-1])
    try:
        by_steps = read_case(source, {**(overrides or {}), "step": finer.name}).case
        found = {"step": finer.name, "years": years, "first_year": first // 12}
        found |= {"by_months": _replayed(case, first, years), "by_steps": _replayed(by_steps, first, years)}
    except (InputError, RunStopped):  # The case as it is does not depend on this.
        return None
    with suppress(OSError):
        file.parent.mkdir(parents=True, exist_ok=True)
        write_whole(file, json.dumps(found).encode())
    return found


@one_thread()
def _replayed(case: Case, first: int, years: int) -> dict[str, float]:
    """Returns the cost and the spill of a mean year, and the largest release as the volume of a mean month."""
    replay = case.inflows.model_validate({"model": "historical", "scale": case.inflows.scale})
    case = case.model_copy(update={"inflows": replay, "belief": None, "beliefs": {}})
    record, [rule] = History.of(case, scale=replay.scale), prepare_all(parse_specs("rule-curve"), case, 12 * years)
    months, basin = record.some(slice(first - record.first, first - record.first + 12 * years)), rule.setting.basin
    path = inflow_model(case).replayed(case.start_month, months, months.dates, (0,))[None]
    referee, issued = Referee(basin, cut_back=True), Issued.of(case)
    books = Accountant(referee).book(
        [play(referee, rule.policy, path, forecasts=issued([0], path) if issued else None)]
    )
    released = (books.of("reservoir", "turbined") + books.of("reservoir", "spilled"))[0]
    days = np.resize(np.roll(basin.time_grid.days, 1 - basin.start_period), len(released))
    return {
        "cost": float(books.system("cost").sum() / years),
        "spill": float(run_totals(books, basin)["spill"][0] / years),
        "largest_release": float((released / days[:, None]).max(initial=0) * MONTH_DAYS.mean()),
    }


def hidden_warning(found: Mapping[str, Any] | None) -> list[str]:
    """Returns a sentence if the month hides much."""
    if not found:
        return []
    months, steps, parts = found["by_months"], found["by_steps"], []
    if abs(more := steps["cost"] - months["cost"]) > _MUCH_DEARER * max(abs(months["cost"]), 1e-9):
        share = f"{abs(more / months['cost']):.0%} " if abs(more) < 10 * abs(months["cost"]) else "far "
        parts.append(f"costs {share}{'more' if more > 0 else 'less'}")
    if steps["largest_release"] >= _MUCH_HIGHER * months["largest_release"] > 0:
        parts.append(
            f"has a largest release that is {steps['largest_release'] / months['largest_release']:.1f} times as high"
        )
    by = f"by {grid_named(found['step']).noun}s"
    said = f"a step of a month hides much: replayed {by}, rule-curve {' and '.join(parts)}."
    return [f"{said} Add --set step={found['step']} to see that."] * bool(parts)
