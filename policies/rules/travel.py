"""Rules release for today's demands, as if the water arrived at once. Users then get what has really arrived."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from scenarios.case.limits import Limits
from simulator.run.observation import Moment, Observations


def without_travel(now: Observations) -> Observations:
    moment = Moment(
        now.basin, now.step, now.month, _at_once(now.limits.usual).under(now.conditions), now.announced, now.start
    )
    storages = now.storages_so_far * ~now.basin.is_stretch
    return Observations(moment, storages, now.inflows_so_far, now.quota_used, now.quota_carried, now.forecasts_so_far)


@lru_cache(maxsize=2000)
def _at_once(limits: Limits) -> Limits:
    return replace(limits, storage_max=np.where(limits.delay > 0, 0.0, limits.storage_max), delay=0 * limits.delay)
