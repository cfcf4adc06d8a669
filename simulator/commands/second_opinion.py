"""Checks beside a study: the record's replay where runs are synthetic, and a planner without its forecasts."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from scenarios.arrays import month_label
from scenarios.case.schema import Case
from scenarios.inflows.history import History
from scenarios.inflows.models.model import InflowModel
from simulator.errors import RunError, log
from simulator.execution.specs import PolicySpec
from simulator.execution.training import PreparedPolicy
from simulator.shell import command_line
from simulator.store.options import StudyOptions
from simulator.store.runner import Runner, Scenario

_MOST_WITHOUT_FORECASTS = 200  # runs
_LONG_RECORD = 10  # years
_FEWEST_RUNS = 10  # to judge the record by. As many stretches always count as little time, and so do half the runs


def second_opinion(
    runner: Runner, scenario: Scenario, runs: int, case: Case, model: InflowModel, options: StudyOptions
) -> dict[str, Any] | None:
    """Each policy's total cost in each stretch, if that takes little time, and the command for the whole record."""
    table, months = case.inflows, scenario.entry.months
    if case.record is None or table.seasons is not None or scenario.entry.calendar:
        return None
    record = History.of(case, table.period, table.scale)
    whole = max(years for years in range(len(record.values) // 12 + 1) if not years or _has(record, case, years))
    if whole < _LONG_RECORD:
        return None
    starts: list[int] = []
    for start in record.starts(months, case.start_month).tolist()[::-1]:  # the latest years matter most
        starts += [start] * (not starts or start + months <= starts[-1])
    opinion: dict[str, Any] = {"command": _command(scenario, case, whole, options), "costs": {}}
    if not starts or runs < _FEWEST_RUNS or len(starts) > max(runs // 2, _FEWEST_RUNS):
        return opinion
    opinion["dates"] = [month_label(record.first + at) for at in (starts[-1], starts[0] + months - 1)]
    rows = np.add.outer(starts[::-1], np.arange(months))
    paths = np.array([model.replayed(case.start_month, record.some(at), record.dates[at], (0, at[0])) for at in rows])
    costs = opinion["costs"] = dict(runner.manifest.findings.get("record", {}).get("costs", {}))
    for policy in scenario.policies:
        try:
            if policy.label not in costs:
                costs[policy.label] = runner.evaluate(scenario, policy, paths)["total_cost"].tolist()
        except RunError as error:
            log.warning("the record could not be replayed: %s", error)
    return opinion


def _has(record: History, case: Case, years: int) -> bool:
    return bool(len(record.starts(12 * years, case.start_month)))


def _command(scenario: Scenario, case: Case, years: int, options: StudyOptions) -> str:
    """Returns the command that replays the record, in which only the truth changes. Planners keep their belief."""
    table = case.to_data()["inflows"]
    replay = {"model": "historical"} | {key: table[key] for key in ("period", "scale", "trend") if key in table}
    belief = {} if case.belief else {"belief": {key: value for key, value in table.items() if key != "trend"}}
    changed = replace(options, overrides={**(options.overrides or {}), "inflows": replay, **belief})
    return command_line(changed.command("compare", *(policy.spec.text for policy in scenario.policies), years=years))


def heeding_past_forecasts(specs: Sequence[PolicySpec], case: Case) -> PolicySpec | None:
    """Returns the first planner that uses a forecast with past issues."""
    heeding = (spec for spec in specs if spec.accepts("forecasts") and spec.options.get("forecasts", True))
    return next(heeding, None) if any(each.past for each in case.forecasts) else None


def set_against(runner: Runner, scenario: Scenario, blind: PreparedPolicy, runs: int) -> None:
    """Notes what a planner costs on the study's first runs when it is `blind` to the forecasts."""
    runs, noted = min(runs, _MOST_WITHOUT_FORECASTS), runner.manifest.findings.get("without_forecasts", {})
    if (noted.get("policy"), len(noted.get("costs", ()))) != (blind.label, runs):
        [policy] = (each for each in scenario.policies if each.label == blind.label)
        costs = runner.evaluate(scenario, policy, np.array([scenario.paths(run) for run in range(runs)]), blind)
        runner.manifest.findings["without_forecasts"] = {"policy": blind.label, "costs": costs["total_cost"].tolist()}
