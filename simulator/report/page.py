"""Puts a study's finding, tables and figures on one page."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from simulator.measures.backtest import BacktestFindings
from simulator.measures.comparison import ComparisonFindings
from simulator.measures.figures import figure_sections
from simulator.measures.findings import Findings
from simulator.measures.stress import StressFindings
from simulator.measures.sweep import SweepFindings
from simulator.measures.tables import Section
from simulator.measures.variants import VariantFindings
from simulator.report import costs, grids, months, risks
from simulator.report.assumptions import assumptions, incidents
from simulator.report.backtest import cumulative_saving
from simulator.report.diagram import basin_diagram
from simulator.report.energy import energy_charts
from simulator.report.style import Chart, Style
from simulator.report.values import value_charts

_TITLES = {
    "compare": "Policy comparison",
    "simulate": "One inflow path",
    "stress": "Stress test",
    "sweep": "Sweep",
    "variants": "Variants",
    "backtest": "Backtest",
}


def charts_of(study: Findings) -> list[Chart]:
    style, diagram = Style(study), basin_diagram(study.basin)
    if isinstance(study, StressFindings):
        charts = [*grids.stress_charts(study, style), diagram]
    elif isinstance(study, VariantFindings):
        charts = [grids.variant_chart(study, style), diagram]
    elif isinstance(study, SweepFindings):
        charts = [*grids.sweep_charts(study, style), diagram]
    else:
        assert isinstance(study, ComparisonFindings)
        books = {label: months.first_runs(study, label) for label in study.policies}
        charts = [costs.differences(study, style), *costs.cost_against_shortage(study, style)] if len(books) > 1 else []
        if isinstance(study, BacktestFindings):
            charts = [cumulative_saving(study, style, books)]
        bands = months.bands(study, style, books)
        lakes = [chart for chart in bands if chart.name in ("storage", "elevation")]
        charts += [
            *lakes,
            *risks.below_levels(study, style),
            *costs.savings_by_cost(study, style),
            *costs.savings_by_year(study, style),
            risks.exceedance(books, style),
        ]
        charts += costs.distributions(study, style) if study.manifest.runs > 1 else []
        charts += energy_charts(study, style, books)
        charts += [*bands[len(lakes) :], months.worst_runs(study, style), diagram]
    return list(study.labels(charts + value_charts(study, style) + costs.convergence(study, style)))


def figures_of(study: Findings) -> dict[str, Any]:
    return as_figures(charts_of(study))


def as_figures(charts: list[Chart]) -> dict[str, Any]:
    from plotly.graph_objects import Figure  # slow to import

    return {
        chart.name if at == 0 else f"{chart.name}: {view}": Figure(spec)
        for chart in charts
        for at, (view, spec) in enumerate(
            [next(iter(chart.views.items())), *(item for item in chart.views.items() if item[0])]
        )
    }


def render(study: Findings) -> str:
    manifest = study.manifest
    return page(
        charts_of(study),
        [section for section in study.labels([*figure_sections(study), *study.tables()]) if not section.answered],
        title=f"{_TITLES[manifest.study]}: {study.case.name}",
        finding=study.labels(study.finding),
        answers=study.labels(study.answers()),
        incidents=[Markup(section.html()) for section in study.labels(incidents(study))],
        assumptions=study.labels(assumptions(study)),
        command=manifest.command,
        versions=", ".join(f"{name} {version}" for name, version in manifest.versions.items()),
    )


def page(charts: list[Chart], sections: list[Section], **parts: Any) -> str:
    from plotly.offline import get_plotlyjs  # slow to import

    templates = Environment(loader=FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=StrictUndefined)
    # No "<" may reach the script element, or a name could close it.
    figures = json.dumps([list(chart.views.values()) for chart in charts], separators=(",", ":"), allow_nan=False)
    return templates.get_template("report.html").render(
        {"answers": [], "incidents": [], "versions": ""} | parts,
        lead=[Markup(section.html()) for section in sections if section.first],
        tables=[Markup(section.html()) for section in sections if not (section.first or section.folded)],
        folded=[(section.title, Markup(replace(section, title="").html())) for section in sections if section.folded],
        charts=charts,
        figures=Markup(figures.replace("<", "\\u003c")),
        plotly=Markup(get_plotlyjs()),
    )
