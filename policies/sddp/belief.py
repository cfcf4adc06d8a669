"""What a planner believes of the inflows."""

from functools import cached_property, partial

import numpy as np

from policies.model.scales import Scales
from scenarios.cache import Cache
from scenarios.errors import InputError, suggest
from scenarios.forecasts.forecaster import Forecaster, sample_of
from scenarios.forecasts.lattice import with_forecasts
from scenarios.inflows.autoregression import DEFAULT_BRANCHES
from scenarios.inflows.lattice import Lattice
from scenarios.inflows.memory import MOST_COMPONENTS, Memory
from scenarios.inflows.model import InflowModel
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
        """A forecast without skill says only what the inflows so far do, and is left out."""
        seen = np.flatnonzero([own.has_skill for own in self.forecaster.each] if self.forecaster else [])
        if not (self.forecaster and len(seen)):
            return self.model.lattice(persistence, branches, memory)

        def fit(forecaster: Forecaster) -> Lattice:
            base, sample = self.model.lattice(persistence, branches, memory or self.memory()), sample_of(self.model)
            count = (branches or DEFAULT_BRANCHES) + _FOR_THE_FORECAST
            return with_forecasts(base, sample, forecaster.along(sample, 1), seen, count)

        return self._lattices.get((persistence, branches, memory), partial(fit, self.forecaster))

    def memory(self, most: int = MOST_COMPONENTS) -> Memory | None:
        """Each site counts by the most that its water can earn on the way to the sea."""
        basin = self.timeline.basin
        worth = Scales.of(basin, self.model.lattice(persistence=False).mean).ceilings.water
        return self.model.memory(worth / worth.max() if worth.any() else np.ones(len(worth)), basin.arriving, most)
