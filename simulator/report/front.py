"""A Pareto front, with the given values beside it."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

from simulator.report.style import INK, Chart, axis, figure, text


def front_charts(data: Mapping[str, Any]) -> list[Chart]:
    """Returns nothing for a search with one objective."""
    views, points = {}, data.get("front", [])
    for x, y in combinations(data.get("objectives", ()), 2):
        own = {side: [point["measures"][name] for point in points] for side, name in (("x", x), ("y", y))}
        labels, mode = (
            list(map(str, range(1, len(points) + 1))),
            "markers+text" + "+lines" * (len(data["objectives"]) == 2),
        )
        front = {
            "type": "scatter",
            "mode": mode,
            "name": "the front",
            "text": labels,
            "textposition": "top right",
            **own,
        }
        given = {
            "type": "scatter",
            "mode": "markers",
            "name": "as given",
            "x": [data["given"][x]],
            "y": [data["given"][y]],
            "marker": {"symbol": "star", "size": 15, "color": INK},
        }
        views[f"{y} against {x}" * (len(data["objectives"]) > 2)] = figure(
            [front, given], axis(text(x)), axis(text(y)), 440
        )
    return [Chart("front", "The trade-off", "Means of runs that the search never saw.", views)] * bool(views)
