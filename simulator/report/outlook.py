"""The figures of an outlook: each lake's fan, with its levels and zones, and the probabilities."""

from collections.abc import Iterator
from itertools import cycle

import numpy as np
from plotly.colors import qualitative

from scenarios.case.schema.values import is_share
from scenarios.case.system.storage_fractions import StorageFractions
from simulator.ledger.details import named_levels
from simulator.measures.outlook import OutlookFindings
from simulator.measures.wording import with_unit
from simulator.report.style import INK, Chart, Spec, axis, figure, rounded, text

_MOST_VIEWS = 60


def outlook_charts(outlook: OutlookFindings) -> list[Chart]:
    months, views, titles = {"type": "category"}, dict[str, list[Spec]](), {}
    for label, colour in zip(outlook.policies, cycle(qualitative.Safe)):
        for name, key, unit, fan in list(outlook.fans(label))[:_MOST_VIEWS]:
            traces = views.setdefault(view := f"{name}: {key}", list(_marks(outlook, name, key)))
            titles[view], faint = (
                text(with_unit(key.capitalize(), unit)),
                colour.replace("rgb", "rgba")[:-1] + ", 0.25)",
            )
            edge = {"showlegend": False, "line": {"width": 0, "color": colour}}
            traces += [
                _line(outlook, f"{label}: 10%", fan["p10"]) | edge,
                _line(outlook, f"{label}: 90%", fan["p90"]) | edge | {"fill": "tonexty", "fillcolor": faint},
                _line(outlook, label, fan["p50"]) | {"line": {"color": colour}},
            ]
    fans = {
        view: figure(traces, axis("", **months), axis(titles[view]), hovermode="x unified")
        for view, traces in views.items()
    }
    chances = {
        label: figure(
            [_line(outlook, name, 100 * np.array(each)) for name, each in outlook.chances(label).items()],
            axis("", **months),
            axis("Chance (%)", rangemode="tozero"),
            hovermode="x unified",
        )
        for label in outlook.policies
    }
    caption = f"At the end of each {outlook.case.time_grid.noun}. "
    caption += "Lines are medians, and bands run from 10% to 90% of the runs."
    return [Chart("fan", "The months ahead", caption, fans, "Lake")] * bool(fans) + [
        Chart("chances", f"Chances by {outlook.case.time_grid.noun}", "The share of the runs.", chances, "Policy")
    ]


def _line(outlook: OutlookFindings, name: str, values: object) -> Spec:
    return {"type": "scatter", "mode": "lines", "name": text(name), "x": outlook.months, "y": rounded(np.array(values))}


def _marks(outlook: OutlookFindings, lake: str, key: str) -> Iterator[Spec]:
    """The lake's named levels, and the tops of its zones. A group's zone is drawn as if its lakes were equally full."""
    basin, start, steps = outlook.basin, outlook.start, range(len(outlook.months))
    if lake not in basin.reservoirs or key == "stored energy":
        return
    index, fractions = basin.reservoirs.index(lake), StorageFractions(basin)
    marks = [(name, [held] * len(steps), "dash") for at, name, held in named_levels(basin) if at == index]
    for zones in basin.case.rules.zones if basin.case.rules else ():
        members = zones.reservoirs or [basin.reservoirs[at] for at in basin.operated_lakes]
        for number, level in enumerate(zones.levels, 1):
            if lake in members and level.up_to and (is_share(level.up_to) or len(members) == 1 or not zones.together):
                when = [(basin.limits_at(start.step + at), basin.period_of(start.step + at)) for at in steps]
                marks.append(
                    (f"top of zone {number}", [fractions.storage(level.up_to, [index], *at) for at in when], "dot")
                )
    for name, storages, dash in marks:
        values = storages if key == "storage" else np.interp(storages, *basin.elevations[index])
        look = {"line": {"color": INK, "width": 1, "dash": dash}, "showlegend": False, "textposition": "top right"}
        yield _line(outlook, name, values) | look | {"mode": "lines+text", "text": [text(name)]}
