"""A release limit that follows the storage."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from scenarios.arrays import Array
from scenarios.case.draft import Draft
from scenarios.case.elements.kind import Whole
from scenarios.case.elements.year import Year
from scenarios.case.network.curves import concave_hull
from scenarios.case.schema.values import is_a_curve
from scenarios.time_grid import FINEST, Spread
from scenarios.validation import Remark

_DENT = 0.02  # of the largest release


def check(reservoir: Draft) -> None:
    if is_a_curve(curve := reservoir.get("release_max")):
        points = [(storage, FINEST.year_of(flow, Spread.AMOUNT)) for storage, flow in curve["by_storage"]]
        if any(b[0] <= a[0] or np.less(b[1], a[1]).any() for a, b in pairwise(points)):
            reservoir.report("release_max", "must not fall. List [storage, release] by rising storage.")


def limits(year: Year) -> dict[str, Array]:
    """`release_max` of such a reservoir is the top of its curve."""
    stated: list[Any] = [item.release_max for item in year.case.reservoirs]
    tops = year.by_step((each["by_storage"][-1][1] if is_a_curve(each) else each for each in stated), Spread.AMOUNT)
    flows = year.by_step((flow for each in filter(is_a_curve, stated) for _, flow in each["by_storage"]), Spread.AMOUNT)
    return {"release_max": np.where([each is not None for each in stated], tops, np.inf), "outlet_flows": flows}


def doubts(whole: Whole) -> Iterator[Remark]:
    month = whole.months[0]
    for index in whole.river.outlet_storages:
        curve, lowest = whole.river.outlet_curve(month, index), min(m.storage_min[index] for m in whole.months)
        dents = (np.interp(curve[0], *concave_hull(curve, lowest, np.inf)) - curve[1]) * (curve[0] > lowest)
        if dents.max() > _DENT * curve[1, -1]:
            yield (
                f"reservoirs.{whole.river.reservoirs[index]}.release_max",
                f"is not concave. Every month keeps to it, but plans count on up to {dents.max():.3g} more, at a "
                f"storage of {curve[0, dents.argmax()]:.6g}, and are then cut back.",
            )
