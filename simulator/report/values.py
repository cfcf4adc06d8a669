"""The long-run water values: as maps of month against storage, over the years, and as storage zones."""

from typing import Any

import numpy as np
import pandas as pd

from scenarios.case.schema import Zones
from scenarios.case.system.storage_fractions import StorageFractions
from scenarios.time_grid import Spread
from simulator.measures.findings import Findings
from simulator.measures.values import WaterValueTable, storage_tables
from simulator.measures.wording import energy_price_unit, listed, number, percent, water_price_unit
from simulator.report.style import Chart, Spec, Style, axis, figure, rounded, text
from simulator.store.value_tables import is_valued_by_energy

_MOST_VIEWS = 150
_LIGHT, _DARK = np.array([200, 214, 226]), np.array([31, 42, 68])


def value_charts(study: Findings, style: Style) -> list[Chart]:
    return [*_maps(study), *_over_the_run(study), *_zones(study, style)]


def _maps(study: Findings) -> list[Chart]:
    if not study.manifest.water_values:
        return []
    water, basin = pd.DataFrame(study.manifest.water_values), study.basin
    tables = storage_tables(water, basin, is_valued_by_energy(basin), water["reservoir"].unique()[:_MOST_VIEWS])
    # The last drops are worth so much that they would leave the rest of the map in one colour.
    top = float(np.nanmax([table.worth.iloc[1:].max(axis=None) for table in tables])) or 1.0
    caption = (
        "What one more unit in storage saves in the long run, after mean inflows and with all reservoirs equally "
        "full. Water is worth keeping unless using it now earns more."
    )
    caption += " These are the values of the first year." if study.manifest.values_by_year else ""
    views = {table.name: _map(table, top) for table in tables}
    return [Chart("long-run values", "Long-run water values", caption, views, "Reservoir")]


def _map(table: WaterValueTable, top: float) -> Spec:
    cells = {
        "type": "heatmap",
        "x": list(map(table.grid.label, table.grid.periods)),
        "y": rounded(100 * table.worth.index),
        "z": list(map(rounded, table.worth.to_numpy())),
        "customdata": list(map(rounded, table.amount.to_numpy())),
        "hovertemplate": f"%{{x}}, %{{customdata:,.4~r}} {text(table.amount_unit)} stored: %{{z:,.3~r}}<extra></extra>",
        "colorscale": [[0, "#F4F4F4"], [0.25, "#9FB4C7"], [1, "#1F2A44"]],
        "zmin": float(min(table.worth.min(axis=None), 0)),
        "zmax": top,
        "colorbar": {"title": {"text": text(table.unit or "cost per unit of water"), "side": "right"}, "thickness": 12},
    }
    return figure([cells], axis(f"Start of the {table.grid.noun}"), axis("Usable storage (% full)"), showlegend=False)


def _over_the_run(study: Findings) -> list[Chart]:
    if not study.manifest.values_by_year:
        return []
    table, views = pd.DataFrame(study.manifest.values_by_year), {}
    first, unit = study.case.start_year or 1, text(water_price_unit(study.case.units) or "cost per unit of water")
    for name, rows in list(table.groupby("reservoir", sort=False))[:_MOST_VIEWS]:
        by_share = list(rows.groupby("share"))
        traces = [
            _line(percent(share), (own["year"] + first - 1).tolist(), own["value"], _shade(at, len(by_share)))
            for at, (share, own) in enumerate(by_share)
        ]
        years = axis("Year", tickformat="d", dtick=max(int(rows["year"].max()) // 8, 1))
        views[name] = figure(traces, years, axis(f"Water value ({unit})", rangemode="tozero"))
    caption = "The long-run value of one more unit, as the mean of each year's months, with all lakes so full."
    return [Chart("values over the run", "How the worth of water moves", caption, views, "Reservoir")]


def _zones(study: Findings, style: Style) -> list[Chart]:
    basin, own = study.basin, study.case.rules.zones if study.case.rules else []
    views: dict[str, Spec] = {}
    for zones in own or map(Zones.model_validate, study.manifest.zones):
        members = [basin.reservoirs.index(name) for name in zones.reservoirs or ()] or basin.operated_lakes.tolist()
        for group in [members] if zones.together else [[member] for member in members]:
            if len(views) < _MOST_VIEWS:
                name = zones.name if zones.name and zones.together else listed([basin.reservoirs[at] for at in group])
                views[name] = _zone_figure(study, style, zones, group)
    caption = "The case's own zones." if own else "The rule that hydroroll values --as-rules gives."
    caption += " Water in a zone is kept, unless a user of its priority needs it or it saves more than its price."
    return [Chart("zones", "Storage zones", caption, views, "Reservoir")] if views else []


def _zone_figure(study: Findings, style: Style, zones: Zones, group: list[int]) -> Spec:
    """The tops of the zones by month, and below them their prices."""
    grid = style.grid
    months, fractions, units = list(map(grid.label, grid.periods)), StorageFractions(study.basin), study.case.units
    by_energy = any(level.energy_price is not None for level in zones.levels)
    unit, factor = energy_price_unit(units) if by_energy else (water_price_unit(units) or "per unit of water", 1.0)
    tops, prices = [], []
    for at, level in enumerate(zones.levels):
        name = f"zone {at + 1}" + ("" if level.priority is None else f", priority {number(level.priority)}")
        top, colour = {"share": 1.0} if level.up_to is None else level.up_to, _shade(at, len(zones.levels))
        storage = [fractions.storage(top, group, study.basin.limits_in(period), period) for period in grid.periods]
        tops.append(_line(name, months, storage, colour) | {"fill": "tonexty" if at else "tozeroy"})
        if (price := level.energy_price if by_energy else level.water_price) is not None:
            line = _line(name, months, grid.year_of(price, Spread.MEAN) * factor, colour)
            prices.append(line | {"yaxis": "y2", "showlegend": False})
    upper = axis(f"Top of the zone ({style.water})", domain=[0.55 if prices else 0, 1])
    lower = {"yaxis2": axis(f"Price ({text(unit)})", domain=[0, 0.45], rangemode="tozero")} if prices else {}
    x = axis(f"End of the {grid.noun}", anchor="y2" if prices else "y")
    return figure(tops + prices, x, upper, 480 if prices else 360, **lower)


def _line(name: str, x: list[Any], y: Any, colour: str) -> Spec:
    line = {"type": "scatter", "mode": "lines", "name": name, "legendgroup": name, "x": x, "y": rounded(y)}
    return line | {"line": {"color": colour}}


def _shade(at: int, count: int) -> str:
    """The lower the storage, the darker."""
    red, green, blue = (_DARK + (_LIGHT - _DARK) * at / max(count - 1, 1)).astype(int)
    return f"rgb({red},{green},{blue})"
