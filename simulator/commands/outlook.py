"""The months ahead, from today's state."""

import json
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from scenarios.case.read.state import load_state, unstated
from scenarios.case.system.basin import Basin
from scenarios.forecasts.forecaster import Issued
from scenarios.forecasts.today import UNSEEN, FromState
from scenarios.inflows.build import inflow_model
from scenarios.inflows.diagnostics.inflows import model_warnings
from scenarios.inflows.models.calendar import Calendar
from scenarios.loading import CaseLike
from simulator.commands.arguments import command
from simulator.errors import log
from simulator.execution.batches import Simulation
from simulator.execution.running import BatchRunner
from simulator.execution.specs import VALUER, PolicyList, parse_specs
from simulator.execution.training import prepare_all
from simulator.files import write_whole
from simulator.ledger.outlook import by_month
from simulator.ledger.parquet import Dating
from simulator.measures.outlook import OutlookFindings
from simulator.results.outlook import Outlook
from simulator.run.contract import Planner
from simulator.run.timeline import months_around
from simulator.store.folder import REPORT
from simulator.store.options import Overrides, PathLike, StudyOptions, require_range
from simulator.store.outlooks import OUTLOOK, empty_ledger, read_outlook

_MOST_MONTHS, _MOST_RUNS = 120, 20_000


@command
def outlook(
    case: CaseLike,
    state: PathLike | Mapping[str, Any],
    policies: PolicyList | None = None,
    *,
    months: int = 24,
    runs: int = 200,
    seed: int = 0,
    overrides: Overrides = None,
    cut_back: bool = False,
    previous: PathLike | None = None,
    out: PathLike | None = None,
    jobs: int | None = None,
    cluster: Any = None,
    progress: bool = False,
) -> Outlook:
    """Give this month's decision from today's state, and the probabilities of low lakes and shortages in the months
    ahead.

    Args:
        state: A TOML file with today's storage and inflow, and perhaps a forecast. In Python also its data.
        policies: By default rule-curve if the case has rules, and otherwise long-run.
        months: How many, this one included.
        runs: Number of inflow paths. It is raised until each trace of a forecast comes equally often.
        previous: The folder of the last outlook, to show what has changed since.
        out: Write report.html, outlook.json and the ledger to this folder.

    Returns:
        An Outlook with a table of each month's figures.
    """
    options = StudyOptions.among(locals())
    require_range("months", months, 1, _MOST_MONTHS)
    require_range("runs", runs, 1, _MOST_RUNS)
    loaded = options.load()
    basin, model = Basin(loaded), inflow_model(loaded)
    specs = parse_specs(policies or ["rule-curve" if loaded.rules else VALUER])
    start = load_state(state, basin, model.monthly.lattice().mean)
    onward, issued = FromState.of(model, basin, start, seed, months), Issued.of(loaded)
    forecasts = replace(issued, period=start.period, first=onward.first_forecasts(loaded)) if issued else None
    prepared = prepare_all(specs, loaded, months_around(start.step + onward.steps, basin.steps_a_year))
    warnings = unstated(start, basin) * any(not isinstance(each.policy, Planner) for each in prepared)
    warnings += [UNSEEN] * bool(start.forecasts and not loaded.forecasts)
    before = None if previous is None else read_outlook(Path(previous))
    paths, compared = onward.paths(range(onward.runs_for(runs)))
    warnings += [
        f"{today.name} is far from what the inflow model can give. Check its unit, its point and `net_of`."
        for today, own in zip(start.forecasts, compared, strict=True)
        if own["beyond_the_model"]
    ]
    for warning in warnings:
        log.warning("%s", warning)
    warnings += [warning for today in start.forecasts for warning in today.warnings]
    calendar = Calendar([12 * start.year + start.month - 1] * len(paths)) if start.year else None
    parts = None if out is None else empty_ledger(Path(out))
    ledger = (parts, Dating(basin.time_grid, calendar, basin.time_grid.divides_months)) if parts else None
    figures = {}
    with options.pool(isolate=any(spec.own_code for spec in specs)) as pool:
        for each in prepared:
            each.train(pool)
            simulation = Simulation(
                each.setting.basin, each.policy, cut_back=cut_back, blames=False, forecasts=forecasts, start=start
            )
            total = partial(by_month, start=start, follows_rules=each.policy.follows_rules)
            runner = BatchRunner(pool, title=f"simulating {each.label}")
            figures[each.label] = runner.totals_on(paths, simulation, each.label, total=total, ledger=ledger)
    words = options.command("outlook", *(spec.text for spec in specs), months=months, runs=runs, seed=seed)
    words += ["--state", "FILE" if isinstance(state, Mapping) else str(state)]
    words += ["--previous", str(previous)] * (previous is not None)
    result = Outlook(
        OutlookFindings(loaded, basin, start, figures, warnings + model_warnings(loaded), words, compared), before
    )
    if out is not None:
        result.report(Path(out) / REPORT)
        write_whole(Path(out) / OUTLOOK, json.dumps(result.to_dict(), ensure_ascii=False).encode())
    return result
