"""From a file, a bundled name or Python data to a checked case that needs no other file."""

import copy
import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.arrays import Array
from scenarios.case.attachments import attach_ensemble, attach_record
from scenarios.case.basin_checks import check_basin
from scenarios.case.draft import Draft
from scenarios.case.element_lists import attach_elements, is_about_a_table, spell_out_routes
from scenarios.case.elements import KINDS
from scenarios.case.elements.kind import Remark
from scenarios.case.forecast_checks import check_forecasts
from scenarios.case.forecast_skill import skills_of
from scenarios.case.inflow_checks import check_inflows
from scenarios.case.measured_keys import convert_units
from scenarios.case.overrides import apply_override, lost_unit
from scenarios.case.rule_checks import check_rules
from scenarios.case.schema import CASE_FORMAT, Case
from scenarios.case.series_checks import check_series
from scenarios.case.series_sources import attach_series
from scenarios.case.table_values import attach_tables
from scenarios.case.value_checks import check_blocks, check_dates, resolve_elevations
from scenarios.case.whole_checks import check_as_a_whole
from scenarios.errors import InputError, suggest
from scenarios.files import read_toml
from scenarios.inflows.build import inflow_model
from scenarios.inflows.history import History
from scenarios.inflows.levels import Levels
from scenarios.inflows.replay import Bootstrap, Ensemble
from scenarios.records.tables import Shelf
from scenarios.validation import Problems, Table

BUNDLED = Path(__file__).parent / "bundled"


CaseLike = Case | Mapping[str, Any] | str | os.PathLike[str]


def load_case(source: CaseLike, overrides: Mapping[str, Any] | None = None) -> Case:
    """Read and check a case, or raise an InputError that lists all its problems.

    Args:
        source: A case file or its folder, the name of a bundled case, a Case or its data.
        overrides: Values that replace the case's, by dotted key, as in {"quotas.basin.limit": 6500}.
    """
    case, warnings = read_case(source, overrides)
    for warning in warnings:
        logging.getLogger("hydroroll").warning("%s", warning)
    return case


def read_case(
    source: CaseLike, overrides: Mapping[str, Any] | None = None, shelf: Shelf | None = None
) -> tuple[Case, list[str]]:
    """The case, and a warning for each input that has no effect or is in doubt. The `shelf` learns what was read."""
    data, label, folder = _read(source)
    problems, shelf = Problems(label, data), shelf or Shelf()
    sources = {
        key: value for key, value in (overrides or {}).items() if is_about_a_table(key) and _has_tables(data, key)
    }
    remarks = _override(problems, sources) + attach_elements(problems, folder, shelf)
    remarks += _override(problems, {key: value for key, value in (overrides or {}).items() if key not in sources})
    remarks += attach_elements(problems, folder, shelf)
    _refuse_beyond_limits(problems)
    about_series, series_columns = attach_series(problems, folder, shelf)
    remarks += about_series + attach_tables(problems, folder, shelf) + convert_units(problems)
    spell_out_routes(data)
    problems.validate(Case)
    draft = Draft(problems, (), data)
    check_blocks(draft)
    for reservoir in draft.tables("reservoirs"):
        resolve_elevations(reservoir)
    check_dates(draft)
    check_basin(draft)
    check_rules(draft)
    check_inflows(draft)
    check_series(draft)
    check_forecasts(draft, folder)
    remarks += attach_record(draft, folder, shelf, series_columns)
    for table in (
        draft.table("inflows"),
        draft.table("belief"),
        *map(draft.table("beliefs").table, draft.names_in("beliefs")),
    ):
        remarks += attach_ensemble(draft, table, folder, shelf)
    problems.raise_any()
    case = Case.model_validate(data)
    models = {("inflows",): case.inflows, ("belief",): case.belief}
    for place, model in (models | {("beliefs", name): model for name, model in case.beliefs.items()}).items():
        try:
            built = model and inflow_model(case, model)
            if place == ("inflows",) and isinstance(built, Ensemble) and (late := built.late_starts(case.start_month)):
                skipped = f"the trace '{late[0]}' starts in another month, so its first months are skipped"
                remarks.append(("start_month", f"{skipped}. To use them, set start_month to the trace's."))
            if isinstance(built, Ensemble) and not (place == ("inflows",) and case.belief) and built.is_no_climate():
                forecast = "its traces are short or start from one state, as a forecast's do"
                remedy = (
                    "Give them to `hydroroll outlook` as a state's [forecast], and planners a [belief] from a record"
                )
                remarks.append((".".join(place), f"planners fit a lasting climate to it, but {forecast}. {remedy}."))
        except InputError as error:
            problems.add(place, str(error))
    for at, each in enumerate(case.forecasts):
        try:
            skills_of(each, case)
        except InputError as error:
            problems.add(("forecasts", at, "file"), str(error))
    remarks += check_as_a_whole(case, problems, _mean_inflow(case, problems))
    problems.raise_any()
    return case, [f"{label}: {key}: warning: {warning}" for key, warning in remarks]


