"""A month's exogenous variables: the value of each series, and then each unit's available share of the month."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from scenarios.arrays import Array, read_only, stationary_probabilities
from scenarios.case.elements import KINDS
from scenarios.case.network.elevations import head_factor
from scenarios.case.network.limits import Link, Varying
from scenarios.case.schema import Case, Inflows, Reservoir, Season
from scenarios.case.schema.power import line_names
from scenarios.case.schema.values import LARGEST_NUMBER, is_by_block, is_series
from scenarios.case.schema.years import serial, values_at
from scenarios.case.system.marginals import Marginals
from scenarios.time_grid import Spread, TimeGrid

PRICES = ("thermal_cost", "buy_price", "sell_price")
_SHORTEST_DRAWN, _SMALLEST_BRANCHING = 0.25, 0.04  # in months, and as a share of all plants
_YEARS_OF_SIZE = 30
_SCARCE_WHEN_LOW = ("renewable_output", "sell_price")


class Failing(NamedTuple):
    """An element with forced outages. Those of one `kin` fail together, as the two directions of a line do."""

    name: str
    kin: str
    rate: float
    months: float
    size: float  # the most energy in a month

    @property
    def is_drawn(self) -> bool:
        """Tells whether its outages are so long that they matter to the water. Shorter ones count by their chances."""
        return self.months >= _SHORTEST_DRAWN


class Exogenous:
    """Arrays by month are [month - 1, condition]. It holds nothing of a record but its means and extremes.

    At any step, a series of amounts has the size of a month's.
    """

    def __init__(self, case: Case) -> None:
        by_size = sorted(failing(case), key=lambda each: (-each.size, each.kin))
        large = _large(case, by_size)
        as_one = [each for each in large if each[1:] == large[0][1:]]
        self.series, self.failing = tuple(case.series), (*as_one, *(each for each in by_size if each not in as_one))
        self.branching = len(self.series) + len(
            as_one
        )  # planners' branches hold so many of the first exogenous variables
        self.large_but_by_rate = [each.name for each in large if each not in as_one]
        self.failing_names = tuple(each.name for each in self.failing)
        self.is_drawn = np.array([True] * len(self.series) + [each.is_drawn for each in self.failing], bool)
        self.names = (*self.series, *self.failing_names)
        self._of_series, self._of_outages = _series_links(case), _outage_links(case, self.names)
        self.is_price = self._followed_by([field for field in self._of_series if field in PRICES])
        self.is_amount = self._followed_by([field for field in self._of_series if field not in PRICES])
        self.never_negative = self.is_amount | self._followed_by([*self._of_series.keys() & {"thermal_cost"}])
        expensive = self._followed_by([field for field in self._of_series if field not in _SCARCE_WHEN_LOW])
        self.hard_side = np.where(expensive, 1.0, -1.0) * (
            self.is_price | self.is_amount
        )  # 1 where a high value is hard
        mean, lowest, highest = np.reshape([_figures(case, name) for name in self.series], (-1, 3, 12)).transpose(
            1, 2, 0
        )
        rates = np.tile([each.rate for each in self.failing], (12, 1))
        self.usual = read_only(np.hstack([mean, 1 - rates]))
        self.lowest, self.highest = np.hstack([lowest, 0 * rates]), np.hstack([highest, 1 + 0 * rates])
        self._grid, year = case.time_grid, case.time_grid.span(0, case.time_grid.count)
        self._by_period = [read_only(year.mean(each[year.months])) for each in (self.usual, self.lowest, self.highest)]

    def __len__(self) -> int:
        return len(self.names)

    def _followed_by(self, fields: Sequence[str]) -> Array:
        return np.isin(np.arange(len(self.series)), [at for field in fields for at in self._of_series[field][1]])

    def in_period(self, period: int, values: dict[str, Any]) -> Varying | None:
        """Returns how a step's fields of Limits follow the exogenous variables.

        Where `values` follow a series they are its factors, and get their means.
        """
        if not self.names:
            return None
        links, (usual, *extremes) = {}, (each[period - 1] for each in self._by_period)
        for field, (at, condition) in self._of_series.items():
            links[field] = Link(at, condition, values[field].flat[at].copy())
            values[field].flat[at] *= usual[condition]
        return Varying(self._grid.month_of(period), links, self._of_outages, len(self.series), usual, *extremes)

    def out_of_range(self, name: str, values: Any) -> str | None:
        """What is wrong with values that a user gives for an exogenous variable."""
        if not np.isfinite(values).all():
            return "has a gap. Give it a number in each month."
        if name not in self.series:
            return None if 0 <= np.min(values) <= np.max(values) <= 1 else "is a share of the month. Give 0 to 1."
        if self.never_negative[self.series.index(name)] and np.min(values) < 0:
            return "has negative values, which only a market's price can take. Correct them."
        return None

    def usual_path(self, period: int, steps: int, grid: TimeGrid) -> Array:
        usual = self._by_period[0] if grid.divides_months else self.usual
        return np.asarray(usual[(period - 1 + np.arange(steps)) % grid.count])


def _series_links(case: Case) -> dict[str, tuple[Array, Array]]:
    """Returns for each field of Limits the positions that follow a series, and the series of each."""
    links, names = {}, list(case.series)
    for table, kind in KINDS.items() if names else ():
        blocks = list(case.blocks) if kind.on_the_grid and case.blocks else [""]
        for key, field in kind.follows_series.items():
            values = [_part(item, key) for item in getattr(case, table)]
            each = [value[block] if is_by_block(value) else value for value in values for block in blocks]
            if found := [(at, names.index(value["series"])) for at, value in enumerate(each) if is_series(value)]:
                at, condition = np.array(found).T
                links[field] = at, condition
    return links


def _part(item: Any, key: str) -> Any:
    for name in key.split("."):
        item = getattr(item, name)
    return item


def element_names(case: Case, table: str) -> list[str]:
    items = getattr(case, table)
    return line_names([i.model_dump(by_alias=True) for i in items]) if table == "lines" else [i.name for i in items]


def failing(case: Case) -> Iterator[Failing]:
    for table in (table for table, kind in KINDS.items() if kind.outage_cuts):
        routes: list[tuple[str, str]] = []
        for name, item in zip(element_names(case, table), getattr(case, table), strict=True):
            if item.outage and item.outage.rate:
                kin = f"{table}.{name}"
                if table == "lines":  # the first line one way is kin to the first that goes back, and so on
                    routes.append((item.from_, item.to))
                    kin = f"lines.{sorted(routes[-1])}.{routes.count(routes[-1])}"
                yield Failing(f"{table}.{name}", kin, item.outage.rate, item.outage.months, _size(case, item))


def _size(case: Case, item: Any) -> float:
    def most(value: Any, spread: Spread = Spread.AMOUNT) -> float:
        months = 12 * (year := case.start_year or 0) + np.arange(12 * _YEARS_OF_SIZE)
        parts = value.values() if is_by_block(value) else [value]
        return sum(values_at(part, months, year, spread).max() for part in parts)

    if not isinstance(item, Reservoir):
        return most(item.max)
    if item.capacity is not None or item.turbine_curve:
        return item.turbine_curve[-1][1] if item.turbine_curve else most(item.capacity)
    head = head_factor(item)
    return (
        most(item.turbine_max or 0)
        * most(item.efficiency or 0, Spread.MEAN)
        * (1.0 if head is None else float(head[1].max()))
    )


def _large(case: Case, elements: Sequence[Failing]) -> list[Failing]:
    """Returns the elements whose outages are too large and too long for their rate to stand for them."""
    plants = (*case.thermals, *case.reservoirs) if elements else ()
    least = _SMALLEST_BRANCHING * sum(size for item in plants if (size := _size(case, item)) < LARGEST_NUMBER)
    return [each for each in elements if each.size >= least and each.is_drawn]


def _outage_links(case: Case, exogenous: Sequence[str]) -> dict[str, tuple[Array, Array]]:
    links: dict[str, tuple[Array, Array]] = {}
    for table, kind in KINDS.items():
        if not kind.outage_cuts:
            continue
        blocks = max(len(case.blocks), 1) if kind.on_the_grid else 1
        names = [f"{table}.{name}" for name in element_names(case, table) for _ in range(blocks)]
        if found := [(at, exogenous.index(name)) for at, name in enumerate(names) if name in exogenous]:
            at, condition = np.array(found).T
            links |= dict.fromkeys(kind.outage_cuts, (at, condition))
    return links


def series_by_level(table: Inflows) -> list[str]:
    """Returns the names of the series that the model's seasons give. All others come from their records."""
    return list(table.seasons[0].series) if table.seasons else []


