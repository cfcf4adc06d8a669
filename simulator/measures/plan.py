"""The tables of `plan`: a row for each element, or on a large system for those that matter most."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from scenarios.case.elements import KINDS
from scenarios.case.system.basin import Basin
from scenarios.case.system.stored_energy import water_energy
from simulator.ledger.energy import over_blocks
from simulator.measures.tables import Section
from simulator.measures.wording import energy_price_unit, number, with_unit
from simulator.store.value_tables import is_valued_by_energy

_MOST_ROWS = 12
_SIZE = ("storage", "demand", "output", "flow", "bought", "limit")  # the first that a table has says what matters most


def tables_in_full(tables: Mapping[str, pd.DataFrame]) -> list[Section]:
    return [_section(name, frame) for name, frame in tables.items()]


def tables_in_brief(tables: Mapping[str, pd.DataFrame], basin: Basin, step: int) -> list[Section]:
    """Returns the tables without load blocks, and with prices per MWh."""
    sections, price = [], energy_price_unit(basin.units)
    per_mwh = price.name.endswith("/MWh")
    for name, frame in tables.items():
        shown = _over_blocks(frame, basin) if KINDS[name].on_the_grid and basin.blocks else frame
        shown = shown.drop(columns=[column for column in shown if column.startswith("energy/")])
        if per_mwh and name == "buses" and "price" in shown:
            shown[with_unit("price", price.name)] = shown.pop("price") * price.factor
        if per_mwh and "water_value" in shown and is_valued_by_energy(basin):
            energy = pd.Series(water_energy(basin, step).per_unit, shown.index)
            shown[with_unit("water_value", price.name)] = shown.pop("water_value") * price.factor / energy[energy > 0]
        sections.append(_largest(name, shown))
    if basin.blocks or any(len(frame) > _MOST_ROWS for frame in tables.values()):
        sections.append(Section(notes=["--details shows every element and load block."]))
    return sections


def sources_of_cities(withdrawals: Mapping[str, Mapping[str, float]]) -> list[Section]:
    lines = [
        f"{city} takes " + ", ".join(f"{_figure(amount)} from {source}" for source, amount in taken.items()) + "."
        for city, taken in withdrawals.items()
        if len(taken) > 1
    ]
    return [Section(notes=lines)] if lines else []


def _over_blocks(frame: pd.DataFrame, basin: Basin) -> pd.DataFrame:
    names = [name.removesuffix(f"/{basin.blocks[0]}") for name in frame.index[:: len(basin.blocks)]]
    return pd.DataFrame({key: over_blocks(frame[key].to_numpy(), basin, key == "price") for key in frame}, names)


def _largest(name: str, frame: pd.DataFrame) -> Section:
    if len(frame) <= _MOST_ROWS:
        return _section(name, frame)
    size = next(column for column in _SIZE if column in frame)
    note = f"The {_MOST_ROWS} with the most {size}. All {len(frame)} together have {_figure(frame[size].sum())}."
    return replace(_section(name, frame.nlargest(_MOST_ROWS, size)), notes=[note])


def _section(name: str, frame: pd.DataFrame) -> Section:
    header = [name.capitalize(), *(column.replace("_", " ") for column in frame)]
    return Section("", header, [[element, *map(_figure, values)] for element, *values in frame.itertuples()])


def _figure(value: float) -> str:
    return number(round(value, 6))
