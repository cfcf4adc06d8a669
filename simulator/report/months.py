"""Figures by month: bands over many runs, and single runs."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from scenarios.arrays import Array
from scenarios.case.system.basin import Basin
from simulator.ledger.books import Books
from simulator.ledger.details import named_levels
from simulator.ledger.energy import over_blocks
from simulator.measures.findings import Findings
from simulator.measures.wording import energy_price_unit, with_unit
from simulator.report.style import INK, Chart, Spec, Style, axis, figure, on_one_scale, rounded, text

_MOST_RUNS, _MOST_ENTRIES = 2000, 8_000_000  # read per policy
_MOST_VIEWS, _MOST_POINTS = 150, 60_000  # per chart
_IN_BLOCKS = ("bus", "renewable", "market", "battery")


def bands(study: Findings, style: Style, books: Mapping[str, Books]) -> list[Chart]:
    any_books = books[study.policies[0]]
    runs, months, _ = any_books.values.shape
    sample = f"the first {runs:,} runs" if runs < study.manifest.runs else "the runs"
    spread = f" Lines are medians, and bands hold the middle 90% of {sample}." if runs > 1 else ""
    charts, dates, price = [], study.calendar_months("", None), energy_price_unit(study.case.units)
    unmet, saved = "Demand that was not met.", "What one more unit in storage would save, as the planner sees it."
    for name, title, kind, variable, unit, total, caption in (
        (
            "storage",
            "Storage",
            "reservoir",
            "storage",
            style.water,
            "All reservoirs",
            f"At the end of each {style.grid.noun}.",
        ),
        (
            "elevation",
            "Elevation",
            "reservoir",
            "elevation",
            style.elevation,
            "",
            f"At the end of each {style.grid.noun}.",
        ),
        ("shortage", "Water shortage", "city", "shortage", f"{style.water} a {style.grid.noun}", "All cities", unmet),
        (
            "power shortage",
            "Power shortage",
            "bus",
            "shortage",
            f"{style.energy} a {style.grid.noun}",
            "All buses",
            unmet,
        ),
        ("quota", "Quota used", "quota", "used", style.water, "", "Use so far in the quota's year, against its limit."),
        ("water value", "Water value", "reservoir", "water_value", f"{style.cost} per unit of water", "", saved),
        ("price", "Marginal price", "bus", "price", text(price.name), "", "The cost of one more unit of demand."),
        ("canal", "Canal flow", "canal", "flow", f"{style.water} a {style.grid.noun}", "", "Before losses."),
        (
            "curtailed",
            "Wind and solar curtailed",
            "renewable",
            "curtailed",
            f"{style.energy} a {style.grid.noun}",
            "All",
            "Output that found no use.",
        ),
        (
            "battery",
            "Battery output",
            "battery",
            "discharged",
            f"{style.energy} a {style.grid.noun}",
            "All",
            "Given to the grid.",
        ),
        (
            "bought",
            "Energy bought",
            "market",
            "bought",
            f"{style.energy} a {style.grid.noun}",
            "All markets",
            "From a market.",
        ),
        ("sold", "Energy sold", "market", "sold", f"{style.energy} a {style.grid.noun}", "All markets", "To a market."),
    ):
        series = {label: each.of(kind, variable) for label, each in books.items() if each.names(kind, variable)}
        if not any(values.any() for values in series.values()) and (
            not series or name not in ("storage", "shortage", "quota")
        ):
            continue
        names = books[next(iter(series))].names(kind, variable)
        if name == "price":
            series = {label: values * price.factor for label, values in series.items()}
        totals = {label: values.sum(axis=2) for label, values in series.items()}
        if study.basin.blocks and kind in _IN_BLOCKS:
            names, series = _whole_then_blocks(study.basin, names, series, mean=name == "price")
        if kind == "reservoir":
            order = np.argsort(
                -_lake_sizes(study.basin)[[study.basin.reservoirs.index(n) for n in names]], kind="stable"
            )
            names, series = [names[at] for at in order], {label: each[..., order] for label, each in series.items()}
        if len(names) > _MOST_VIEWS:
            names, caption = names[:_MOST_VIEWS], f"{caption} The first {_MOST_VIEWS} are listed."
        folded = months > style.grid.count and months * len(series) * (len(names) + 1) > _MOST_POINTS
        choices = {total: totals} if total and len(names) > 1 else {}
        choices |= {
            element: {label: values[..., at] for label, values in series.items()} for at, element in enumerate(names)
        }
        marked = (
            {study.basin.reservoirs[index] for index, _, _ in named_levels(study.basin)}
            if kind == "reservoir"
            else set()
        )
        choices = dict(sorted(choices.items(), key=lambda choice: choice[0] not in marked))
        own_units = {each.name: text(each.unit) for each in study.case.quotas if each.unit and kind == "quota"}
        views = {
            element: band_figure(values, style, with_unit(title, own_units.get(element, unit)), folded, dates)
            for element, values in choices.items()
        }
        if variable in ("storage", "elevation"):
            _mark_levels(study, views, variable)
        for element, limit in zip(names, any_books.of(kind, "limit")[0].T, strict=False):
            limit = rounded(
                np.where(limit < 100 * max(values.max() for values in series.values()), limit, np.nan)[
                    : style.grid.count if folded else None
                ]
            )
            views[element]["data"].append(
                {"type": "scatter", "mode": "lines", "name": "limit", "y": limit, "line": {"color": INK, "width": 1}}
            )
        charts.append(
            Chart(
                name,
                title,
                caption + spread + f" All years are pooled by {style.grid.noun}." * folded,
                views,
                kind.capitalize(),
            )
        )
    return charts


def _lake_sizes(basin: Basin) -> Array:
    most = np.max([limits.storage_max for limits in basin.known_months], axis=0)
    return np.where(basin.is_reach, 0.0, most)


def _whole_then_blocks(
    basin: Basin, names: list[str], series: Mapping[str, Array], mean: bool
) -> tuple[list[str], dict[str, Array]]:
    whole = [name.removesuffix(f"/{basin.blocks[0]}") for name in names[:: len(basin.blocks)]]
    both = {label: np.concatenate([over_blocks(each, basin, mean), each], axis=2) for label, each in series.items()}
    return whole + names, both


def _mark_levels(study: Findings, views: dict[str, Spec], variable: str) -> None:
    basin = study.basin
    for index, name, storage in named_levels(basin):
        if spec := views.get(basin.reservoirs[index]):
            y = storage if variable == "storage" else float(np.interp(storage, *basin.elevations[index]))
            steps = len(spec["data"][0]["y"]) - 1
            line = {
                "type": "scatter",
                "mode": "lines+text",
                "x": [0, steps],
                "y": [y, y],
                "text": [text(name), ""],
                "name": text(name),
            }
            look = {"textposition": "top right", "line": {"color": INK, "width": 1, "dash": "dash"}}
            spec["data"].append(line | look | {"showlegend": False, "hoverinfo": "skip"})


def first_runs(study: Findings, policy: str) -> Books:
    entries = max(batch.months * batch.width for batch in study.batches("", None))
    most = min(study.manifest.runs, _MOST_RUNS, max(_MOST_ENTRIES // entries, 1))
    parts = [study.parts.books(batch) for batch in study.batches("", policy) if batch.first_run < most]
    return replace(parts[0], values=np.concatenate([books.values for books in parts])[:most])


def band_figure(values: Mapping[str, Array], style: Style, title: str, folded: bool, dates: Array | None) -> Spec:
    areas, lines, year = [], [], style.grid.count
    for label, series in values.items():
        if folded:
            series = series[:, : series.shape[1] // year * year].reshape(-1, year)
        low, middle, high = np.quantile(series, (0.05, 0.5, 0.95), axis=0)
        if len(series) > 1:
            edge = {"showlegend": False, "hoverinfo": "skip", "line": {"width": 0}}
            areas += [
                style.line(label, low, **edge),
                style.line(label, high, **edge, fill="tonexty", fillcolor=style.faint(label)),
            ]
        lines.append(
            style.line(
                label,
                middle,
                **({"mode": "markers", "marker": {"color": style.colour(label)}} if len(middle) == 1 else {}),
            )
        )
    return figure(
        areas + lines, style.month_axis(len(middle), None if folded else dates), axis(title), hovermode="x unified"
    )


def worst_runs(study: Findings, style: Style) -> Chart:
    views = {}
    for label, frame in study.runs_in("").items():
        if label in study.real or not study.real:
            run = int(frame["run"].iloc[frame["total_cost"].argmax()])
            views[f"{label}: {study.run_name(run)}"] = one_run(study, style, "", run)
    if study.manifest.runs == 1:
        return Chart("run", style.step_by_step.capitalize(), "Totals over the basin.", {"": next(iter(views.values()))})
    caption = "The chosen policy's most expensive run, with every policy on those same inflows."
    return Chart("worst run", f"The worst run, {style.step_by_step}", caption, on_one_scale(views), "Worst run of")


def one_run(study: Findings, style: Style, scenario: str, run: int) -> Spec:
    books = {label: study.one_run(scenario, label, run) for label in study.policies}
    first = books[study.policies[0]]
    panels = [
        panel
        for panel in (
            ("Inflow", style.water, "reservoir", "inflow"),
            ("Storage", style.water, "reservoir", "storage"),
            ("Water shortage", style.water, "city", "shortage"),
            ("Power shortage", style.energy, "bus", "shortage"),
            ("Cost", style.cost, "system", "cost"),
        )
        if first.names(*panel[2:]) and ("bus" not in panel[2:] or study.runs["power_shortage"].any())
    ]
    traces, layout = [], {}
    for index, (title, unit, kind, variable) in enumerate(panels):
        suffix, top = str(index + 1) * bool(index), 1 - index / len(panels)
        layout[f"yaxis{suffix}"] = axis(
            f"{title}<br>({unit})", domain=[max(top - 0.88 / len(panels), 0), top], nticks=4
        )
        totals = {label: each.of(kind, variable)[0].sum(axis=1) for label, each in books.items()}
        if index == 0:
            traces.append(
                {
                    "type": "bar",
                    "name": "inflow",
                    "y": rounded(totals[study.policies[0]]),
                    "marker": {"color": "#A9B4BC"},
                    "showlegend": False,
                }
            )
        else:
            traces += [
                style.line(label, total, yaxis=f"y{suffix}", showlegend=index == 1) for label, total in totals.items()
            ]
    months = style.month_axis(first.values.shape[1], study.calendar_months(scenario, run)) | {
        "anchor": f"y{len(panels)}"
    }
    return figure(traces, months, {}, 90 + 125 * len(panels), **layout, hovermode="x unified")
