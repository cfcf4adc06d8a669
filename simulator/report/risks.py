"""Figures of how often things go badly: exceedance curves, and reservoirs below their named levels."""

from collections.abc import Mapping

import numpy as np

from simulator.ledger.books import Books
from simulator.measures.comparison import ComparisonFindings
from simulator.report.style import Chart, Style, axis, figure, on_one_scale, rounded

_SHARES = np.unique(np.concatenate([np.linspace(0, 100, 101), 100 - np.geomspace(0.01, 5, 20)]))


def exceedance(books: Mapping[str, Books], style: Style) -> Chart:
    def total(each: Books, kind: str, variable: str) -> np.ndarray:
        return np.asarray(each.of(kind, variable).sum(axis=2).ravel())

    def delivered(each: Books, kind: str) -> np.ndarray:
        demand = total(each, kind, "demand")
        return np.asarray(100 - 100 * total(each, kind, "shortage")[demand > 0] / demand[demand > 0])

    views = {}
    for title, unit, values in (
        ("Water delivered", "% of demand", [delivered(each, "city") for each in books.values()]),
        ("Power delivered", "% of demand", [delivered(each, "bus") for each in books.values()]),
        ("Storage", style.water, [total(each, "reservoir", "storage") for each in books.values()]),
        (
            "Hydropower",
            f"{style.energy} a {style.grid.noun}",
            [total(each, "reservoir", "energy") for each in books.values()],
        ),
        (
            "Outflow",
            f"{style.water} a {style.grid.noun}",
            [total(each, "system", "outflow") for each in books.values()],
        ),
    ):
        if title == "Storage" or any(each.any() for each in values):
            curves = [np.percentile(each, 100 - _SHARES).round(6) for each in values]
            traces = [style.line(label, curve, x=rounded(_SHARES)) for label, curve in zip(books, curves, strict=True)]
            views[title] = figure(
                traces, axis(f"{style.grid.noun.capitalize()}s with this or more (%)"), axis(f"{title} ({unit})")
            )
    return Chart(
        "exceedance",
        "Exceedance curves",
        f"Totals over the basin. The right end shows the worst {style.grid.noun}s.",
        views,
    )


def below_levels(study: ComparisonFindings, style: Style) -> list[Chart]:
    if study.levels.empty or study.manifest.runs == 1:
        return []
    views = {}
    for (reservoir, level), own in study.levels.groupby(["reservoir", "level"], sort=False):
        chances = own["chance_by_year"].droplevel(["reservoir", "level"])
        years = [study.year_name(year + 1).removeprefix("year ") for year in range(len(chances.iloc[0]))]
        traces = [
            style.line(label, 100 * np.array(each), x=years, mode="lines+markers") for label, each in chances.items()
        ]
        views[f"{reservoir}: {level}"] = figure(traces, axis("Year", type="category"), axis("Runs below it (%)"))
    caption = f"The share of runs in which the reservoir ends some {style.grid.noun} of that year below the level."
    return [Chart("levels", "Below a named level, by year", caption, on_one_scale(views), "Level")]
