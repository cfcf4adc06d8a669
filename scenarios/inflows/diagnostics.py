"""A record and a model side by side, on the basin's total inflow."""

from typing import Any

import numpy as np

from scenarios.arrays import Array
from scenarios.case.schema import Case, Inflows
from scenarios.inflows.build import inflow_model
from scenarios.inflows.replay import Historical
from scenarios.inflows.series import Series

_MODEL_YEARS = 3000


def compare_with_record(case: Case, table: Inflows) -> dict[str, dict[str, Any]]:
    """The model's figures are medians over synthetic records of the same length where length matters."""
    record, model = Series.of(case, table.period, table.scale), inflow_model(case, table)
    months, month = len(record.values), record.first % 12 + 1
    if isinstance(model, Historical):
        return {"record": _figures([record]), "model": _figures([record])}
    count = max(_MODEL_YEARS * 12 // months, 5)
    samples = [Series(record.first, model.sample(0, run, month, months)) for run in range(count)]
    return {"record": _figures([record]), "model": _figures(samples)}


def _figures(samples: list[Series]) -> dict[str, Any]:
    def pooled(month: int, paired: bool = False, back: int = 0) -> Array:
        return np.concatenate([each.values[each.rows(month, paired) - back].sum(axis=1) for each in samples])

    def driest(months: int) -> float | None:
        starts = [(each, each.driest(months)) for each in samples]
        totals = [each.values[start : start + months].sum() for each, start in starts if start is not None]
        return float(np.median(totals)) if totals else None

    year = range(1, 13)
    return {
        "mean": [float(pooled(month).mean()) if len(pooled(month)) else None for month in year],
        "spread": [float(pooled(month).std(ddof=1)) if len(pooled(month)) > 1 else None for month in year],
        "lag_1": [_correlation(pooled(month, True), pooled(month, True, 1)) for month in year],
        "driest_12": driest(12),
        "driest_36": driest(36),
    }


def _correlation(first: Array, second: Array) -> float | None:
    varied = len(first) > 2 and first.std() > 0 and second.std() > 0
    return float(np.corrcoef(first, second)[0, 1]) if varied else None
