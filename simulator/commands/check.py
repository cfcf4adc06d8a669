"""Summarises a sound case, and sets each fitted model beside its record."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from scenarios.arrays import MONTH_NAMES
from scenarios.case.elements import KINDS
from scenarios.case.elements.kind import Whole
from scenarios.case.elements.ponds import free_plants
from scenarios.case.schema import Case
from scenarios.case.system.basin import Basin
from scenarios.case.system.past_forecasts import verification
from scenarios.inflows.build import inflow_model
from scenarios.inflows.diagnostics.inflows import (
    compare_with_record,
    date_warnings,
    fit_warnings,
    fitted_models,
    record_warnings,
    within_months,
)
from scenarios.inflows.diagnostics.series import series_beside_their_record, series_warnings
from scenarios.inflows.lattice.lattice import Lattice
from scenarios.loading import CaseLike, read_case
from scenarios.records.tables.shelf import Account
from scenarios.threads import one_thread
from scenarios.time_grid import grid_named
from simulator.commands.arguments import command
from simulator.errors import log
from simulator.execution.finer_steps import hidden_warning, what_months_hide
from simulator.execution.specs import VALUER, parse_spec
from simulator.execution.training import prepare_all
from simulator.measures.tables import Section
from simulator.measures.wording import amount, counted, listed, number, percent, with_unit
from simulator.results.answer import Answer
from simulator.run.contract import Valuer
from simulator.store.options import Overrides

_MOST_COLUMNS_SHOWN = 8
_SIDES = ("record", "model")
_BY_MONTH = {"mean": "Mean", "spread": "Spread", "lag_1": "Lag-1"}


@command
def check(case: CaseLike, *, overrides: Overrides = None) -> Answer:
    """List every problem in a case, or summarise it and set its inflow model beside the record.

    Returns:
        An Answer. If the case has problems, an InputError lists them all instead.
    """
    loaded, on_inputs, accounts, interpretations, _ = as_read = read_case(case, overrides)
    warnings = list(on_inputs)
    for warning in warnings:
        log.warning("%s", warning)
    basin, water = Basin(loaded), loaded.units.water
    year = basin.usual_months()
    figures = {kind: len(getattr(loaded, kind)) for kind in KINDS}
    amounts = {
        "usable_storage": (max((m.storage_max - m.storage_min)[~basin.is_reach].sum() for m in year), water),
        "mean_yearly_inflow": (inflow_model(loaded).monthly.lattice().mean.sum(), water),
        "yearly_water_demand": (sum(m.city_demand.sum() for m in year), water),
        "yearly_power_demand": (sum(m.bus_demand.sum() for m in year), loaded.units.energy),
    }
    rows = [
        [kind.capitalize(), str(count)]
        for kind, count in figures.items()
        if count or kind in ("reservoirs", "cities", "quotas", "buses", "thermals", "lines")
    ]
    rows += [["Step", basin.time_grid.noun]] * basin.time_grid.divides_months
    rows += [["Load blocks", ", ".join(loaded.blocks)]] * bool(loaded.blocks)
    rows += [["Series", ", ".join(loaded.series)]] * bool(loaded.series)
    rows += [["Units with outages", str(len(basin.exogenous.failing))]] * bool(basin.exogenous.failing)
    if rules := loaded.rules:
        rows += [[f"Rules: {kind}", str(len(items))] for kind, items in dict(rules).items() if items]
    rows += [
        [with_unit(key.replace("_", " ").capitalize(), unit), number(value)] for key, (value, unit) in amounts.items()
    ]
    sections = [Section("", [loaded.name, ""], [*rows, ["Inflow model", loaded.inflows.model]])]
    taken = [f"{key}: {interpretation}" for key, interpretation in dict.fromkeys(interpretations)]
    sections += _what_was_read(accounts) + [Section("How values were taken", notes=taken)] * bool(taken)
    sections += _peaking_without_ponds(basin)
    if basin.changes_over_years:
        sections.append(
            Section(
                notes=[
                    f"Values change over the years. These are those of the run's first year, from {loaded.start_year}."
                ]
            )
        )
    if rows := [_by_elevation(basin, index) for index in basin.elevations]:
        sections.append(
            Section("Storage and, in brackets, elevation", ["Reservoir", "Lowest min", "Initial", "Highest max"], rows)
        )
    figures |= {key: value for key, (value, _) in amounts.items()}
    tables = {"summary": pd.DataFrame([figures], [loaded.name])}
    models = fitted_models(loaded)
    believed = "belief" if loaded.belief else "inflows"
    fits = {
        name: compare_with_record(loaded, table, _planners_lattice(loaded) if name == believed else None)
        for name, table in models.items()
    }
    doubts = [warning for name, fit in fits.items() for warning in fit_warnings(name, models[name], fit)]
    doubts += record_warnings(loaded) if loaded.record else []
    hidden = what_months_hide(case, overrides, as_read)
    doubts += [*date_warnings(loaded), *series_warnings(loaded), *hidden_warning(hidden)]
    verified = {each.name: verification(each, loaded) for each in loaded.forecasts if each.past}
    doubts += [
        f"the past forecasts of '{name}' look like totals of the whole season. If they are, set whole_season = true."
        for name, own in verified.items()
        if own["like_season_totals"]
    ]
    warnings += doubts
    for name, fit in fits.items():
        tables[name] = pd.DataFrame(
            {f"{side}_{key}": fit[side][key] for key in _BY_MONTH for side in _SIDES}, list(MONTH_NAMES), dtype=float
        )
        sections += _side_by_side(name, models[name], fit, tables[name], loaded.units.energy)
        if within := within_months(loaded, models[name]):
            fit["within_months"] = within
            sections.append(_steps_side_by_side(within, loaded))
    sections += [_both_replays(hidden, loaded)] if hidden else []
    series = series_beside_their_record(loaded)
    sections += _series_side_by_side(series) + [_verified(*each) for each in verified.items()]
    sections += [Section("Warnings", notes=doubts)] if doubts else []
    return Answer(
        f"{loaded.name} runs, with {counted(len(warnings), 'warning')}."
        if warnings
        else f"{loaded.name} has no problems.",
        {
            "case": loaded.name,
            "valid": True,
            "warnings": warnings,
            **figures,
            "fits": fits,
            "series": series,
            "forecasts": verified,
            "months_hide": hidden,
            "read": [each._asdict() for each in accounts],
            "taken": taken,
        },
        sections,
        tables,
    )


def _what_was_read(accounts: list[Account]) -> list[Section]:
    """Says how each file was read. Of a file that many values come from, the first few are shown."""
    lines, counts = [], Counter[str]()
    for file, used_for, rows, units, dates, total in accounts:
        counts[file] += 1
        facts = "; ".join(filter(None, [rows, dates, total, f"units: {units}" * bool(units)]))
        lines += [f"{file}, for {used_for}: {facts}."] * (counts[file] <= _MOST_COLUMNS_SHOWN)
    lines += [
        f"{file}: {n - _MOST_COLUMNS_SHOWN} more columns are in --json."
        for file, n in counts.items()
        if n > _MOST_COLUMNS_SHOWN
    ]
    return [Section("What was read", notes=lines)] if lines else []


def _peaking_without_ponds(basin: Basin) -> list[Section]:
    year, full = basin.usual_months(), basin.initial_storage
    if len(basin.blocks) < 2 or not (plants := list(free_plants(Whole(basin.case, basin, basin, year)))):
        return []
    limits = max(year, key=lambda month: (month.bus_demand.reshape(-1, len(basin.hours)).sum(axis=0)).max())
    peak = (limits.bus_demand.reshape(-1, len(basin.hours)).sum(axis=0) / basin.hours).max()
    most = basin.energy(limits, limits.turbine_max, full, full)[plants].sum()
    size = f"{amount(most, basin.units.energy)} a {basin.time_grid.noun} at full output" if most < 1e15 else "no limit"
    share = f", or {percent(most / peak)} of the peak load" if peak and most < 1e15 else ""
    names = listed([basin.reservoirs[at] for at in plants])
    note = f"{counted(len(plants), 'run-of-river plant')} without `pondage` may move any water into the peak ({names})."
    return [Section(notes=[f"{note} The peak capacity that rests on this: {size}{share}. Give each its pondage."])]


def _planners_lattice(case: Case) -> Lattice | None:
    [valuer] = prepare_all([parse_spec(VALUER)], case)
    with one_thread():
        return valuer.policy.lattice() if isinstance(valuer.policy, Valuer) else None


def _by_elevation(basin: Basin, index: int) -> list[str]:
    storages = (
        basin.lowest_minimum[index],
        basin.initial_storage[index],
        max(m.storage_max[index] for m in basin.known_months),
    )
    return [
        basin.reservoirs[index],
        *(f"{number(x)} ({number(np.interp(x, *basin.elevations[index]), 5)})" for x in storages),
    ]


def _side_by_side(name: str, table: Any, fit: dict[str, Any], frame: pd.DataFrame, energy_unit: str) -> list[Section]:
    period = " of {} to {}".format(*table.period) if table.period else ""
    header = ["Month", *(f"{label}\n{side}" for label in _BY_MONTH.values() for side in _SIDES)]
    rows = [
        [month, *map(number, values[:4]), *(number(round(x, 2)) for x in values[4:])]
        for month, *values in frame.itertuples()
    ]
    what = with_unit("the energy of the inflows", energy_unit) if fit["in_energy"] else "the basin's total inflow"
    title = f"[{name}]: {what} in the record{period}, and in the model '{fit['name']}'"
    notes = [f"auto takes '{fit['name']}': {fit['because']}."] if "because" in fit else []
    ranges = [fit[key] for key in ("range", "lattice_range") if key in fit]
    labels = {"annual_spread": "Spread of years", "annual_lag_1": "Lag-1 of years"}
    judged = [
        [
            labels.get(key) or f"Driest {key.removeprefix('driest_')} months ({fit['years'][key]})",
            *(number(fit[side][key], 3) for side in _SIDES),
            *(" to ".join(number(end, 3) for end in each[key]) for each in ranges),
        ]
        for key in fit["range"]
    ]
    headings = ["", "Record", "Model", "95% of its records", "95% as planners see it"][: 3 + len(ranges)]
    return [Section(title, header, rows), Section("", headings, judged, notes)]


def _series_side_by_side(series: dict[str, dict[str, Any]]) -> list[Section]:
    amounts = {"mean": "Mean", "spread": "Spread of months", "annual_spread": "Spread of years"}
    labels, rows = amounts | {"lag_1": "Lag-1", "with_inflow": "Correlation with the inflow"}, []
    for name, sides in series.items():
        figures = {label: [sides[side][key] for side in _SIDES] for key, label in labels.items()}
        for other in list(series)[: list(series).index(name)][:_MOST_COLUMNS_SHOWN]:
            figures[f"Correlation with {other}"] = [sides[side]["with"][other] for side in _SIDES]
        for at, (label, values) in enumerate(figures.items()):
            shown = ("" if x is None else number(x, 3) if at < len(amounts) else f"{x:.2f}" for x in values)
            rows.append([name * (not at), label, *shown])
    notes = ["Spreads and correlations are of what differs from each calendar month's mean."]
    return [Section("Series, in the case's units", ["Series", "", "Record", "Model"], rows, notes, 2)] * bool(rows)


def _steps_side_by_side(within: dict[str, dict[str, float]], case: Case) -> Section:
    noun = case.time_grid.noun
    labels = {
        "spread_within": f"Spread of {noun}s around their month",
        "lag_1": f"Lag-1 of {noun}s",
        "wettest": f"A usual year's wettest {noun}",
        "driest": f"A usual year's driest {noun}",
    }
    rows = [[label, *(number(within[side][key], 3) for side in _SIDES)] for key, label in labels.items()]
    title = with_unit("Within the months: the basin's total inflow, as the volume of a month", case.units.water)
    return Section(title, ["", "Record", "Model"], rows)


def _both_replays(hidden: dict[str, Any], case: Case) -> Section:
    labels = {
        "cost": with_unit("Cost in a year", case.units.cost),
        "spill": with_unit("Spill in a year", case.units.water),
        "largest_release": with_unit("Largest release, as the volume of a month", case.units.water),
    }
    rows = [
        [label, *(number(hidden[side][key]) for side in ("by_months", "by_steps"))] for key, label in labels.items()
    ]
    years = f"{counted(hidden['years'], 'year')} of the record, from {hidden['first_year']}"
    title = f"What the month hides: rule-curve on {years}"
    return Section(title, ["", "By months", f"By {grid_named(hidden['step']).noun}s"], rows)


def _verified(name: str, found: dict[str, Any]) -> Section:
    rows = [
        [
            MONTH_NAMES[month - 1],
            str(own["issues"]),
            percent(own["bias"]),
            f"{own['skill']:.2f}",
            f"{own['corrected_skill']:.2f}",
        ]
        for month, own in found["by_month"].items()
    ]
    title = "The past forecasts of '{}' against the record, {} to {}".format(name, *found["years"])
    note = "A month's last issue counts, as a forecast of the months after it. Planners correct the bias."
    return Section(title, ["Issued in", "Issues", "Bias", "Skill", "Once corrected"], rows, [note])
