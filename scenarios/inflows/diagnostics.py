"""A record and a model side by side, on the basin's total inflow, and what should worry their user."""

from collections.abc import Iterator
from math import erfc, exp, sqrt
from typing import Any

import numpy as np

from scenarios.arrays import Array
from scenarios.case.basin import Basin
from scenarios.case.schema import Case, Inflows
from scenarios.inflows.build import inflow_model
from scenarios.inflows.replay import Historical
from scenarios.inflows.series import Series
from scenarios.threads import one_thread

DROUGHTS = (12, 36, 60, 120)  # months
JUDGED = ("annual_spread", "annual_lag_1", *(f"driest_{months}" for months in DROUGHTS))
_SYNTHETIC_RECORDS = 400
_FEWEST_YEARS = 10
_CLEAR = 0.01  # the chance of such a trend or shift in a steady river


def fitted_models(case: Case) -> dict[str, Inflows]:
    models = {"inflows": case.inflows, "belief": case.belief} | {f"beliefs.{n}": m for n, m in case.beliefs.items()}
    return {name: model for name, model in models.items() if model and model.seasons is None and not model.traces}


@one_thread()
def compare_with_record(case: Case, table: Inflows) -> dict[str, dict[str, Any]]:
    """Of the JUDGED figures, the model's is the median and `range` the middle 95% over records of the same length."""
    record, model = Series.of(case, table.period, table.scale), inflow_model(case, table)
    real = record.values.sum(axis=1)[None]
    if isinstance(model, Historical):
        synthetic = real
    else:
        synthetic = model.basin_totals(_SYNTHETIC_RECORDS, record.first % 12 + 1, real.shape[1]) + 0 * real
    ours, theirs = _by_record(record, real), _by_record(record, synthetic)
    starts = {
        f"driest_{months}": (start, months) for months in DROUGHTS if (start := record.driest(months)) is not None
    }
    return {
        "record": _by_month(record, real) | {key: ours[key][0] if key in ours else None for key in JUDGED},
        "model": _by_month(record, synthetic)
        | {key: np.median(theirs[key]) if key in theirs else None for key in JUDGED},
        "range": {key: np.quantile(values, (0.025, 0.975)).tolist() for key, values in theirs.items()},
        "years": {key: _years(record.first + start, months) for key, (start, months) in starts.items()},
    }


def _years(first: int, months: int) -> str:
    return "–".join(map(str, dict.fromkeys((first // 12, (first + months - 1) // 12))))


def _by_month(record: Series, totals: Array) -> dict[str, list[float | None]]:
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
            float(_correlations(a, b)[0]) if a.size > 2 and a.std() > 0 and b.std() > 0 else None for a, b in pairs
        ],
    }


def _by_record(record: Series, totals: Array) -> dict[str, Array]:
    figures, sums = {}, np.pad(np.nan_to_num(totals).cumsum(axis=1), ((0, 0), (1, 0)))
    if len(januaries := record.starts(12, 1)) >= _FEWEST_YEARS:
        years = sums[:, januaries + 12] - sums[:, januaries]
        figures["annual_spread"] = years.std(axis=1, ddof=1)
        if len(paired := np.flatnonzero(np.diff(januaries) == 12)) > 2:
            figures["annual_lag_1"] = _correlations(years[:, paired], years[:, paired + 1])
    for months in DROUGHTS:
        if len(starts := record.starts(months)):
            figures[f"driest_{months}"] = (sums[:, starts + months] - sums[:, starts]).min(axis=1)
    return figures


def _correlations(first: Array, second: Array) -> Array:
    first, second = (each - each.mean(axis=1, keepdims=True) for each in (first, second))
    return np.asarray(
        (first * second).sum(axis=1) / np.maximum(np.sqrt((first**2).sum(1) * (second**2).sum(1)), 1e-300)
    )


def _apart(spans: list[str]) -> list[str]:
    """Of those that overlap, only the longest is named."""
    named: list[str] = []
    for span in reversed(spans):
        if not any(span[:4] <= other[-4:] and other[:4] <= span[-4:] for other in named):
            named.append(span)
    return sorted(named)


def fit_warnings(name: str, table: Inflows, fit: dict[str, dict[str, Any]]) -> Iterator[str]:
    """Where the record lies outside the middle 95% of the model's."""
    sides = {
        key: int(fit["record"][key] > high + rounding) - int(fit["record"][key] < low - rounding)
        for key, (low, high) in fit["range"].items()
        for rounding in [1e-9 * (1 + abs(high))]
    }
    start, remedy = (
        f"[{name}] '{table.model}':",
        "a replay" if table.model == "par-annual" else '"par-annual" or a replay',
    )
    if missed := [key for key in fit["years"] if sides[key] < 0]:
        years = " or ".join(_apart([fit["years"][key] for key in missed]))
        lengths = ", ".join(key.removeprefix("driest_") for key in missed)
        drought = f"{years} (the record's driest {lengths} months)"
        yield f"{start} this model rarely makes a drought like {drought}. Try {remedy}."
    elif any(sides[key] > 0 for key in fit["years"]):
        yield f"{start} this model's droughts are nearly always worse than any in the record."
    faults = [
        f"{words} {'less' if sides[key] > 0 else 'more'} than the record's"
        for key, words in (("annual_spread", "vary"), ("annual_lag_1", "follow one another"))
        if sides.get(key)
    ]
    if faults:
        yield f"{start} this model's years {' and '.join(faults)}."


def model_warnings(case: Case) -> list[str]:
    """A belief that is the truth's own model is judged once."""
    tables = {name: table for name, table in fitted_models(case).items() if name == "inflows" or table != case.inflows}
    return [
        warning
        for name, table in tables.items()
        for warning in fit_warnings(name, table, compare_with_record(case, table))
    ]


def record_warnings(case: Case) -> list[str]:
    """Mann and Kendall's test for a trend and Pettitt's for a shift, allowing for years that follow one another."""
    record = Series.of(case)
    januaries = record.starts(12, 1)
    years, totals = (record.first + januaries) // 12, np.array([record.values[at : at + 12].sum() for at in januaries])
    if (count := len(years)) < 2 * _FEWEST_YEARS or not totals.mean() > 0:
        return []
    signs, line = np.sign(totals - totals[:, None]), np.polyfit(years, totals, 1)
    split = int(np.abs(signs.sum(axis=1).cumsum()[:-1]).argmax()) + 1
    steps = np.where(np.arange(count) < split, totals[:split].mean(), totals[split:].mean())
    is_shift = (totals - steps).std() < (totals - np.polyval(line, years)).std()
    rest = (totals - (steps if is_shift else np.polyval(line, years)))[None]
    following = max(float(_correlations(rest[:, 1:], rest[:, :-1])[0]), 0.0)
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
