"""Figures of a comparison's costs, drawn from every run."""

from typing import Any

import numpy as np

from simulator.measures.comparison import ComparisonFindings
from simulator.measures.findings import Findings
from simulator.measures.wording import number
from simulator.report.style import INK, Chart, Spec, Style, axis, figure, rounded, text

_MOST_PAIRS = 10
_FAR_DEARER = 1.3


def differences(study: ComparisonFindings, style: Style) -> Chart:
    costs = study.summary["total_cost"]
    pairs = []
    for pair in study.differences.itertuples():
        cheaper, dearer = sorted((pair.policy, pair.baseline), key=costs.get)
        pairs.append((cheaper, dearer, abs(pair.mean), np.nan_to_num(pair.ci95_high - pair.mean)))
    pairs.sort(key=lambda pair: (pair[0] in study.bounds, costs[pair[0]], costs[pair[1]]))
    pairs = pairs[:_MOST_PAIRS]
    traces, notes = [], []
    layout: dict[str, Any] = {}
    for index, (cheaper, dearer, saving, margin) in enumerate(pairs):
        suffix, top, share = str(index + 1) * bool(index), 1 - index / len(pairs), 1 / len(pairs)
        traces.append(
            {
                "type": "scatter",
                "mode": "markers",
                "name": text(cheaper),
                "x": [saving],
                "y": [0],
                "xaxis": f"x{suffix}",
                "yaxis": f"y{suffix}",
                "marker": {"color": style.colour(cheaper), "size": 11},
                "error_x": {"array": [margin], "color": style.colour(cheaper), "thickness": 2, "width": 6},
                "hoverinfo": "x",
            }
        )
        reach = (saving + margin) or 1.0
        title = f"Saving per run ({style.cost})" if index == len(pairs) - 1 else ""
        span = [min(saving - margin, 0) - 0.05 * reach, 1.05 * reach]
        layout[f"xaxis{suffix}"] = axis(title, anchor=f"y{suffix}", range=span, zerolinecolor=INK, zerolinewidth=2)
        layout[f"yaxis{suffix}"] = {
            "anchor": f"x{suffix}",
            "domain": [max(top - 0.68 * share, 0), top - 0.3 * share],
            "visible": False,
        }
        label = f"<b>{text(cheaper)}</b> vs {text(dearer)}: {number(saving)}" + f" ± {number(margin)}" * bool(margin)
        notes.append(
            {
                "text": label,
                "xref": "paper",
                "yref": "paper",
                "x": 0,
                "y": top - 0.3 * share,
                "xanchor": "left",
                "yanchor": "bottom",
                "showarrow": False,
                "font": {"size": 12},
            }
        )
    spec = figure(traces, {}, {}, 60 + 78 * len(pairs), **layout, annotations=notes, showlegend=False)
    caption = (
        "How much the cheaper of each pair saves on the same inflows, with its 95% interval. Where an interval "
        "crosses the black zero line, the two can't be told apart. Each row has its own scale."
    )
    return Chart("differences", "Paired differences", caption, {"": spec})


def groups(study: Findings, costs: Any) -> dict[str, list[str]]:
    """A far dearer policy squeezes the others into one line, so there is also a view without it."""
    best = costs[study.real or study.policies].min()
    close = [label for label in study.policies if costs[label] <= best + (_FAR_DEARER - 1) * abs(best)]
    if 1 < len(close) < len(study.policies):
        far = ", ".join(label for label in study.policies if label not in close)
        return {f"Without {far} (far dearer)": close, "All policies": study.policies}
    return {"": study.policies}


def distributions(study: ComparisonFindings, style: Style) -> list[Chart]:
    ranked = {label: np.sort(frame["total_cost"].to_numpy()) for label, frame in study.runs_in("").items()}
    count = study.manifest.runs
    evenly = np.unique(np.linspace(0, count - 1, 200).astype(int))
    from_top = np.unique(np.geomspace(1, max(count // 4, 2), 150).round().astype(int))

    def view(policies: list[str], at: Any, shares: Any, y: Spec) -> Spec:
        traces = [style.line(label, 100 * shares, x=rounded(ranked[label][at])) for label in policies]
        return figure(traces, axis(f"Total cost of a run ({style.cost})"), y)

    shown = groups(study, study.summary["total_cost"])
    ticks = [0.001, 0.003, 0.01, 0.03, 0.1, 0.2, 0.5, 1, 2, 5, 10, 25, 50, 100]
    rare = axis("Runs that cost this or more (%)", type="log", tickvals=ticks, ticktext=[f"{tick:g}" for tick in ticks])
    return [
        Chart(
            "distribution",
            "Cost distributions",
            "The further left a curve lies, the cheaper the policy.",
            {
                name: view(policies, evenly, (evenly + 1) / count, axis("Runs that cost this or less (%)"))
                for name, policies in shown.items()
            },
        ),
        Chart(
            "tail",
            "The costly tail",
            "The dearest quarter of the runs. Each curve ends at the policy's worst run.",
            {name: view(policies, count - from_top, from_top / count, rare) for name, policies in shown.items()},
        ),
    ]


def convergence(study: Findings, style: Style) -> list[Chart]:
    traces = []
    for label in study.policies:
        if (training := study.manifest.policies[label].training) and len(training["history"]) == 12:
            windows = training["history"]
            longest = max(windows, key=len)
            gaps = [100 * max(window[min(at, len(window) - 1)][1] for window in windows) for at in range(len(longest))]
            traces.append(
                style.line(label, np.maximum(gaps, 1e-6), x=[point[0] for point in longest], mode="lines+markers")
            )
    caption = "The largest gap of the twelve windows, estimated in each round on states that training had not yet seen."
    spec = figure(
        traces,
        axis("Training iterations per window", rangemode="tozero"),
        axis("Gap (% of the window's cost)", type="log", dtick=1, exponentformat="none"),
        300,
    )
    return [Chart("convergence", "How NSDDP converged", caption, {"": spec})] if traces else []
