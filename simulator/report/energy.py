"""Figures in a power planner's terms: stored energy, generation by source, and the duration of prices."""

from collections.abc import Mapping

import numpy as np

from scenarios.arrays import Array
from scenarios.case.system.basin import Basin
from simulator.ledger.books import Books
from simulator.ledger.energy import generation, stored_energy
from simulator.measures.findings import Findings
from simulator.measures.wording import energy_price_unit
from simulator.report.months import band_figure
from simulator.report.style import Chart, Spec, Style, axis, figure, on_one_scale, rounded, text

_COLOURS = {"hydro": "#31576E", "thermal": "#B0793C", "wind and solar": "#7FA66A", "bought": "#9A9A9A"}
_SHORTAGE = "#C0392B"
_HOURS = np.unique(np.concatenate([np.linspace(0, 100, 201), np.geomspace(0.01, 2, 20)]))  # in percent
_MOST_MONTHS = 120  # that stacked areas can show one by one
_WIDE_RANGE = 30  # of prices, from the median to the highest: beyond it, the axis is logarithmic


def energy_charts(study: Findings, style: Style, books: Mapping[str, Books]) -> list[Chart]:
    if not study.basin.buses:
        return []
    return [*_stored(study, style, books), _generation(study, style, books), *_prices(study, style, books)]


def _stored(study: Findings, style: Style, books: Mapping[str, Books]) -> list[Chart]:
    by_policy = {label: stored_energy(each, study.basin) for label, each in books.items()}
    buses = list(next(iter(by_policy.values())))
    choices = {bus: {label: each[bus] for label, each in by_policy.items()} for bus in buses}
    if len(buses) > 1:
        choices = {
            "All buses": {label: np.sum([*each.values()], axis=0) for label, each in by_policy.items()}
        } | choices
    title, dates = f"Stored energy ({style.energy})", study.calendar_months("", None)
    views = {name: band_figure(values, style, title, False, dates) for name, values in choices.items()}
    caption = (
        "What the water above the lakes' minimum would make on its way to the sea, at full head. A lake counts for "
        "the bus of the first plant that its water meets."
    )
    return [Chart("stored energy", "Stored energy", caption, views, "Bus")] if views else []


def _generation(study: Findings, style: Style, books: Mapping[str, Books]) -> Chart:
    runs, months, _ = next(iter(books.values())).values.shape
    caption, views = "Means of the runs. " if runs > 1 else "", {}
    for label in [*study.real, *study.bounds]:
        means = {name: values.mean(axis=0) for name, values in generation(books[label]).items()}
        if months > _MOST_MONTHS:
            year = style.grid.count
            pooled = {name: own[: months // year * year].reshape(-1, year).mean(axis=0) for name, own in means.items()}
            views[f"{label}: the mean year"] = _stacked(pooled, style.month_axis(year), style)
        dated = _stacked(means, style.month_axis(months, study.calendar_months("", None)), style)
        views[f"{label}: {style.step_by_step}" if months > _MOST_MONTHS else label] = dated
    caption += "The sum also covers pumps, sales and losses, and any surplus."
    return Chart("generation", "Generation by source", caption, views, "Policy")


def _stacked(sources: Mapping[str, Array], months: Spec, style: Style) -> Spec:
    traces = [
        {"type": "scatter", "mode": "lines", "stackgroup": "all", "name": name, "y": rounded(values)}
        | {"line": {"width": 0}, "fillcolor": _COLOURS.get(name, _SHORTAGE)}
        for name, values in sources.items()
        if values.any()
    ]
    return figure(traces, months, axis(f"{style.energy} a {style.grid.noun}"), hovermode="x unified")


def _prices(study: Findings, style: Style, books: Mapping[str, Books]) -> list[Chart]:
    priced = {label: each.of("bus", "price") for label, each in books.items() if each.names("bus", "price")}
    if not priced:
        return []
    unit, views = energy_price_unit(study.case.units), {}
    for at, bus in enumerate(study.case.buses):
        curves = {label: _duration(prices, study.basin, at) * unit.factor for label, prices in priced.items()}
        views[bus.name] = figure(
            [style.line(label, curve, x=rounded(_HOURS)) for label, curve in curves.items()],
            axis("Hours with this price or more (%)"),
            axis(f"Marginal price ({text(unit.name)})"),
        )
    caption = "Each load block of each step counts by its hours."
    every = np.array([trace["y"] for spec in on_one_scale(views).values() for trace in spec["data"]])
    if (
        every.min() >= 0
        and every.max() > _WIDE_RANGE * (usual := np.median(every[every > 0]) if every.any() else 0) > 0
    ):
        caption += " The axis is logarithmic, so prices near zero are off its lower end."
        for spec in views.values():
            spec["layout"]["yaxis"] |= {"type": "log", "range": np.log10([usual / 10, 1.2 * every.max()]).tolist()}
    return [Chart("price duration", "Price duration curve", caption, views, "Bus")]


def _duration(prices: Array, basin: Basin, bus: int) -> Array:
    """The price that is reached or passed in each share of the hours."""
    blocks = len(basin.hours)
    own = prices[..., bus * blocks : (bus + 1) * blocks].ravel()
    order = np.argsort(-own)
    hours = np.cumsum(np.tile(basin.hours, len(own) // blocks)[order])
    return np.asarray(own[order][np.searchsorted(hours, _HOURS / 100 * hours[-1]).clip(max=len(own) - 1)])
