"""What all figures share. A figure is a plain Plotly specification, which is fast to build by the hundred."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from itertools import product
from typing import Any

import numpy as np

from scenarios.arrays import MONTH_NAMES, month_after
from simulator.measures.findings import Findings

Spec = dict[str, Any]

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
_COLOURS = ("#0072B2", "#E69F00", "#CC79A7", "#009E73", "#D55E00", "#56B4E9", "#9A8F00")
_DASHES = ("solid", "dash", "dashdot", "longdash")
INK, GREY, GRID = "#222222", "#666666", "#E6E6E6"


@dataclass(frozen=True)
class Chart:
    """`views` has one figure under "", or several to choose from."""

    name: str
    title: str
    caption: str
    views: dict[str, Spec]
    choice: str = "Show"


class Style:
    def __init__(self, study: Findings) -> None:
        self.grid = study.case.time_grid
        self.step_by_step = f"{self.grid.noun} by {self.grid.noun}"
        units = study.case.units
        self.cost = text(units.cost or "cost units")
        self.water = text(units.water or "water units")
        self.energy = text(units.energy or "energy units")
        self.start_month = study.case.start_month
        self.elevation = text(units.elevation)
        self._lines = {label: {"color": GREY, "dash": "dot"} for label in study.bounds}
        for index, label in enumerate(study.real):
            turn, colour = divmod(index, len(_COLOURS))
            self._lines[label] = {"color": _COLOURS[colour], "dash": _DASHES[turn % len(_DASHES)]}

    def colour(self, policy: str) -> str:
        return self._lines[policy]["color"]

    def faint(self, policy: str) -> str:
        red, green, blue = bytes.fromhex(self.colour(policy)[1:])
        return f"rgba({red},{green},{blue},0.14)"

    def line(self, policy: str, y: Any, **more: Any) -> Spec:
        name = text(policy)
        return {
            "type": "scatter",
            "mode": "lines",
            "name": name,
            "legendgroup": name,
            "y": rounded(y),
            "line": self._lines[policy],
        } | more

    def month_axis(self, steps: int, dates: Any = None) -> Spec:
        """Returns an axis of months, for an x that counts steps from 0. `dates` has each month's serial."""
        first = self.grid.first_in(self.start_month)
        by_months = self._by_months(self.grid.months_for(first, steps), dates)
        return by_months | {"tickvals": [self.grid.steps_in(first, month) for month in by_months["tickvals"]]}

    def _by_months(self, months: int, dates: Any) -> Spec:
        if dates is not None and months > 36:
            januaries = np.flatnonzero(dates % 12 == 0)[:: max(months // 96, 1)]
            return axis("Year", tickvals=januaries.tolist(), ticktext=[str(date // 12) for date in dates[januaries]])
        if months > 36:
            years = list(range(0, months // 12 + 1, max(months // 96, 1)))
            return axis("Years from the start", tickvals=[12 * year for year in years], ticktext=list(map(str, years)))
        steps = list(range(0, months, 1 if months <= 12 else 3 if months <= 24 else 6))
        labels = [
            MONTH_NAMES[month_after(self.start_month, step) - 1]
            + (f"<br>year {step // 12 + 1}" * (months > 12) if dates is None else f"<br>{dates[step] // 12}")
            * (step % 12 == 0)
            for step in steps
        ]
        return axis("Month", tickvals=steps, ticktext=labels)


def text(words: object) -> str:
    """Plotly reads a little HTML, and %{...}, in its labels."""
    return escape(str(words), quote=False).replace("%{", "&#37;{")


def short(label: str) -> str:
    """Shortens a label for an axis, on which a long name would leave no room for the figure."""
    return text(label if len(label) <= 22 else f"{label[:8]}…{label[-13:]}")


def rounded(values: Any) -> list[Any]:
    """Seven digits keep the page small. NaN becomes a gap."""
    return [None if value != value else float(f"{value:.7g}") for value in np.asarray(values, float).tolist()]


def axis(title: str, **more: Any) -> Spec:
    return {
        "title": {"text": title, "standoff": 8, "font": {"size": 12}},
        "automargin": True,
        "gridcolor": GRID,
        "zerolinecolor": GRID,
        "exponentformat": "SI",
    } | more


def on_one_scale(views: dict[str, Spec]) -> dict[str, Spec]:
    """Views that a reader flips between get the same range on each y axis."""
    values: dict[str, list[float]] = {}
    for trace in (trace for spec in views.values() for trace in spec["data"]):
        values.setdefault(trace.get("yaxis", "y").replace("y", "yaxis"), [0.0]).extend(
            y for y in trace["y"] if y is not None
        )
    for spec, (name, all_of_them) in product(views.values(), values.items()):
        low, high = min(all_of_them), max(all_of_them)
        spec["layout"][name]["range"] = [low - 0.04 * (high - low), high + 0.04 * (high - low or 25)]
    return views


def figure(traces: Sequence[Spec], x: Spec, y: Spec, height: int = 360, **more: Any) -> Spec:
    layout = {
        "xaxis": x,
        "yaxis": y,
        "height": height,
        "margin": {"l": 10, "r": 14, "t": 10, "b": 10},
        "font": {"family": "system-ui, sans-serif", "size": 13, "color": INK},
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
        "showlegend": True,
        "plot_bgcolor": "white",
        "hoverlabel": {"namelength": -1},
    }
    return {"data": list(traces), "layout": layout | more}
