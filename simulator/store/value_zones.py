"""Turns long-run water values into storage zones that rule-curve, or a control room, can follow.

Each lake gets the same bounds in every month, as shares of its storage. A zone's price in a month is the mean worth of
that lake's water over the zone, at the month's end and with all lakes equally full.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from scenarios.case.read.overrides import spell_value
from simulator.run.water_values import WaterValues
from simulator.store.value_tables import water_worth

USUAL_ZONES = 4
# The worth of water changes fastest near empty, so zone k of N ends at (k / N) to this power: 10, 32 and 62% for four.
_NARROWING = 1.66
_POINTS = 10  # in each zone, over which the mean is taken


def zones_from(values: WaterValues, count: int = USUAL_ZONES, first_step: int = 0) -> list[dict[str, Any]]:
    """Returns zones in the form of the case's `rules.zones`, from the values of the twelve months from `first_step`."""
    basin, bounds = values.basin, (np.linspace(0, 1, count + 1) ** _NARROWING).round(3)
    within = (np.arange(_POINTS) + 0.5) / _POINTS
    prices = np.zeros((count, 12, len(basin.reservoirs)))
    for step in range(first_step, first_step + 12):
        cuts = values.on_average(step)
        for zone, (low, high) in enumerate(pairwise(bounds)):
            worth = [water_worth(values, step, share, cuts) for share in low + within * (high - low)]
            prices[zone, values.timeline.month(step) - 1] = np.mean(worth, axis=0)
    # A zone's water is reached only through that of the zones above, so none may be cheaper than those.
    prices = np.minimum.accumulate(np.maximum(prices, 0), axis=0)
    tops = [{"up_to": f"{100 * bound:g}%"} for bound in bounds[1:-1]] + [{}]
    return [
        {
            "reservoirs": [basin.reservoirs[lake]],
            "levels": [
                top | {"water_price": [float(f"{price:.4g}") for price in by_month]}
                for top, by_month in zip(tops, prices[..., lake], strict=True)
            ],
        }
        for lake in basin.operated_lakes
    ]


def zones_as_toml(zones: list[dict[str, Any]]) -> str:
    lines = []
    for each in zones:
        lines += ["[[rules.zones]]", f"reservoirs = {spell_value(each['reservoirs'])}", "levels = ["]
        for level in each["levels"]:
            lines.append("  { " + ", ".join(f"{key} = {spell_value(value)}" for key, value in level.items()) + " },")
        lines += ["]", ""]
    return "\n".join(lines)
