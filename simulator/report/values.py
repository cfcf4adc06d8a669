"""The long-run water values, as a map of month against storage."""

import numpy as np
import pandas as pd

from scenarios.arrays import MONTH_NAMES
from simulator.measures.findings import Findings
from simulator.report.style import Chart, Style, axis, figure, rounded

_MOST_VIEWS = 150


def value_maps(study: Findings, style: Style) -> list[Chart]:
    if not study.manifest.water_values:
        return []
    table, views = pd.DataFrame(study.manifest.water_values), {}
    # The last drops are worth so much that they would leave the rest of the map in one colour.
    top = float(table.loc[table["share"] > 0.05, "value"].max()) or 1.0
    for name, rows in list(table.groupby("reservoir", sort=False))[:_MOST_VIEWS]:
        worth, storage = (
            rows.pivot(index="share", columns="month", values=key).reindex(columns=range(1, 13))
            for key in ("value", "storage")
        )
        cells = {
            "type": "heatmap",
            "x": list(MONTH_NAMES),
            "y": rounded(100 * worth.index),
            "z": list(map(rounded, worth.to_numpy())),
            "customdata": list(map(rounded, storage.to_numpy())),
            "hovertemplate": "%{x}, storage %{customdata:,.4~r}: %{z:,.3~r}<extra></extra>",
            "colorscale": [[0, "#F4F4F4"], [0.25, "#9FB4C7"], [1, "#1F2A44"]],
            "zmin": float(np.minimum(table["value"].min(), 0)),
            "zmax": top,
            "colorbar": {
                "title": {"text": f"{style.cost} per {style.water.removesuffix('s')}", "side": "right"},
                "thickness": 12,
            },
        }
        views[name] = figure([cells], axis("Start of the month"), axis("Usable storage (% full)"), showlegend=False)
    caption = (
        "What one more unit in storage saves in the long run, after mean inflows and with all reservoirs equally "
        "full. Water is worth keeping unless using it now earns more."
    )
    return [Chart("long-run values", "Long-run water values", caption, views, "Reservoir")]
