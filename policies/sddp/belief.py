"""What a planner believes of the inflows."""

from functools import cached_property
from typing import Any

import numpy as np

from policies.model.scales import Scales
from scenarios.arrays import Array
from scenarios.case.basin import Basin
from scenarios.errors import InputError, suggest
from scenarios.inflows.memory import Memory
from scenarios.inflows.model import InflowModel
from simulator.run.contract import Setting
from simulator.run.timeline import Timeline


class Belief:
    def __init__(self, setting: Setting, name: str | None) -> None:
        if name is not None and name not in setting.beliefs:
            raise InputError(f"the case has no [beliefs.{name}]. {suggest(name, setting.beliefs)}")
        self.model: InflowModel = setting.belief if name is None else setting.beliefs[name]
        self.timeline = Timeline(setting.basin, self.model.trend, setting.months)

    @cached_property
    def memory(self) -> Memory | None:
        """Each site counts by the most that its water can earn on the way to the sea."""
        basin = self.timeline.basin
        worth = Scales.of(basin, self.model.lattice(persistence=False).mean).ceilings.water
        return self.model.memory(worth / worth.max() if worth.any() else np.ones(len(worth)), basin.arriving)

    def stored(self, learned: dict[str, Any]) -> tuple[Timeline, Memory | None]:
        """The timeline and the memory that stored cuts were trained with."""
        basin = self.timeline.basin
        if is_format_1(learned):  # it knew neither later years nor a trend, and remembered every site
            return Timeline.settling_at(0, basin, None), None
        memory = learned["memory"] and Memory(**learned["memory"])
        return Timeline.settling_at(learned["settles"], basin, self.model.trend), memory

    def to_store(self, memory: Memory | None) -> dict[str, Any]:
        return {"settles": self.timeline.settles, "memory": memory and memory.to_data()}


def is_format_1(learned: dict[str, Any]) -> bool:
    return "settles" not in learned


def lakes_only(cuts: Array, basin: Basin) -> Array:
    """Format 1 has a slope for every reservoir, even for one that stores nothing."""
    return np.delete(cuts, 1 + np.setdiff1d(np.arange(len(basin.reservoirs)), basin.lakes), axis=-1)
