"""The basin drawn from upstream to downstream."""

import numpy as np

from scenarios.arrays import Array
from scenarios.case.basin import Basin
from simulator.measures.wording import number
from simulator.report.style import GREY, Chart, Spec, figure, rounded, text

_RIVER, _CITY = "#31576E", "#7A5C3E"
_ROW_HEIGHT, _TALLEST, _WIDEST_LABELLED = 58, 920, 12


def basin_diagram(basin: Basin) -> Chart:
    count, limits = len(basin.reservoirs), basin.limits(basin.start_month)
    rivers = [(int(source), int(to)) for to, source in zip(*np.nonzero(basin.routing), strict=True)]
    spills = [(int(a), int(b)) for b, a in zip(*np.nonzero(basin.spill_routing * (basin.routing == 0)), strict=True)]
    canals = list(zip(basin.canal_from.tolist(), basin.canal_to.tolist(), strict=True))
    intakes = [
        (int(source), count + int(city)) for source, city in zip(basin.intake_source, basin.intake_city, strict=True)
    ]
    returns = [(count + int(city), int(to)) for to, city in zip(*np.nonzero(basin.returns), strict=True)]
    x, depth = _layout(basin, rivers + spills, intakes)
    rows, widest = int(depth.max()) + 1, int(np.bincount(depth).max())
    row_height = min(_ROW_HEIGHT, _TALLEST / rows)
    labelled = widest <= _WIDEST_LABELLED and row_height >= 14

    def links(name: str, pairs: list[tuple[int, int]], colour: str, width: float, dash: str) -> Spec:
        xs, ys = (rounded([value for a, b in pairs for value in (axis[a], axis[b], np.nan)]) for axis in (x, depth))
        return {
            "type": "scatter",
            "mode": "lines",
            "name": name,
            "x": xs,
            "y": ys,
            "line": {"color": colour, "width": width, "dash": dash},
            "hoverinfo": "skip",
        }

    def nodes(name: str, at: slice, names: tuple[str, ...], details: list[str], symbol: str, colour: str) -> Spec:
        return {
            "type": "scatter",
            "mode": "markers+text" if labelled else "markers",
            "name": name,
            "x": rounded(x[at]),
            "y": rounded(depth[at]),
            "text": [text(each if len(each) <= 20 else f"{each[:19]}…") for each in names],
            "textposition": "top right",
            "textfont": {"size": 12 if widest < 7 else 10},
            "hovertext": [f"{text(each)}<br>{detail}" for each, detail in zip(names, details, strict=True)],
            "hoverinfo": "text",
            "cliponaxis": False,
            "marker": {
                "symbol": symbol,
                "size": float(np.clip(min(row_height / 3, 300 / widest), 5, 16)),
                "color": colour,
            },
        }

    sizes = [
        f"storage {number(low)} to {number(high)}"
        for low, high in zip(limits.storage_min, limits.storage_max, strict=True)
    ]
    yearly = np.sum([basin.limits(month).city_demand for month in range(1, 13)], axis=0)
    demands = [f"demand {number(demand)} a year" for demand in yearly]
    traces = [
        links("river", rivers, _RIVER, 2, "solid"),
        links("spill", spills, _RIVER, 1, "dot"),
        links("canal or pump", canals, _RIVER, 4, "dashdot"),
        links("withdrawal", intakes, _CITY, 1, "dash"),
        links("return flow", returns, GREY, 1, "dot"),
        nodes("reservoir", slice(count), basin.reservoirs, sizes, "triangle-up", _RIVER),
        nodes("city", slice(count, None), basin.cities, demands, "square", _CITY),
    ]
    spec = figure(
        [trace for trace in traces if trace["x"]],
        {"visible": False, "range": [0, 1.05]},
        {"visible": False, "range": [rows - 0.5, -0.7]},
        int(70 + rows * row_height),
    )
    caption = "Water runs from top to bottom. Point at an element for its name and size."
    return Chart("basin", "The basin", caption, {"": spec})


def _layout(basin: Basin, rivers: list[tuple[int, int]], intakes: list[tuple[int, int]]) -> tuple[Array, Array]:
    """Each element stands a row below all that feeds it, and in its row under what feeds it."""
    count = len(basin.reservoirs) + len(basin.cities)
    above: list[list[int]] = [[] for _ in range(count)]
    for source, to in (*rivers, *intakes):
        above[to].append(source)
    depth, x = np.zeros(count, int), np.zeros(count)
    for node in (*basin.downstream_order, *range(len(basin.reservoirs), count)):
        depth[node] = max((depth[source] + 1 for source in above[node]), default=0)
    for row in range(depth.max() + 1):
        members = sorted(np.flatnonzero(depth == row), key=lambda node: x[above[node]].mean() if above[node] else 0.0)
        x[members] = (np.arange(len(members)) + 0.5) / len(members)
    return x, depth
