"""From the case's tables to inflow models."""

import copy
from hashlib import sha256

import numpy as np

from scenarios.cache import Cache
from scenarios.case.network.transit import reservoir_names
from scenarios.case.schema import Case, Inflows
from scenarios.case.system.exogenous import failing, series_by_level
from scenarios.case.system.known import as_believed
from scenarios.inflows.choice import AUTOREGRESSIONS, candidates_for
from scenarios.inflows.extension import record_for
from scenarios.inflows.history import History
from scenarios.inflows.lattice.lattice import Lattice
from scenarios.inflows.models.exogenous import ExogenousModel
from scenarios.inflows.models.levels import FOUR_LEVELS, FOUR_SHARES, fit_levels, from_seasons
from scenarios.inflows.models.model import InflowModel
from scenarios.inflows.models.replay import Bootstrap, Ensemble, Historical
from scenarios.inflows.models.split import SplitModel
from scenarios.threads import one_thread

_FITS = Cache[Cache[Lattice]](capacity=4)  # A command builds the same model several times.


def inflow_model(case: Case, table: Inflows | None = None) -> InflowModel:
    """The model of one table; by default of `[inflows]`, the truth."""
    table = table or case.inflows
    return _by_steps(monthly := _monthly(case, table), monthly, case, table)


@one_thread()
def _monthly(case: Case, table: Inflows) -> InflowModel:
    model = _stationary(case, table)
    if np.any(table.trend):
        model.trend = np.broadcast_to(table.trend, 12)
    return _with_exogenous(model, case, table)


def _by_steps(model: InflowModel, source: InflowModel, case: Case, table: Inflows) -> InflowModel:
    """`source` is the table's own model, to whose record the `model` may have been fitted."""
    if not case.time_grid.divides_months:
        return model
    if isinstance(source, Bootstrap):
        record: History | None = source.history
    else:
        record = None if table.seasons is not None else History.of(case, table.period, table.scale)
    text = case.model_dump_json(include={"step", "record", "reservoirs"}) + table.model_dump_json(exclude={"trend"})
    key = sha256(text.encode()).digest(), type(model), *case.series
    return SplitModel(model, case.time_grid, record, _FITS.get(key, Cache))


def _with_exogenous(model: InflowModel, case: Case, table: Inflows) -> InflowModel:
    if case.series or any(failing(case)):
        model.exogenous = ExogenousModel(case, series_by_level(table), model.many_years)
    return model


def _stationary(case: Case, table: Inflows) -> InflowModel:
    if table.traces:
        traces = {name: History.of(case, table.period, table.scale, trace) for name, trace in table.traces.items()}
        return Ensemble(traces, case.start_year and 12 * case.start_year + case.start_month - 1)
    names = table.levels if isinstance(table.levels, list) else None
    if table.seasons is not None:
        return from_seasons(table.seasons, reservoir_names(case), names, table.scale, list(case.series))
    history = record_for(case, table)
    if table.model == "auto":
        candidates = candidates_for(case, table)
        return copy.copy(candidates.model(candidates.choice.name))  # as its trend is set by each table
    if table.model in AUTOREGRESSIONS:
        return copy.copy(candidates_for(case, table).model(table.model))
    if table.model == "historical":
        return Historical(history, table.stride, table.wrap)
    if table.model == "bootstrap":
        bootstrap = Bootstrap(history, table.block or 12)
        bootstrap.require_blocks(case.start_month)
        return bootstrap
    count = len(names) if names else table.levels or len(table.probabilities or FOUR_SHARES)
    shares = table.probabilities or (FOUR_SHARES if count == 4 else [1 / count] * count)
    return fit_levels(history, shares, names or (FOUR_LEVELS if count == 4 else None), table.model == "markov")


def belief_model(case: Case, table: Inflows | None = None) -> InflowModel:
    """What policies are told. It is always a fit, so that it never holds the months to be replayed."""
    is_its_own = bool(table or case.belief)
    table = table or case.belief or case.inflows.model_copy(update={"trend": 0.0})  # the truth's trend is a secret
    case = as_believed(case, table) if is_its_own else case
    model = source = _monthly(case, table)
    if isinstance(source, Bootstrap):
        source.fitted.trend = source.trend
        model = _with_exogenous(source.fitted, case, table)
    return _by_steps(model, source, case, table)
