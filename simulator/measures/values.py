"""The findings of `values`: tables of month against storage, or storage zones to paste into the case."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from scenarios.case.schema import Case
from scenarios.case.system.basin import Basin
from scenarios.time_grid import TimeGrid
from simulator.measures.tables import Section
from simulator.measures.wording import amount, energy_price_unit, number, percent, water_price_unit, with_unit
from simulator.run.timeline import Timeline
from simulator.store.value_tables import whole_system, with_energy, zones_as_toml

WHOLE_SYSTEM = "All lakes together"


@dataclass(frozen=True)
class WaterValueTable:
    """Month by month and share by share: the `worth` of one more unit, and the `amount` that is there."""

    name: str
    of: str
    unit: str
    amount_unit: str
    worth: pd.DataFrame
    amount: pd.DataFrame
    grid: TimeGrid

    @classmethod
    def from_rows(
        cls, name: str, of: str, units: tuple[str, str], rows: pd.DataFrame, held: str, grid: TimeGrid
    ) -> "WaterValueTable":
        worth, amounts = (
            rows.pivot(index="share", columns="period" if "period" in rows else "month", values=key).reindex(
                columns=grid.periods
            )
            for key in ("value", held)
        )
        return cls(name, of, *units, worth, amounts, grid)

    def section(self, heading: str) -> Section:
        shown = list(map(self.grid.first_in, range(1, 13)))  # A screen has no room for more.
        worth, held, labels = self.worth[shown], self.amount[shown], list(map(self.grid.label, shown))
        lines = [
            [percent(share), *(number(round(x, 3), 3) for x in values)] for share, *values in worth[::-1].itertuples()
        ]
        title = f"{with_unit(f'{self.name}: {self.of}', self.unit)}, at the start of each month"
        ends = {"100%": held.iloc[-1], "0%": held.iloc[0]}
        if all(by_month.nunique(dropna=False) == 1 for by_month in ends.values()):
            said = (f"{share} is {amount(by_month.iloc[0], self.amount_unit)}" for share, by_month in ends.items())
            return Section(title, [heading, *labels], lines, [", and ".join(said) + "."])
        lines += [[f"{share} is", *(number(x, 3) for x in by_month)] for share, by_month in ends.items()]
        notes = [f"The last two rows are in {self.amount_unit}."] if self.amount_unit else []
        return Section(title, [heading, *labels], lines, notes)


def storage_tables(water: pd.DataFrame, basin: Basin, by_energy: bool, lakes: Sequence[str]) -> list[WaterValueTable]:
    """The whole system, if it has several lakes, and then the given ones."""
    by_lake, units, tables = dict(iter(with_energy(water, basin).groupby("reservoir"))), basin.units, []
    named = [(WHOLE_SYSTEM, whole_system(water, basin))] if len(by_lake) > 1 else []
    for name, rows in named + [(name, by_lake[name]) for name in lakes if name in by_lake]:
        if by_energy and rows["energy_value"].notna().any():
            price = energy_price_unit(units)
            rows = rows.assign(value=rows["energy_value"] * price.factor)
            tables.append(
                WaterValueTable.from_rows(
                    name, "stored energy", (price.name, units.energy), rows, "energy", basin.time_grid
                )
            )
        else:
            both = (water_price_unit(units), units.water)
            tables.append(WaterValueTable.from_rows(name, "a unit of water", both, rows, "storage", basin.time_grid))
    return tables


def quota_tables(quota: pd.DataFrame, basin: Basin) -> list[WaterValueTable]:
    def units_of(name: str) -> tuple[str, str]:
        own = basin.case.quotas[basin.quotas.index(name)].unit
        units = basin.units.model_copy(update={"water": own}) if own else basin.units
        return water_price_unit(units), units.water

    return [
        WaterValueTable.from_rows(name, "a unit of quota", units_of(name), rows, "left", basin.time_grid)
        for name, rows in quota.groupby("quota", sort=False)
    ]


def dates_of_values(timeline: Timeline, first_step: int) -> str:
    """Nothing, for a case that does not change."""
    basin = timeline.basin
    if not timeline.settles:
        return ""
    if basin.start_year is None:
        last = timeline.settles // basin.steps_a_year + 1
        return f"The values are for the run's first year, and the trend is taken to stop in year {last}."
    shown, last = (
        basin.start_year + (basin.start_period - 1 + step) // basin.steps_a_year
        for step in (first_step, timeline.settles)
    )
    return f"The values are for {shown} (--year shows another), and the case is taken to stay as it is from {last} on."


def rules_to_paste(zones: list[dict[str, Any]], case: Case, dates: str) -> str:
    """Valid TOML throughout, so that it can be appended to the case."""
    unit = " ".join(with_unit("price", water_price_unit(case.units)).split())
    notes = [
        "Storage zones from the long-run water values. Add them to the end of the case.",
        f"A zone's water is kept unless it saves more than the month's {unit}, from January on.",
        "To see what their simplicity costs: hydroroll compare CASE --policy long-run --policy rule-curve",
        dates,
    ]
    if case.rules and any(dict(case.rules).values()):
        notes.append("They are meant in place of the case's present [rules]: remove those, or they apply as well.")
    return "".join(f"\n# {note}" for note in notes if note) + "\n\n" + zones_as_toml(zones)
