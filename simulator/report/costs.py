"""Figures of a comparison's costs, drawn from every run."""

from typing import Any

import numpy as np

from simulator.measures.comparison import ComparisonFindings
from simulator.measures.findings import Findings
from simulator.measures.reasons import part_name
from simulator.measures.wording import dusted
from simulator.report.style import INK, Chart, Spec, Style, axis, figure, rounded, short

_FAR_MORE_EXPENSIVE = 1.3


def differences(study: ComparisonFindings, style: Style) -> Chart:
    views = {}
    for name, policies in groups(study, study.summary["total_cost"], study.baseline).items():
        rows, traces = study.ranking[study.ranking.index.isin(policies)], []
        for at, (label, row) in enumerate(rows.iterrows()):
            margin = np.nan_to_num(row["ci95_high"] - row["beyond_baseline"])
            bars = {
                "array": [margin],
                "color": style.colour(label),
                "thickness": 2,
                "width": 6,
                "visible": bool(margin),
            }
            marker = {"color": style.colour(label), "size": 11}
            traces.append(
                style.line(
                    label,
                    [at],
                    x=rounded([row["beyond_baseline"]]),
                    mode="markers",
                    marker=marker,
                    error_x=bars,
                    hoverinfo="x+name",
                )
            )
        x = axis(f"Cost beyond the baseline ({style.cost})", zerolinecolor=INK, zerolinewidth=2)
        y = axis(
            "",
            tickvals=list(range(len(rows))),
            ticktext=[short(study.labels(label)) for label in rows.index],
            range=[len(rows) - 0.5, -0.5],
            zeroline=False,
        )
        views[name] = figure(traces, x, y, 70 + 38 * len(rows), showlegend=False)
    caption = f"Left of the black line, a policy is cheaper than {study.baseline} on the same inflows."
    caption += " Bars are 95% intervals; where one crosses the line, the two can't be told apart." * (
        not study.no_interval
    )
    return Chart("differences", "Cost against the baseline", caption, views)


def cost_against_shortage(study: ComparisonFindings, style: Style) -> list[Chart]:
    views, summary = {}, study.summary
    all_first = list(groups(study, summary["total_cost"]).items())[::-1]
    for what, unit in (("water", style.water), ("power", style.energy)):
        for name, policies in all_first if summary[f"{what}_shortage"].any() else ():
            traces = [
                style.line(
                    label,
                    [summary["total_cost"][label]],
                    x=rounded([summary[f"{what}_shortage"][label]]),
                    mode="markers",
                    marker={"color": style.colour(label), "size": 13, "symbol": at % 8},
                )
                for at, label in enumerate(study.policies)
                if label in policies
            ]
            title = f"{what.capitalize()} shortage"
            views[f"{title}{f': {name}' * bool(name)}"] = figure(
                traces, axis(f"{title} of a run ({unit})", rangemode="tozero"), axis(f"Total cost ({style.cost})")
            )
    caption = "Down and to the left is better. A planner may accept more shortage in all, to keep it shallow."
    return [Chart("cost and shortage", "Cost against shortage", caption, views)] if views else []


def savings_by_cost(study: ComparisonFindings, style: Style) -> list[Chart]:
    if not (reasons := study.reasons):
        return []
    largest = max(map(abs, reasons.by_cost.values()))
    saved = {part_name(part): each for part, each in reasons.by_cost.items() if dusted(each, largest)}
    saved = dict(sorted(saved.items(), key=lambda item: item[1]))
    colours = [style.colour(reasons.winner if each > 0 else reasons.rival) for each in saved.values()]
    bars = {"type": "bar", "orientation": "h", "y": list(saved), "marker": {"color": colours}}
    bars["x"] = rounded(np.array(list(saved.values())) / study.said.years)
    x = axis(f"Saving ({style.cost}{study.said.per})", zerolinecolor=INK)
    spec = figure([bars], x, axis("", type="category"), 80 + 34 * len(saved), showlegend=False)
    caption = "By part of the cost. A bar to the left is a part in which it pays more."
    return [Chart("savings by cost", reasons.question, caption, {"": spec})]


def savings_by_year(study: ComparisonFindings, style: Style) -> list[Chart]:
    if not (reasons := study.reasons) or len(reasons.by_year) < 2:
        return []
    saved = reasons.by_year | {"left in storage": reasons.by_cost["storage_charge"]}
    colours = [style.colour(reasons.winner if each > 0 else reasons.rival) for each in saved.values()]
    bars = {"type": "bar", "x": list(saved), "y": rounded(list(saved.values())), "marker": {"color": colours}}
    spec = figure(
        [bars], axis("", type="category"), axis(f"Saving ({style.cost})", zerolinecolor=INK), 300, showlegend=False
    )
    return [
        Chart(
            "savings",
            "Where the saving comes from",
            f"What {reasons.winner} saves against {reasons.rival}.",
            {"": spec},
        )
    ]


def groups(study: Findings, costs: Any, needed: str | None = None) -> dict[str, list[str]]:
    """A very expensive policy squeezes the others into a line, so there is also a view without it, unless `needed`."""
    best = costs[study.real or study.policies].min()
    close = [label for label in study.policies if costs[label] <= best + (_FAR_MORE_EXPENSIVE - 1) * abs(best)]
    if 1 < len(close) < len(study.policies) and needed in (None, *close):
        far = ", ".join(label for label in study.policies if label not in close)
        return {f"Without {far} (far more expensive)": close, "All policies": study.policies}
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
            "The most expensive quarter of the runs. Each curve ends at the policy's worst run.",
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
    caption = "The largest gap of the twelve windows, estimated after each round on states that training had not seen."
    spec = figure(
        traces,
        axis("Training iterations per window", rangemode="tozero"),
        axis("Gap (% of the window's cost)", type="log", dtick=1, exponentformat="none"),
        300,
    )
    return [Chart("convergence", "How NSDDP converged", caption, {"": spec})] if traces else []
