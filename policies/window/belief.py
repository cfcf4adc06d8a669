"""What a planner believes of the inflows."""

from functools import cached_property

import numpy as np

from policies.model.scales import Scales
from scenarios.cache import Cache
from scenarios.errors import InputError, suggest
from scenarios.forecasts.forecaster import Forecaster
from scenarios.forecasts.lattice import seeing_forecasts
from scenarios.inflows.lattice.affine import DEFAULT_BRANCHES
from scenarios.inflows.lattice.lattice import Lattice
from scenarios.inflows.lattice.memory import MOST_COMPONENTS, Memory
from scenarios.inflows.models.model import InflowModel
from simulator.run.contract import Setting
from simulator.run.timeline import Timeline

_FOR_THE_FORECAST = 2  # more branches, as they must also tell its news apart


class Belief:
    def __init__(self, setting: Setting, name: str | None, forecasts: bool = False) -> None:
        if name is not None and name not in setting.beliefs:
            raise InputError(f"the case has no [beliefs.{name}]. {suggest(name, setting.beliefs)}")
        self.model: InflowModel = setting.belief if name is None else setting.beliefs[name]
        self.timeline = Timeline(setting.basin, self.model.trend, setting.months)
        self._uses_forecasts = forecasts
        self._lattices: Cache[Lattice] = Cache()

    @cached_property
    def forecaster(self) -> Forecaster | None:
        return Forecaster.of(self.timeline.basin.case, self.model) if self._uses_forecasts else None

    def lattice(self, persistence: bool, branches: int | None, memory: Memory | None) -> Lattice:
        key = persistence, branches, memory
        return self._lattices.get(key, lambda: self.model.branching(self._of_inflows(*key), persistence))

    def _of_inflows(self, persistence: bool, branches: int | None, memory: Memory | None) -> Lattice:
        if not (self.forecaster and self.forecaster.has_skill):
            return self.model.lattice(persistence, branches, memory)
        base = self.model.lattice(persistence, branches, memory or self.memory())
        return seeing_forecasts(self.model, self.forecaster, base, (branches or DEFAULT_BRANCHES) + _FOR_THE_FORECAST)

    def memory(self, most: int = MOST_COMPONENTS) -> Memory | None:
        """Each site counts by the most that its water can earn on the way to the sea."""
        basin = self.timeline.basin
        worth = Scales.of(basin, self.model.lattice(persistence=False).mean).penalty_bounds.water
        return self.model.memory(worth / worth.max() if worth.any() else np.ones(len(worth)), basin.arriving, most)
