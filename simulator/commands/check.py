"""Summarises a sound case, and sets each fitted model beside its record."""

from typing import Any

import pandas as pd

from scenarios.arrays import MONTH_NAMES
from scenarios.case.basin import Basin
from scenarios.case.basin_checks import KINDS
from scenarios.inflows.build import inflow_model
from scenarios.inflows.diagnostics import compare_with_record
from scenarios.loading import CaseLike, read_case
from simulator.errors import log
from simulator.measures.tables import Section
from simulator.measures.wording import counted, number, with_unit
from simulator.results.answer import Answer
from simulator.store.options import Overrides

_BY_MONTH = {"mean": "Mean", "spread": "Spread", "lag_1": "Lag-1"}


def check(case: CaseLike, *, overrides: Overrides = None) -> Answer:
    """Raises an InputError that lists every problem, if there are any."""
    loaded, warnings = read_case(case, overrides)
    for warning in warnings:
        log.warning("%s", warning)
    basin, water = Basin(loaded), loaded.units.water
    year = [basin.limits(month) for month in range(1, 13)]
    figures = {kind: len(getattr(basin, kind)) for kind in KINDS}
    amounts = {
        "usable_storage": (max((m.storage_max - m.storage_min).sum() for m in year), water),
        "mean_yearly_inflow": (inflow_model(loaded).lattice().mean.sum(), water),
        "yearly_water_demand": (sum(m.city_demand.sum() for m in year), water),
        "yearly_power_demand": (sum(m.bus_demand.sum() for m in year), loaded.units.energy),
    }
    rows = [[kind.capitalize(), str(count)] for kind, count in figures.items()]
    rows += [
        [with_unit(key.replace("_", " ").capitalize(), unit), number(value)] for key, (value, unit) in amounts.items()
    ]
    sections = [Section("", [loaded.name, ""], [*rows, ["Inflow model", loaded.inflows.model]])]
    figures |= {key: value for key, (value, _) in amounts.items()}
    tables = {"summary": pd.DataFrame([figures], [loaded.name])}
    models = {"inflows": loaded.inflows, "belief": loaded.belief} | {
        f"beliefs.{name}": table for name, table in loaded.beliefs.items()
    }
    fits = {
        name: compare_with_record(loaded, table) for name, table in models.items() if table and table.seasons is None
    }
    for name, fit in fits.items():
        tables[name] = pd.DataFrame(
            {f"{side}_{key}": fit[side][key] for key in _BY_MONTH for side in fit}, list(MONTH_NAMES), dtype=float
        )
        sections.append(_side_by_side(name, models[name], fit, tables[name]))
    return Answer(
        f"{loaded.name} runs, with {counted(len(warnings), 'warning')}."
        if warnings
        else f"{loaded.name} has no problems.",
        {"case": loaded.name, "valid": True, "warnings": warnings, **figures, "fits": fits},
        sections,
        tables,
    )


def _side_by_side(name: str, table: Any, fit: dict[str, Any], frame: pd.DataFrame) -> Section:
    period = " of {} to {}".format(*table.period) if table.period else ""
    header = ["Month", *(f"{label}\n{side}" for label in _BY_MONTH.values() for side in fit)]
    rows = [
        [month, *map(number, values[:4]), *(number(round(x, 2)) for x in values[4:])]
        for month, *values in frame.itertuples()
    ]
    notes = [
        f"Driest {months} months: record {number(fit['record'][f'driest_{months}'])}, model "
        f"{number(fit['model'][f'driest_{months}'])}."
        for months in (12, 36)
    ]
    return Section(
        f"[{name}]: the basin's total inflow in the record{period}, and in the model '{table.model}'",
        header,
        rows,
        notes,
    )
