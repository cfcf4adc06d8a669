"""Reads a case into plain numbers in its own units, so that it needs no other file.

1. Rows of tables become elements, and `--set` is applied.
2. Series and tables of values take the place of the keys that point to them.
3. Quantities are converted, and each key is checked by itself.
4. What needs sound keys follows: elevations become storages, and flows and past forecasts are read.
"""

import copy
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from scenarios.case.draft import Draft
from scenarios.case.elements import KINDS
from scenarios.case.read.element_lists import attach_elements, is_about_a_table, spell_out_routes
from scenarios.case.read.elevations import resolve_elevations
from scenarios.case.read.flows import attach_ensemble, attach_past_forecasts, attach_record
from scenarios.case.read.overrides import apply_overrides
from scenarios.case.read.series import attach_series
from scenarios.case.read.units import Converter
from scenarios.case.read.value_tables import attach_tables
from scenarios.case.schema import CASE_FORMAT, Case
from scenarios.errors import InputError, suggest
from scenarios.files import read_toml
from scenarios.records.tables.shelf import Account, Shelf
from scenarios.validation import Problems, Remark, Table

BUNDLED = Path(__file__).parents[2] / "bundled"
CaseLike = Case | Mapping[str, Any] | str | os.PathLike[str]


class ReadCase(NamedTuple):
    draft: Draft  # It holds the problems and the warnings so far.
    accounts: list[Account]  # of the files that were read
    interpretations: list[Remark]  # These say how values that could mean two things were taken.
    earlier_rounding: dict[float, float]
    record_days: float


def read_source(source: CaseLike, overrides: Mapping[str, Any]) -> ReadCase:
    data, label, folder = _opened(source)
    case, shelf = Draft(Problems(label, data), (), data), Shelf(folder)
    _read_elements(case, shelf, plain(overrides))
    _refuse_beyond_limits(case.problems)

    _allow_for_no_inflows(case)
    converter = Converter(case)
    converter.convert("blocks")  # Series and tables are split by these shares.
    series_columns = attach_series(case, shelf)
    attach_tables(case, shelf)
    converter.convert_all()
    spell_out_routes(data)
    case.problems.validate(Case)

    for reservoir in case.tables("reservoirs"):
        resolve_elevations(reservoir)
    for forecast in case.tables("forecasts"):
        attach_past_forecasts(case, forecast, shelf)
    attach_record(case, shelf, series_columns)
    for model in case.inflow_models():
        attach_ensemble(case, model, shelf)
    rounding = (source._earlier_rounding if isinstance(source, Case) else {}) | converter.earlier_rounding
    return ReadCase(
        case, shelf.accounts, shelf.interpretations + converter.interpretations, rounding, shelf.record_days
    )


def _read_elements(case: Draft, shelf: Shelf, overrides: Mapping[str, Any]) -> None:
    """An override may say where a table of elements is, change one of its rows, or bring a new table."""

    def comes_first(key: str) -> bool:
        listed = case.data.get(key.partition(".")[0])
        entries = listed if isinstance(listed, list) else [listed]
        return is_about_a_table(key) and any(isinstance(each, dict) and "file" in each for each in entries)

    first = {key: value for key, value in overrides.items() if comes_first(key)}
    for own in (first, {key: value for key, value in overrides.items() if key not in first}):
        apply_overrides(case.problems, own)
        attach_elements(case.problems, shelf)


def _allow_for_no_inflows(case: Draft) -> None:
    """A power system needs no river. A case with a record, or without a grid, has surely forgotten its model."""
    if not (case.has("inflows") or case.has("record")) and case.has("buses"):
        case.data["inflows"] = {"seasons": [{"months": list(range(1, 13))}]}
        if case.data.get("reservoirs"):
            case.warn("inflows", "there are none, so no water reaches the reservoirs.")


def _opened(source: CaseLike) -> tuple[dict[str, Any], str, Path]:
    """Returns the data, the name by which messages call it, and the folder that its files are relative to."""
    if isinstance(source, Case | Mapping):
        data = plain(source)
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


def plain(value: Any) -> Any:
    """Returns a private copy that is made of dicts and lists only."""
    if isinstance(value, Table):
        return value.model_dump(mode="json", by_alias=True, exclude_defaults=True)
    if isinstance(value, Mapping):
        return {str(key) if isinstance(key, int) else key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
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
