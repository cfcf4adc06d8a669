"""What a plan heeds beside its costs: today's duties under the law, and the prices of named levels."""

import numpy as np

from policies.model.month import Month
from policies.model.scales import Scales
from scenarios.arrays import Array
from simulator.run.law import law_of


def price_of_a_duty(scales: Scales) -> float:
    """Returns more than a unit of water can earn, and less than it costs to break a lake's bound for it."""
    return min(
        1.5 * float(scales.penalty_bounds.water.max()) + scales.usual_price, 0.9 * scales.penalty_bounds.violation
    )


def add_duties(month: Month, parameters: Array) -> None:
    """`parameters` are as `duties_of` gives them."""
    builder, basin, scales = month.builder, month.basin, month.scales
    if not len(parameters) or not (law := law_of(basin)):
        return
    cuts, releases, owed = np.split(parameters, np.cumsum([len(law.cities), len(law.reservoirs)]))
    rows = builder.rows(scales.city[law.cities], lower=0.0)
    builder.add(rows, month.shortage[law.cities])
    builder.add(rows, cuts, -1.0)
    rows = builder.equations(unit := scales.flow[law.reservoirs])
    for columns, sign in (
        (month.turbined[law.reservoirs], 1.0),
        (month.spilled[law.reservoirs], 1.0),
        (releases, -1.0),
    ):
        builder.add(rows, columns, sign)
    for sign in (1.0, -1.0):  # An empty lake gives less, and a full one more.
        builder.add(rows, builder.columns(unit, linear=price_of_a_duty(scales)), sign)
    rows = builder.rows(unit := scales.quota[law.quotas], lower=0.0)
    builder.add_matrix(rows, month.decision, basin.quota_use[law.quotas])
    builder.add(rows, owed, -1.0)
    builder.add(rows, builder.columns(unit, linear=price_of_a_duty(scales)))


def add_level_prices(month: Month) -> None:
    for at, item in enumerate(month.basin.case.reservoirs):
        for level, price in item.level_prices.items():
            row = month.builder.rows(unit := month.scales.storage[[at]], lower=item.levels[level])
            month.builder.add(row, month.storage[[at]])
            month.builder.add(row, month.builder.columns(unit, linear=month.weight * month.limits.months * price))
