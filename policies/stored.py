"""Reads what training stored. Format 1 is brought to today's form here, and is known nowhere else.

Format 1 has cuts by calendar month, with a slope for every reservoir and a memory of every site. It was trained as if
the run's first year repeated, without a trend. Where the case changes, the months it gets wrong are trained anew.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from policies.sddp.cost_to_go import CostToGo
from policies.values.revision import RevisableValues
from policies.window.belief import Belief
from policies.window.horizon import Horizon, WindowData
from scenarios.arrays import Array
from scenarios.case.system.basin import Basin
from scenarios.inflows.lattice.memory import Memory
from simulator.run.timeline import Timeline

MakeHorizon = Callable[[Timeline, Memory | None], Horizon]


def read_values(learned: dict[str, Any], belief: Belief, horizon_of: MakeHorizon) -> RevisableValues:
    if not _is_format_1(learned):
        return RevisableValues.of(_horizon(learned, belief, horizon_of), learned)
    timeline, basin = belief.timeline, belief.timeline.basin
    cuts = [_lakes_only(learned["cuts"][timeline.period(step) - 1], basin) for step in range(12)]
    values = RevisableValues.of(horizon_of(Timeline.settling_at(0, basin, None), None), learned | {"cuts": cuts})
    return values.revised(timeline) if timeline.settles else values


def read_windows(
    learned: dict[str, Any], belief: Belief, horizon_of: MakeHorizon
) -> tuple[Horizon, dict[WindowData, CostToGo]]:
    """The first cuts of each trained window. Any other is trained when it is first met."""
    if _is_format_1(learned):
        horizon = horizon_of(belief.timeline, None)
        windows_data = [horizon.first_year(month) for month in range(1, 13)]
        stored = [[_lakes_only(node, horizon.basin) for node in nodes] for nodes in learned["cuts"]]
    else:
        horizon = _horizon(learned, belief, horizon_of)
        windows_data, stored = list(map(horizon.expected, learned["steps"])), learned["cuts"]
    if any(
        len(nodes) != horizon.lattice.nodes(window_data.period)
        for window_data, nodes in zip(windows_data, stored, strict=True)
    ):
        raise ValueError("the cuts do not fit the case")
    scaled = (CostToGo(horizon.scaled(node, horizon.layout) for node in nodes) for nodes in stored)
    return horizon, dict(zip(windows_data, scaled, strict=True))


def _horizon(learned: dict[str, Any], belief: Belief, horizon_of: MakeHorizon) -> Horizon:
    """Returns the horizon with the timeline and the memory that the cuts were trained with."""
    timeline = Timeline.settling_at(learned["settles"], belief.timeline.basin, belief.model.trend)
    return horizon_of(timeline, learned["memory"] and Memory(**learned["memory"]))


def _is_format_1(learned: dict[str, Any]) -> bool:
    return "settles" not in learned


def _lakes_only(cuts: Any, basin: Basin) -> Array:
    return np.delete(np.array(cuts, float), 1 + np.setdiff1d(np.arange(len(basin.reservoirs)), basin.lakes), axis=-1)
