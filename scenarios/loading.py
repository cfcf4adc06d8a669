"""Loads a case in three phases: read (case/read), validate (case/validate), and build its models to check it whole."""

import logging
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from scenarios.arrays import Array
from scenarios.case.read.case import CaseLike, read_source
from scenarios.case.schema import Case, Inflows
from scenarios.case.system.past_forecasts import skills_of
from scenarios.case.validate.case import validate_case
from scenarios.case.validate.whole import check_as_a_whole
from scenarios.errors import InputError
from scenarios.inflows.build import inflow_model
from scenarios.inflows.extension import record_for, short_site_warning
from scenarios.inflows.models.levels import Levels
from scenarios.inflows.models.model import InflowModel
from scenarios.inflows.models.replay import Bootstrap, Ensemble
from scenarios.inflows.models.split import SplitModel
from scenarios.records.tables.shelf import Account
from scenarios.validation import Place, Problems, Remark

__all__ = ["CaseLike", "LoadedCase", "load_case", "read_case"]


class LoadedCase(NamedTuple):
    case: Case
    warnings: dict[str, str]  # Each sentence on an input that has no effect or is in doubt, with its key.
    accounts: list[Account]  # of the files that were read
    interpretations: list[Remark]  # These say how values that could mean two things were taken.
    record_days: float = 30  # So far apart are the values in the record's file.


def load_case(source: CaseLike, overrides: Mapping[str, Any] | None = None) -> Case:
    """Read and check a case, or raise an InputError that lists all its problems.

    Args:
        source: A case file or its folder, the name of a bundled case, a Case or its data.
        overrides: Values that replace the case's, by dotted key, as in {"quotas.basin.limit": 6500}.
    """
    loaded = read_case(source, overrides)
    for warning in loaded.warnings:
        logging.getLogger("hydroroll").warning("%s", warning)
    return loaded.case


def read_case(source: CaseLike, overrides: Mapping[str, Any] | None = None) -> LoadedCase:
    """Loads a case like `load_case`, but leaves what there is to say about it to the caller."""
    read = read_source(source, overrides or {})
    case, problems = validate_case(read.draft), read.draft.problems
    case._earlier_rounding.update(read.earlier_rounding)
    _build(case, problems)
    problems.raise_any()
    warnings = {f"{problems.source}: {key}: warning: {warning}": key for key, warning in problems.warnings}
    return LoadedCase(case, warnings, read.accounts, read.interpretations, read.record_days)


def _build(case: Case, problems: Problems) -> None:
    """Builds the inflow models and the basin, whose making shows the last problems."""
    tables: dict[Place, Inflows | None] = {("inflows",): case.inflows, ("belief",): case.belief}
    for place, table in (tables | {("beliefs", name): table for name, table in case.beliefs.items()}).items():
        try:
            if table:
                _warn_of_model(case, place, table, inflow_model(case, table), problems)
        except InputError as error:
            problems.add(place, str(error))
    for at, each in enumerate(case.forecasts):
        try:
            skills_of(each, case)
        except InputError as error:
            problems.add(("forecasts", at, "file"), str(error))
    check_as_a_whole(case, problems, None if problems.touches("inflows") else _mean_inflow(case))


def _warn_of_model(case: Case, place: Place, table: Inflows, model: InflowModel, problems: Problems) -> None:
    is_the_truth = place == ("inflows",)
    if is_the_truth and isinstance(model, SplitModel) and model.flows_evenly:
        hidden = f"so each month flows evenly, and what varies from one {model.grid.noun} to the next stays hidden"
        problems.warn("step", f"the inflows are known by month only, {hidden}. Give a [record] by days or weeks.")
    model = model.monthly
    if not isinstance(model, Ensemble):
        if table.seasons is None and (warning := short_site_warning(case, table)):
            problems.warn(place, warning)
        return
    if is_the_truth and (late := model.late_starts(case.start_month)):
        skipped = f"the trace '{late[0]}' starts in another month, so its first months are skipped"
        problems.warn("start_month", f"{skipped}. To use them, set start_month to the trace's.")
    if not (is_the_truth and case.belief) and model.is_no_climate():
        forecast = "its traces are short or start from one state, as a forecast's do"
        remedy = "Give them to `hydroroll outlook` as a state's [forecast], and planners a [belief] from a record"
        problems.warn(place, f"planners fit a lasting climate to it, but {forecast}. {remedy}.")


def _mean_inflow(case: Case) -> Array:
    """Returns it as [month, reservoir], without the cost of a fitted model's lattice."""
    if isinstance(model := inflow_model(case).monthly, Levels):
        return model.lattice().mean
    history = model.history if isinstance(model, Bootstrap) else record_for(case, case.inflows)
    return np.array([history.values[history.rows(month)].mean(axis=0) for month in range(1, 13)])
