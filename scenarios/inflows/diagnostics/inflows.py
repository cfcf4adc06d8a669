"""A record and a model side by side, on the basin's total inflow or its energy, and what should worry their user."""

from collections.abc import Iterator
from itertools import chain, islice
from math import erfc, exp, sqrt
from typing import Any, NamedTuple

import numpy as np

from scenarios.arrays import Array
from scenarios.case.schema import Case, Inflows
from scenarios.case.system.basin import Basin
from scenarios.case.validate.series import known_histories
from scenarios.inflows.build import inflow_model
from scenarios.inflows.choice import AUTOREGRESSIONS, Weighing, candidates_for
from scenarios.inflows.diagnostics.series import series_warnings
from scenarios.inflows.history import History
from scenarios.inflows.lattice.lattice import Lattice
from scenarios.inflows.models.droughts import DROUGHTS, FEWEST_YEARS, JUDGED, PercentileRanks, correlations
from scenarios.inflows.models.replay import Historical
from scenarios.inflows.steps import by_month, from_parts
from scenarios.threads import one_thread
from scenarios.time_grid import TimeGrid

_YEARS_DRAWN = 500
_MOST_HISTORIES = 3  # that a study names. Loading names all
_CLEAR = 0.01  # the probability of such a trend or shift in a steady river


def fitted_models(case: Case) -> dict[str, Inflows]:
    models = {"inflows": case.inflows, "belief": case.belief} | {f"beliefs.{n}": m for n, m in case.beliefs.items()}
    return {name: model for name, model in models.items() if model and model.seasons is None and not model.traces}


@one_thread()
def compare_with_record(case: Case, table: Inflows, lattice: Lattice | None = None) -> dict[str, Any]:
    """Sets the model beside the record.

    For each JUDGED figure it has the median, and as `range` the middle 95%, over records of the same length.

    With the planners' `lattice`, `lattice_range` is the same for that.
    """
    candidates, name = candidates_for(case, table), str(table.model)
    record, fit = candidates.record, dict[str, Any](in_energy=Weighing.of(Basin(case)).by_energy)
    if name == "auto":
        name, fit["because"] = candidates.choice
    if name in AUTOREGRESSIONS:
        percentiles = candidates.percentiles(name)
    elif isinstance(model := inflow_model(case, table).monthly, Historical):
        percentiles = PercentileRanks.of(
            record, candidates.weights, (record.values * candidates.weights).sum(axis=1)[None]
        )
    else:
        percentiles = candidates.among(model)
    if lattice:
        fit["lattice_range"] = _ranges(candidates.among(_ByMonths(lattice, case.time_grid)))
    starts = {
        months: percentiles.driest_start(months) for months in DROUGHTS if f"driest_{months}" in percentiles.of_record
    }
    medians = {key: np.median(values) for key, values in percentiles.of_model.items()}
    return fit | {
        "name": name,
        "record": _by_month(record, percentiles.real) | dict.fromkeys(JUDGED) | percentiles.of_record,
        "model": _by_month(record, percentiles.synthetic) | dict.fromkeys(JUDGED) | medians,
        "range": _ranges(percentiles),
        "years": {f"driest_{months}": _years(record.first + start, months) for months, start in starts.items()},
    }


class _ByMonths(NamedTuple):
    """A lattice of any step, as it is judged by months."""

    lattice: Lattice
    grid: TimeGrid

    def totals(self, count: int, month: int, months: int, weights: Array) -> Array:
        first = self.grid.first_in(month)
        by_step = self.lattice.totals(count, first, self.grid.steps_in(first, months), weights)
        return by_month(self.grid, first, by_step[..., None])[..., 0]


def within_months(case: Case, table: Inflows) -> dict[str, dict[str, float]]:
    """Sets what the steps of the model do beside those of the record, for the basin's total. Empty by months."""
    grid, model = case.time_grid, inflow_model(case, table)
    record = History.of(case, table.period, table.scale)
    if record.parts is None or not len(januaries := record.starts(12, 1)):
        return {}
    real = np.array([from_parts(grid, 1, record.parts[at : at + 12]).sum(axis=1) for at in januaries])
    drawn = model.realise(1, model.noise(np.random.default_rng(0), 12 * _YEARS_DRAWN)).sum(axis=1)

    def figures(years: Array) -> dict[str, float]:
        rates = years[~np.isnan(years).any(axis=1)] / grid.lengths
        of_month = by_month(grid, 1, (rates * grid.lengths)[..., None])[:, grid.months_on(1, range(grid.count)), 0]
        apart = (rates - rates.mean(axis=0)).ravel()
        return {
            "spread_within": float((rates - of_month).std()),
            "lag_1": float(apart[1:] @ apart[:-1] / max(apart @ apart, 1e-300)),
            "wettest": float(np.median(rates.max(axis=1))),
            "driest": float(np.median(rates.min(axis=1))),
        }

    return {"record": figures(real), "model": figures(drawn.reshape(-1, grid.count))}


def _ranges(percentiles: PercentileRanks) -> dict[str, list[float]]:
    return {key: np.quantile(values, (0.025, 0.975)).tolist() for key, values in percentiles.of_model.items()}


