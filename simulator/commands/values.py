"""What a unit of water is worth, by reservoir, month and storage."""

from typing import Any

import pandas as pd

from scenarios.arrays import MONTH_NAMES
from scenarios.case.schema import Case
from scenarios.errors import InputError
from scenarios.loading import CaseLike
from simulator.execution.specs import VALUER, PolicyLike, parse_spec
from simulator.execution.training import prepare_all
from simulator.measures.tables import Section
from simulator.measures.wording import number, percent, with_unit
from simulator.results.answer import Answer
from simulator.run.contract import Valuer
from simulator.run.timeline import Timeline, months_around
from simulator.store.options import MOST_YEARS, Overrides, StudyOptions, require_range
from simulator.store.value_tables import value_tables


def values(
    case: CaseLike,
    policy: PolicyLike = VALUER,
    *,
    year: int | None = None,
    years: int | None = None,
    overrides: Overrides = None,
    jobs: int | None = None,
    cluster: Any = None,
    progress: bool = False,
) -> Answer:
    """The tables "water" and "quota" have a row for each element, month and level."""
    options = StudyOptions.among(locals() | {"years": 1 if years is None else years})
    loaded = options.load()
    first_step = _first_step(loaded, year)
    [prepared] = prepare_all([parse_spec(policy)], loaded, 12 * years if years else months_around(first_step))
    if not isinstance(prepared.policy, Valuer):
        raise InputError(f"policy '{prepared.label}' has no long-run values. Give {VALUER}, with options if you like.")
    with options.pool() as pool:
        saved = prepared.train(pool)
    assert saved
    tables, units = value_tables(prepared.policy.water_values(), first_step), loaded.units
    unit = f"{units.cost or 'cost'} per {units.water}" if units.water else units.cost
    sections = [
        _section(f"{with_unit(name + ': ' + title, unit)}, at the start of each month", rows, *columns)
        for table, title, columns in (
            ("water", "a unit of water", ("Full", "storage")),
            ("quota", "a unit of quota", ("Left", "left")),
        )
        for name, rows in tables[table].groupby(tables[table].columns[0], sort=False)
    ]
    timeline = prepared.policy.water_values().timeline
    finding = (
        "Keep a unit of water unless using it now earns more than its value here. The tables hold after mean "
        f"inflows, with all reservoirs equally full. {_dates(timeline, first_step)}"
        f"Training stopped: {saved.learned['summary']['stopped']}."
    )
    data = {"case": loaded.name, "unit": unit, "year": year} | {
        name: table.to_dict("records") for name, table in tables.items()
    }
    return Answer(finding, data | {"training": saved.learned["summary"]}, sections, tables)


def _first_step(case: Case, year: int | None) -> int:
    """Of the twelve months shown: from that year's January, or from the run's start if that is later."""
    if year is None:
        return 0
    if case.start_year is None:
        raise InputError(f"--year {year}: the case has no dates. Give it a start_year.")
    require_range("year", year, case.start_year, case.start_year + MOST_YEARS)
    return max(12 * (year - case.start_year) - (case.start_month - 1), 0)


def _dates(timeline: Timeline, first_step: int) -> str:
    basin = timeline.basin
    if not timeline.settles:
        return ""
    if basin.start_year is None:
        return (
            f"They are for the run's first year, and the trend is taken to stop in year {timeline.settles // 12 + 1}. "
        )
    shown, last = (basin.start_year + (basin.start_month - 1 + step) // 12 for step in (first_step, timeline.settles))
    return f"They are for {shown} (--year shows another), and the case is taken to stay as it is from {last} on. "


def _section(title: str, rows: pd.DataFrame, heading: str, amount: str) -> Section:
    worth, amounts = (
        rows.pivot(index="share", columns="month", values=key).reindex(columns=range(1, 13))[::-1]
        for key in ("value", amount)
    )
    lines = [[percent(share), *(number(round(x, 3), 3) for x in values)] for share, *values in worth.itertuples()]
    lines += [[label, *(number(x, 3) for x in amounts.iloc[at])] for label, at in (("100% is", 0), ("0% is", -1))]
    return Section(title, [heading, *MONTH_NAMES], lines)