def recorded_series(case: Case) -> tuple[int, Array]:
    """The first month of any series' record, and [month, series] with NaN where one has no value."""
    known = {at: each for at, each in enumerate(case.series.values()) if each.values}
    starts = {at: serial(str(each.first_month)) for at, each in known.items()}
    first = min(starts.values(), default=0)
    last = max((starts[at] + len(each.values or ()) for at, each in known.items()), default=0)
    values = np.full((last - first, len(case.series)), np.nan)
    for at, each in known.items():
        own = np.array(each.values, float)
        values[starts[at] - first :, at][: len(own)] = own
    return first, values


def _figures(case: Case, name: str) -> Array:
    """Returns a series' mean under [inflows] by calendar month, and its lowest and highest value under any of the
    case's models.
    """
    means, extremes, own = [], list[Array](), case.series[name]
    for table in filter(None, (case.inflows, case.belief, *case.beliefs.values())):
        if table.seasons and name in table.seasons[0].series:
            year = [next(each for each in table.seasons if month in each.months) for month in range(1, 13)]
            means.append(
                [
                    probabilities @ each.series[name]
                    for each, probabilities in zip(year, _probabilities(year), strict=True)
                ]
            )
            extremes += [np.array([pick(each.series[name]) for each in year]) for pick in (np.min, np.max)]
        else:
            marginals = Marginals(serial(str(own.first_month)), np.array(own.values, float)[:, None])
            means.append(list(marginals.mean[:, 0]))
            extremes += [each[:, 0] for each in marginals.extremes()]
    return np.array([means[0], np.min(extremes, axis=0), np.max(extremes, axis=0)])


def _probabilities(year: Sequence[Season]) -> list[Array]:
    plain = [np.array(each.probabilities or [1.0] * len(next(iter(each.series.values())))) for each in year]
    steps = [
        np.array(each.transitions or [plain[index].tolist()] * len(plain[index - 1]), float)
        for index, each in enumerate(year)
    ]
    return stationary_probabilities(
        [step / step.sum(axis=1, keepdims=True) for step in steps], plain[-1] / plain[-1].sum()
    )
