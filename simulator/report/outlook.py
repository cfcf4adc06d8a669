"""The figures of an outlook: each lake's fan, with its levels and zones, and the probabilities."""

from collections.abc import Iterator, Mapping
from itertools import cycle, product
from typing import Any

import numpy as np
from plotly.colors import qualitative

from scenarios.case.schema.values import is_share
from scenarios.case.system.storage_fractions import StorageFractions
from simulator.ledger.details import named_levels
from simulator.measures.outlook import OutlookFindings
from simulator.measures.outlook_changes import steps_since
from simulator.measures.wording import with_unit
from simulator.report.style import INK, Chart, Spec, axis, figure, rounded, text

_MOST_VIEWS = 60


def outlook_charts(outlook: OutlookFindings, previous: Mapping[str, Any] | None = None) -> list[Chart]:
    months, views, titles = {"type": "category"}, dict[str, list[Spec]](), {}
    flows: dict[str, list[Spec]] = {}
    for label, colour in zip(outlook.policies, cycle(qualitative.Safe)):
        for name, key, unit, fan in list(outlook.fans(label))[:_MOST_VIEWS]:
            traces = views.setdefault(
                view := f"{name}: {key}", [*_so_far(outlook, name, key), *_marks(outlook, name, key)]
            )
            titles[view], today = text(with_unit(key.capitalize(), unit)), list(_so_far(outlook, name, key))
            traces += _band(outlook, label, fan, colour, today[0] if today else None)
            if previous and (then := previous["policies"].get(label, {}).get(key, {}).get(name)):
                medians = then["p50"][steps_since(previous, outlook) :][: len(outlook.months)]
                traces.append(
                    _line(outlook, f"{label}, last outlook", medians) | {"line": {"color": colour, "dash": "dot"}}
                )
        for kind, name, key, unit in _flows(outlook, label)[:_MOST_VIEWS]:
            titles[view := f"{name}: {key}"] = text(with_unit(key.capitalize(), unit))
            flows.setdefault(view, []).extend(_band(outlook, label, outlook.policies[label][kind][name][key], colour))
    fans, ranges = (
        {
            view: figure(traces, axis("", **months), axis(titles[view]), hovermode="x unified")
            for view, traces in own.items()
        }
        for own in (views, flows)
    )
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
        Chart("chances", f"Chances by {outlook.case.time_grid.noun}", "The share of the runs.", chances, "Policy"),
        Chart("flows", "Users and dams", "Medians, and 10% to 90% of the runs.", ranges, "Of"),
    ]


def _flows(outlook: OutlookFindings, label: str) -> list[tuple[str, str, str, str]]:
    units, dams = outlook.case.units, outlook.policies[label]["dams"]
    return [("users", name, key, unit) for name, unit in outlook.users.items() for key in ("delivered", "shortage")] + [
        ("dams", name, key, unit)
        for name, own in dams.items()
        for key, unit in (("released", units.water), ("energy", units.energy))
        if key == "released" or any(own[key]["p90"])
    ]


def _band(
    outlook: OutlookFindings, label: str, fan: Mapping[str, Any], colour: str, before: Spec | None = None
) -> list[Spec]:
    """It opens from the last point of what came `before`."""
    edge, faint = (
        {"showlegend": False, "line": {"width": 0, "color": colour}},
        colour.replace("rgb", "rgba")[:-1] + ", 0.25)",
    )
    lines: list[Spec] = [
        _line(outlook, f"{label}: 10%", fan["p10"]) | edge,
        _line(outlook, f"{label}: 90%", fan["p90"]) | edge | {"fill": "tonexty", "fillcolor": faint},
        _line(outlook, label, fan["p50"]) | {"line": {"color": colour}},
    ]
    for line, side in product(lines, "xy"):
        line[side] = [*(before[side][-1:] if before else ()), *line[side]]
    return lines


def _so_far(outlook: OutlookFindings, lake: str, key: str) -> Iterator[Spec]:
    """Yields the line of the recent steps' ends, the last of which is today's storage."""
    if key != "stored energy":
        at = outlook.basin.reservoirs.index(lake)
        held = np.append(outlook.start.recent_storage.get(lake, []), outlook.start.storage[at])
        values = held if key == "storage" else np.interp(held, *outlook.basin.elevations[at])
        look = {"x": outlook.labels(range(-len(held), 0)), "mode": "lines+markers", "line": {"color": INK}}
        yield _line(outlook, "observed", values) | look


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