def _years(first: int, months: int) -> str:
    return "–".join(map(str, dict.fromkeys((first // 12, (first + months - 1) // 12))))


def _by_month(record: History, totals: Array) -> dict[str, list[float | None]]:
    samples = [totals[:, record.rows(month)] for month in range(1, 13)]
    pairs = [
        (totals[:, rows].reshape(1, -1), totals[:, rows - 1].reshape(1, -1))
        for month in range(1, 13)
        for rows in [record.rows(month, True)]
    ]
    return {
        "mean": [float(sample.mean()) if sample.size else None for sample in samples],
        "spread": [float(sample.std(ddof=1)) if sample.size > 1 else None for sample in samples],
        "lag_1": [
            float(correlations(a, b)[0]) if a.size > 2 and a.std() > 0 and b.std() > 0 else None for a, b in pairs
        ],
    }


def _apart(spans: list[str]) -> list[str]:
    """Returns the spans to name, which of those that overlap is only the longest."""
    named: list[str] = []
    for span in reversed(spans):
        if not any(span[:4] <= other[-4:] and other[:4] <= span[-4:] for other in named):
            named.append(span)
    return sorted(named)


def fit_warnings(name: str, table: Inflows, fit: dict[str, Any]) -> list[str]:
    """Where the record lies outside the middle 95% of the model's, or else outside that of the planners' lattice."""
    remedy = "a replay" if table.model == "auto" else 'model = "auto" or a replay'
    of_model = list(_outside(fit, fit["range"], f"[{name}] '{table.model}':", "this model", remedy))
    if of_model or "lattice_range" not in fit:
        return of_model
    remedy = "more branches, as in long-run:branches=20, and check the policy in a replay"
    return list(_outside(fit, fit["lattice_range"], f"[{name}] '{table.model}':", "the planners' lattice", remedy))


def _outside(fit: dict[str, Any], ranges: dict[str, list[float]], start: str, what: str, remedy: str) -> Iterator[str]:
    sides = {
        key: int(fit["record"][key] > high + rounding) - int(fit["record"][key] < low - rounding)
        for key, (low, high) in ranges.items()
        for rounding in [1e-9 * (1 + abs(high))]
    }
    if missed := [key for key in fit["years"] if sides[key] < 0]:
        years = " or ".join(_apart([fit["years"][key] for key in missed]))
        lengths = ", ".join(key.removeprefix("driest_") for key in missed)
        drought = f"{years} (the record's driest {lengths} months)"
        yield f"{start} {what} rarely makes a drought like {drought}. Try {remedy}."
    elif any(sides[key] > 0 for key in fit["years"]):
        yield f"{start} {what}'s droughts are nearly always worse than any in the record."
    faults = [
        f"{words} {'less' if sides[key] > 0 else 'more'} than the record's"
        for key, words in (("annual_spread", "vary"), ("annual_lag_1", "follow one another"))
        if sides.get(key)
    ]
    if faults:
        yield f"{start} {what}'s years {' and '.join(faults)}." + f" Try {remedy}." * (not missed)


def model_warnings(case: Case) -> list[str]:
    """A belief that is the truth's own model is judged once."""
    tables = {name: table for name, table in fitted_models(case).items() if name == "inflows" or table != case.inflows}
    fits = (fit_warnings(name, table, compare_with_record(case, table)) for name, table in tables.items())
    known = (f"{key} {warning}" for key, warning in islice(known_histories(case), _MOST_HISTORIES))
    return [*chain(*fits), *series_warnings(case), *known]


def record_warnings(case: Case) -> list[str]:
    """Mann and Kendall's test for a trend and Pettitt's for a shift, allowing for years that follow one another."""
    record = History.of(case)
    januaries = record.starts(12, 1)
    years, totals = (record.first + januaries) // 12, np.array([record.values[at : at + 12].sum() for at in januaries])
    if (count := len(years)) < 2 * FEWEST_YEARS or not totals.mean() > 0:
        return []
    signs, line = np.sign(totals - totals[:, None]), np.polyfit(years, totals, 1)
    split = int(np.abs(signs.sum(axis=1).cumsum()[:-1]).argmax()) + 1
    steps = np.where(np.arange(count) < split, totals[:split].mean(), totals[split:].mean())
    is_shift = (totals - steps).std() < (totals - np.polyval(line, years)).std()
    rest = (totals - (steps if is_shift else np.polyval(line, years)))[None]
    following = max(float(correlations(rest[:, 1:], rest[:, :-1])[0]), 0.0)
    independent = (1 - following) / (1 + following)
    trend = erfc(abs(np.triu(signs).sum()) * sqrt(9 * independent / (count * (count - 1) * (2 * count + 5))))
    shift = 2 * exp(-6 * independent * signs.sum(axis=1)[:split].sum() ** 2 / (count**3 + count**2))
    if min(trend, shift) > _CLEAR:
        return []
    if is_shift:
        change = steps[-1] / steps[0] - 1
        found = f"a clear shift: from {years[split]} on, its years bring {change:+.0%} against those before"
    else:
        found = f"a clear trend of {10 * line[0] / totals.mean():+.1%} a decade"
    return [f"the record has {found}. A model fitted to all of it describes no period well; consider inflows.period."]


def date_warnings(case: Case) -> list[str]:
    """Where replayed years meet the values of other years."""
    if case.start_year is None or case.inflows.model not in ("historical", "ensemble"):
        return []
    calendar = inflow_model(case).calendar(case.start_month, 1)
    years = sorted({start // 12 for start in calendar.starts}) if calendar else []
    if years in ([], [case.start_year]) or not Basin(case).changes_over_years:
        return []
    replayed = f"in {years[0]}" if len(years) == 1 else f"in the years {years[0]} to {years[-1]}"
    return [
        f"runs replay inflows that start {replayed}, and are dated so, but each meets the case's demands and limits "
        f"from {case.start_year} on. To line them up, set start_year or inflows.period."
    ]