def _mean_inflow(case: Case, problems: Problems) -> Array | None:
    """[month, reservoir], without the cost of a fitted model's lattice."""
    if problems.touches("inflows"):
        return None
    if isinstance(model := inflow_model(case), Levels):
        return model.lattice().mean
    history = (
        model.history if isinstance(model, Bootstrap) else History.of(case, case.inflows.period, case.inflows.scale)
    )
    return np.array([history.values[history.rows(month)].mean(axis=0) for month in range(1, 13)])


def _has_tables(data: dict[str, Any], key: str) -> bool:
    listed = data.get(key.partition(".")[0])
    return any(isinstance(each, dict) and "file" in each for each in (listed if isinstance(listed, list) else [listed]))


def _override(problems: Problems, overrides: Mapping[str, Any]) -> list[Remark]:
    remarks = []
    for key, value in overrides.items():
        try:
            if not (replaced := apply_override(problems.data, key, _plain(value))):
                remarks.append((f"--set {key}", "has no effect: the * matches nothing."))
            elif unit := lost_unit(replaced, value):
                remarks.append((key, f"was {unit}, but a plain number is taken to be in the case's [units]."))
        except InputError as error:
            problems.found.append(f"{problems.source}: --set {key}: {error}")
    return remarks


def _read(source: CaseLike) -> tuple[dict[str, Any], str, Path]:
    if isinstance(source, Case | Mapping):
        data = _plain(source)
        return data, f"case '{data.get('name', 'case')}'", Path()
    path = Path(source)
    bundled = {file.stem: file for file in sorted(BUNDLED.glob("*.toml"))}
    if (path / "case.toml").is_file():
        path = path / "case.toml"
    elif not path.is_file() and str(source) in bundled:
        return read_toml(bundled[str(source)]), str(source), BUNDLED
    elif not path.exists():
        nearby = [*bundled, *map(str, sorted(path.parent.glob("*.toml")))]
        raise InputError(f"{source}: no such file or bundled case. {suggest(source, nearby)}")
    return {"name": path.stem} | read_toml(path), str(path), path.parent


def _plain(value: Any) -> Any:
    """A private copy made of dicts and lists only."""
    if isinstance(value, Table):
        return value.model_dump(mode="json", by_alias=True, exclude_defaults=True)
    if isinstance(value, Mapping):
        return {str(key) if isinstance(key, int) else key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return copy.copy(value)


def _refuse_beyond_limits(problems: Problems) -> None:
    data = problems.data
    if isinstance(data.get("format"), int) and data["format"] > CASE_FORMAT:
        problems.add(("format",), f"is {data['format']!r}, and this version reads {CASE_FORMAT}. Upgrade hydroroll.")
        problems.raise_any()
    for table, kind in KINDS.items():
        if isinstance(data.get(table), list) and len(data[table]) > kind.most:
            problems.add((table,), f"{len(data[table])} is more than the limit of {kind.most}. Merge small ones.")
            problems.raise_any()
