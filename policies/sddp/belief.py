"""What a planner believes of the inflows."""

import numpy as np

from policies.model.scales import Scales
from scenarios.errors import InputError, suggest
from scenarios.inflows.memory import MOST_COMPONENTS, Memory
from scenarios.inflows.model import InflowModel
from simulator.run.contract import Setting
from simulator.run.timeline import Timeline


class Belief:
    def __init__(self, setting: Setting, name: str | None) -> None:
        if name is not None and name not in setting.beliefs:
            raise InputError(f"the case has no [beliefs.{name}]. {suggest(name, setting.beliefs)}")
        self.model: InflowModel = setting.belief if name is None else setting.beliefs[name]
        self.timeline = Timeline(setting.basin, self.model.trend, setting.months)

    def memory(self, most: int = MOST_COMPONENTS) -> Memory | None:
        """Each site counts by the most that its water can earn on the way to the sea."""
        basin = self.timeline.basin
        worth = Scales.of(basin, self.model.lattice(persistence=False).mean).ceilings.water
        return self.model.memory(worth / worth.max() if worth.any() else np.ones(len(worth)), basin.arriving, most)
