"""The diagram of the basin, in which every river is a tree that ends at its mouth."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from scenarios.arrays import Array
from scenarios.case.system.basin import Basin
from simulator.measures.wording import number
from simulator.report.style import GREY, Chart, Spec, figure, rounded, text

_RIVER, _CITY = "#31576E", "#7A5C3E"
_ROW_HEIGHT, _TALLEST = 58, 920  # in pixels, as are the markers
_WEIR, _SMALLEST_LAKE, _LARGEST_LAKE = 5, 7, 30
_WIDEST_LABELLED = 12  # columns. A wider diagram names only its largest lakes
_MOST_LABELS = 8
_CITY_DROP = 0.4  # of a row, below its source


def basin_diagram(basin: Basin) -> Chart:
    rivers, storage = rivers_of(basin), basin.limits(basin.start_month).storage_max * ~basin.is_reach
    views = {"": _diagram(basin, [reservoir for river in rivers for reservoir in river])}
    if len(rivers) > 1 and len(basin.reservoirs) > _WIDEST_LABELLED:
        views = {"All rivers": views[""]} | {
            f"That of {basin.reservoirs[max(river, key=storage.__getitem__)]}": _diagram(basin, river)
            for river in rivers
            if len(river) > 1
        }
    caption = "Water runs from top to bottom, and a lake's mark grows with its storage. Point at one for its name."
    return Chart("basin", "The basin", caption, views, "River")


def _diagram(basin: Basin, reservoirs: Sequence[int]) -> Spec:
    column, row = positions(basin, reservoirs)
    columns, top, bottom = np.nanmax(column) + 1, np.nanmax(row), np.nanmin(row)
    traces = [*_links(basin, column, row), *_elements(basin, column, row, columns <= _WIDEST_LABELLED)]
    return figure(
        [trace for trace in traces if trace["x"]],
        {"visible": False, "range": [-0.6, float(1.08 * columns)]},
        {"visible": False, "range": [float(bottom - 0.5), float(top + 0.7)]},
        int(70 + min((top - bottom + 1) * _ROW_HEIGHT, _TALLEST)),
    )


def _links(basin: Basin, column: Array, row: Array) -> list[Spec]:
    count, traces = len(basin.reservoirs), []
    returned_to, returning = np.nonzero(basin.returns)
    for name, (to, start), colour, width, dash in (
        ("river", np.nonzero(basin.routing), _RIVER, 2, "solid"),
        ("spill", np.nonzero(basin.spill_routing * (basin.routing == 0)), _RIVER, 1, "dot"),
        *((way.name, (way.destination, way.source), _RIVER, 4, "dashdot") for way in basin.crossings),
        ("withdrawal", (count + basin.intake_city, basin.intake_source), _CITY, 1, "dash"),
        ("return flow", (returned_to, count + returning), GREY, 1, "dot"),
    ):
        shown = ~np.isnan(column[start] + column[to])
        x, y = (np.column_stack([each[start], each[to], np.nan * start])[shown].ravel() for each in (column, row))
        line = {"color": colour, "width": width, "dash": dash}
        traces.append({"type": "scatter", "mode": "lines", "name": name, "line": line, "hoverinfo": "skip"})
        traces[-1] |= {"x": rounded(x), "y": rounded(y)}
    return traces


def _elements(basin: Basin, column: Array, row: Array, all_named: bool) -> list[Spec]:
    limits, names, count = basin.limits(basin.start_month), [*basin.reservoirs, *basin.cities], len(basin.reservoirs)
    yearly = np.sum([month.city_demand for month in basin.usual_months()], axis=0)
    details = [
        f"storage {number(low)} to {number(high)}" if high else "no storage"
        for low, high in zip(limits.storage_min, limits.storage_max * ~basin.is_reach, strict=True)
    ] + [f"demand {number(demand)} a year" for demand in yearly]
    storage, shown = np.append(limits.storage_max * ~basin.is_reach, 0 * yearly), ~np.isnan(column)
    is_city = np.arange(len(names)) >= count
    lake_size = _SMALLEST_LAKE + (_LARGEST_LAKE - _SMALLEST_LAKE) * np.sqrt(storage / (storage.max() or 1))
    named = range(len(names)) if all_named else np.argsort(-storage * shown)[:_MOST_LABELS].tolist()
    traces = []
    for kind, chosen, symbol, colour, size in (
        ("weir or run-of-river plant", ~is_city & (storage == 0), "circle", _RIVER, _WEIR),
        ("reservoir", storage > 0, "triangle-up", _RIVER, lake_size),
        ("city", is_city, "square", _CITY, 13 if all_named else _SMALLEST_LAKE),
    ):
        members = np.flatnonzero(chosen & shown).tolist()
        sizes = rounded(np.broadcast_to(size, len(names))[members])
        traces.append(
            {
                "type": "scatter",
                "mode": "markers+text",
                "name": kind,
                "x": rounded(column[members]),
                "y": rounded(row[members]),
                "text": [_label(names[at]) if at in named else "" for at in members],
                "textposition": "top right",
                "textfont": {"size": 11},
                "hovertext": [f"{text(names[at])}<br>{details[at]}" for at in members],
                "hoverinfo": "text",
                "cliponaxis": False,
                "marker": {"symbol": symbol, "size": sizes, "color": colour, "opacity": 1},
            }
        )
    return traces


def _label(name: str) -> str:
    return text(name if len(name) <= 20 else f"{name[:19]}…")


def rivers_of(basin: Basin) -> list[list[int]]:
    """The reservoirs that are joined by water, the river with most storage first."""
    joined = np.sum([way.arrivals @ np.eye(len(basin.reservoirs))[way.source] for way in basin.ways.values()], axis=0)
    first_source = dict(zip(basin.intake_city[::-1].tolist(), basin.intake_source[::-1].tolist(), strict=True))
    joined[basin.intake_source, [first_source[city] for city in basin.intake_city.tolist()]] += 1
    count, river = connected_components(joined, directed=False)
    storage = np.bincount(river, basin.limits(basin.start_month).storage_max * ~basin.is_reach, count)
    return [np.flatnonzero(river == each).tolist() for each in np.argsort(-storage, kind="stable")]


def positions(basin: Basin, reservoirs: Sequence[int]) -> tuple[Array, Array]:
    """The column, and the row from the bottom, of each reservoir and then each city. NaN for those of other rivers.

    Each headwater and each city takes a column, and any other reservoir stands under the middle of those above it.
    So no two branches cross, unless a river forks.
    """
    count, shares = len(basin.reservoirs), basin.routing + basin.spill_routing
    below = np.where(shares.any(axis=0), shares.argmax(axis=0), -1)
    column, row = np.full((2, count + len(basin.cities)), np.nan)
    taken, waiting = 0, [(mouth, False) for mouth in reversed(reservoirs) if below[mouth] < 0]
    while waiting:
        here, is_return = waiting.pop()
        above = np.flatnonzero(below == here)
        if not is_return:
            row[here] = row[below[here]] + 1 if below[here] >= 0 else 0
            waiting += [(here, True), *((each, False) for each in above[::-1].tolist())]
            continue
        column[here] = column[above].mean() if len(above) else taken
        taken += not len(above)
        cities = count + basin.intake_city[basin.intake_source == here]
        for at, city in enumerate(cities[np.isnan(column[cities])], 1):
            column[city], row[city], taken = taken, row[here] - _CITY_DROP * at, taken + 1
    return column, row
