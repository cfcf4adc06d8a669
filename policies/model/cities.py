"""Cities: withdrawals, return flows and shortages."""

import numpy as np

from policies.model.month import Month


def add(month: Month) -> None:
    builder, basin, scales = month.builder, month.basin, month.scales
    unit = np.minimum(scales.city[basin.intake_city], scales.flow[basin.intake_source])
    month.withdrawals = builder.columns(unit, upper=np.where(month.slacks.empty[basin.intake_source], 0.0, np.inf))
    builder.add(month.water_rows[basin.intake_source], month.withdrawals)
    builder.add_matrix(month.water_rows, month.withdrawals, -basin.returns[:, basin.intake_city])

    month.shortage = month.priced(scales.city, month.limits.city_cost)
    supply = builder.equations(scales.city, month.fixed("city_demand"))
    month.add_varying(supply, "city_demand", -1.0)
    builder.add(supply, month.shortage)
    builder.add(supply[basin.intake_city], month.withdrawals)
