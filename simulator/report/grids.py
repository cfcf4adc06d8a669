"""Figures of stress tests and sweeps."""

from typing import Any

import numpy as np

from simulator.measures.stress import StressFindings
from simulator.measures.sweep import SweepFindings
from simulator.measures.variants import VariantFindings
from simulator.measures.wording import number
from simulator.report.costs import groups
from simulator.report.months import one_run
from simulator.report.style import INK, Chart, Spec, Style, axis, figure, on_one_scale, rounded, short, text

_MOST_PATHS = 60
_LIGHT_TO_DARK = [[0, "#F4F4F4"], [1, "#3B3B58"]]  # no policy has these colours


def stress_charts(study: StressFindings, style: Style) -> list[Chart]:
    if study.summary.empty:
        return []
    events, policies = list(study.events), study.real or study.policies
    views = {}
    for title, column, scale, unit in (
        ("Regret against foresight", "regret", 1, style.cost),
        ("Total cost", "total_cost", 1, style.cost),
        ("Deepest shortage", "deepest_shortage", 100, "% of demand"),
        ("Longest failure", "longest_failure", 1, "months"),
        ("Lowest storage", "lowest_storage", 1, style.water),
        *[("Without quota", "months_without_quota", 1, "months")] * bool(study.case.quotas),
    ):
        values = scale * study.summary[column].unstack().loc[events, policies].to_numpy(float)
        badness = -values if column == "lowest_storage" else values
        # By rank, so that one far worse policy does not make the others look alike.
        beaten = badness[:, :, None] > badness[:, None, :] + 1e-6 * np.abs(badness[:, :, None])
        shade = beaten.sum(axis=2) / max(len(policies) - 1, 1)
        cells = _cells(values, shade, policies, events) | {"showscale": False, "zmin": 0, "zmax": 1}
        views[title] = figure(
            [cells],
            _categories(f"{title} ({unit})", policies, side="top"),
            _categories("", events, autorange="reversed"),
            90 + 32 * len(events),
            showlegend=False,
        )
    by_cost = study.summary["total_cost"].unstack()[policies].min(axis=1) / [
        study.events[name].months for name in sorted(events)
    ]
    worst_first = sorted(events, key=lambda name: (not study.events[name].searched, -by_cost[name]))[:_MOST_PATHS]
    paths = {name: one_run(study, style, name, 0) for name in worst_first}
    return [
        Chart(
            "events",
            "Event by policy",
            "Within each row, darker is worse. Regret is the cost beyond that of perfect foresight.",
            views,
        ),
        Chart(
            "paths",
            f"The worst paths, {style.step_by_step}",
            "Totals over the basin, on the same scales in every event. The hardest are listed first.",
            on_one_scale(paths),
            "Event",
        ),
    ]


def _cells(values: Any, shade: Any, columns: list[Any], rows: list[Any]) -> Spec:
    labels = [
        [number(value, 3) if isinstance(value, float) else text(value) for value in row]
        for row in np.asarray(values).tolist()
    ]
    cells = {
        "type": "heatmap",
        "z": list(map(rounded, shade)),
        "text": labels,
        "colorscale": _LIGHT_TO_DARK,
        "xgap": 2,
        "ygap": 2,
    }
    return cells | {"hoverinfo": "text"} | ({"texttemplate": "%{text}"} if len(columns) <= 8 else {})


def _categories(title: str, labels: list[Any], **more: Any) -> Spec:
    return axis(
        title,
        tickvals=list(range(len(labels))),
        ticktext=[short(str(label)) for label in labels],
        showgrid=False,
        zeroline=False,
        **more,
    )


def sweep_charts(study: SweepFindings, style: Style) -> list[Chart]:
    charts = _curves(study, style) if len(study.axes) == 1 else [_heat_maps(study, style)]
    if len(study.axes) == 1 and len(study.quota_prices):
        views = {}
        for name, policies in groups(study, study.summary["total_cost"].groupby(level="policy").mean()).items():
            frames = {
                label: study.summary.xs(label, level="policy").sort_values(next(iter(study.axes))) for label in policies
            }
            traces = [
                _marked(
                    style,
                    label,
                    frame["total_cost"],
                    x=rounded(frame["outflow"]),
                    hovertext=list(map(text, frame.index)),
                )
                for label, frame in frames.items()
            ]
            views[name] = figure(
                traces,
                axis(f"Water left for downstream ({style.water} a run)"),
                axis(f"Mean total cost ({style.cost})"),
            )
        charts.append(
            Chart(
                "quota price",
                "The price of the quota",
                "Each point is one limit. The slope is what a unit more for downstream costs the basin.",
                views,
            )
        )
    return charts


def _marked(style: Style, policy: str, y: Any, **more: Any) -> Spec:
    return style.line(policy, y, mode="lines+markers", **more)


