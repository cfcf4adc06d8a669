"""A backtest's saving as it builds up, with the fits and the storage."""

from collections.abc import Mapping

import numpy as np

from simulator.ledger.books import Books
from simulator.measures.backtest import BacktestFindings
from simulator.report.style import INK, Chart, Style, axis, figure


def cumulative_saving(study: BacktestFindings, style: Style, books: Mapping[str, Books]) -> Chart:
    costs, traces = study.by_year, []
    years = [int(costs.index[0]), *(costs.index + 1).tolist()]
    for label in study.policies:
        saved = np.append(0, (costs[study.baseline] - costs[label]).cumsum())
        storage = books[label].of("reservoir", "storage")[0].sum(axis=1)
        times = (years[0] + np.arange(1, len(storage) + 1) / style.grid.count).round(3).tolist()
        traces += [style.line(label, saved, x=years), style.line(label, storage, x=times, yaxis="y2", showlegend=False)]
    refits = [
        {
            "type": "line",
            "x0": fit["year"],
            "x1": fit["year"],
            "y0": 0,
            "y1": 1,
            "yref": "paper",
            "line": {"color": INK, "width": 1, "dash": "dot"},
        }
        for fit in study.manifest.findings["fits"]
    ]
    saving, storage_axis = (
        axis(f"Saved so far ({style.cost})", domain=[0.45, 1]),
        axis(f"Storage ({style.water})", domain=[0, 0.37]),
    )
    spec = figure(traces, axis("Year", anchor="y2", tickformat="d"), saving, 480, yaxis2=storage_axis, shapes=refits)
    caption = (
        f"Against {study.baseline}. Dotted lines are the fits. The last year has the charge for the storage used up."
    )
    return Chart("cumulative saving", "The saving over the years", caption, {"": spec})