def variant_chart(study: VariantFindings, style: Style) -> Chart:
    names, traces = list(study.points)[1:], []
    for at, label in enumerate(study.policies):
        own = study.worth.xs(label, level="policy")
        margins = {"array": rounded(np.nan_to_num(own["ci95_high"] - own["saving"])), "color": style.colour(label)}
        x = (np.arange(len(names)) + 0.4 * (at + 0.5) / len(study.policies) - 0.2).tolist()
        traces.append(style.line(label, own["saving"], mode="markers", x=x, error_y=margins))
    if own["capital_cost"].notna().any():
        mark = {"symbol": "line-ew", "size": 50, "line": {"width": 2, "color": INK}}
        capital = {"x": list(range(len(names))), "y": rounded(own["capital_cost"]), "marker": mark}
        traces.append({"type": "scatter", "mode": "markers", "name": "cost of capital"} | capital)
    across = _categories("", names, range=[-0.5, len(names) - 0.5])
    view = figure(traces, across, axis(f"Saving in a year ({style.cost})", rangemode="tozero"))
    note = study.no_interval or "Bars are 95% intervals on the same weather. A variant pays above its cost of capital."
    return Chart("savings", "What each variant saves", note, {"": view})


def _key_title(key: str, style: Style) -> str:
    volumes = key.endswith((".limit", ".initial", ".target")) or (
        key.startswith(("reservoirs.", "cities.")) and key.endswith(("min", "max", "demand", "release"))
    )
    return text(key) + (f" ({style.water})" if volumes else " (× the inflow)" if key.endswith("scale") else "")


def _curves(study: SweepFindings, style: Style) -> list[Chart]:
    [(key, values)] = study.axes.items()
    numeric = all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)
    order = np.argsort(values) if numeric else np.arange(len(values))
    points = [list(study.points)[at] for at in order]
    x = [values[at] for at in order] if numeric else list(range(len(values)))
    across = axis(_key_title(key, style)) if numeric else _categories(text(key), values)
    best = study.cheapest.mode().iloc[0]
    pairs = study.differences.set_index(["policy", "baseline", "point"]).sort_index()

    def curve(label: str, frame: Any, column: str, sign: int = 1) -> Spec:
        margins = {
            "array": rounded(np.nan_to_num(frame["ci95_high"] - frame[column])),
            "thickness": 1,
            "color": style.colour(label),
        }
        return _marked(style, label, sign * frame[column], x=x, error_y=margins)

    def extra(label: str) -> Spec:
        if label == best:
            return _marked(style, label, np.zeros(len(x)), x=x)
        first = study.policies.index(label) < study.policies.index(best)
        return curve(
            label, pairs.loc[(label, best) if first else (best, label)].loc[points], "mean", 1 if first else -1
        )

    shown = groups(study, study.summary["total_cost"].groupby(level="policy").mean())
    costs = {
        name: figure(
            [curve(label, study.summary.xs(label, level="policy").loc[points], "total_cost") for label in policies],
            across,
            axis(f"Mean total cost ({style.cost})"),
        )
        for name, policies in shown.items()
    }
    charts = [Chart("cost", "Cost along the sweep", study.no_interval or "Bars are 95% intervals.", costs)]
    if len(study.policies) > 1:
        extras = {
            name: figure(list(map(extra, policies)), across, axis(f"Extra cost ({style.cost})"))
            for name, policies in shown.items()
        }
        charts.append(
            Chart(
                "differences",
                f"Cost beyond {best}",
                "Differences on the same inflows. The ranking flips where two curves cross.",
                extras,
            )
        )
    return charts


def _heat_maps(study: SweepFindings, style: Style) -> Chart:
    (down, rows), (across, columns) = study.axes.items()
    points, shape = list(study.points), (len(rows), len(columns))
    axes = _categories(_key_title(across, style), columns), _categories(_key_title(down, style), rows)
    height, views = int(np.clip(130 + 42 * len(rows), 340, 800)), {}
    if len(study.real) > 1:
        winners = [study.real.index(label) for label in study.cheapest[points]]
        names = np.array([study.cheapest[point] + " ?" * (not study.leads_clearly(point)) for point in points])
        steps = [
            [(at + edge) / len(study.real), style.colour(label)]
            for at, label in enumerate(study.real)
            for edge in (0, 1)
        ]
        cells = _cells(names.reshape(shape), np.reshape(winners, shape), columns, rows)
        cells |= {"colorscale": steps, "zmin": -0.5, "zmax": len(study.real) - 0.5, "showscale": False}
        keys = [_marked(style, label, [np.nan], x=[None]) for label in study.real]
        views["The cheapest policy"] = figure([cells, *keys], *axes, height)
    for label in study.policies:
        costs = study.summary["total_cost"].xs(label, level="policy")[points].to_numpy().reshape(shape)
        bar: Spec = {"zmin": study.summary["total_cost"].min(), "zmax": study.summary["total_cost"].max()}
        bar |= {"colorbar": {"title": {"text": f"Mean total cost ({style.cost})", "side": "right"}, "thickness": 12}}
        views[f"Cost of {label}"] = figure([_cells(costs, costs, columns, rows) | bar], *axes, height, showlegend=False)
    return Chart("map", "The sweep as a map", "? marks a lead that is within sampling error.", views)
