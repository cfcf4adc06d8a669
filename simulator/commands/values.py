"""What a unit of water is worth, by reservoir, month and storage."""

from collections.abc import Sequence
from typing import Any

from scenarios.case.schema import Case
from scenarios.case.system.basin import Basin
from scenarios.case.system.stored_energy import water_energy
from scenarios.errors import InputError, suggest
from scenarios.loading import CaseLike
from simulator.commands.arguments import command
from simulator.execution.specs import VALUER, PolicyLike, parse_spec
from simulator.execution.training import prepare_all
from simulator.measures.training import gap_sentence
from simulator.measures.values import dates_of_values, quota_tables, rules_to_paste, storage_tables
from simulator.measures.wording import energy_price_unit, water_price_unit
from simulator.results.answer import Answer, TextToPaste
from simulator.run.contract import Valuer
from simulator.run.timeline import months_around
from simulator.store.options import MOST_YEARS, Overrides, StudyOptions, require_range
from simulator.store.value_tables import (
    USUAL_ZONES,
    is_valued_by_energy,
    value_tables,
    whole_system,
    with_energy,
    zones_from,
)

_FEW_LAKES = 3  # are shown without being asked for
_MOST_ZONES = 20


@command
def values(
    case: CaseLike,
    policy: PolicyLike = VALUER,
    *,
    year: int | None = None,
    years: int | None = None,
    reservoirs: Sequence[str] | None = None,
    per: str | None = None,
    as_rules: bool = False,
    zones: int | None = None,
    overrides: Overrides = None,
    jobs: int | None = None,
    cluster: Any = None,
    progress: bool = False,
) -> Answer:
    """Show the long-run worth of a unit of water by month and storage, and of a unit of quota.

    Args:
        year: For a case that changes: the calendar year whose values to show.
        years: For a case that grows: how long growth goes on. By default 30.
        reservoirs: Lakes to show after the whole system, by name, or all. By default all if there are at most three.
        per: Give values per unit of water, or per MWh of stored energy. By default MWh where there are no cities.
        as_rules: Give storage zones that follow the values, ready to paste into the case for rule-curve.
        zones: How many zones each lake gets under `as_rules`. By default 4.

    Returns:
        An Answer. Its tables "water" and "quota" have a row for each element, month and level. "energy" has the lakes'
        rows with their stored energy and its value, and "system" the same for all lakes together.
    """
    options = StudyOptions.among(locals() | {"years": 1 if years is None else years})
    loaded = options.load()
    first_step = _first_step(loaded, year)
    [prepared] = prepare_all(
        [parse_spec(policy)], loaded, 12 * years if years else months_around(first_step, loaded.time_grid.count)
    )
    if not isinstance(prepared.policy, Valuer):
        raise InputError(f"policy '{prepared.label}' has no long-run values. Give {VALUER}, with options if you like.")
    basin, as_rules = prepared.setting.basin, as_rules or zones is not None
    lakes, by_energy = _lakes_to_show(basin, reservoirs), _is_by_energy(basin, per)
    require_range("zones", USUAL_ZONES if zones is None else zones, 1, _MOST_ZONES)
    if as_rules and not len(basin.operated_lakes):
        raise InputError("--as-rules: no reservoir of the case can store water, so there are no zones to give.")
    with options.pool() as pool:
        saved = prepared.train(pool)
    assert saved
    learned, training = prepared.policy.water_values(), saved.learned["summary"]
    tables, dates = value_tables(learned, first_step), dates_of_values(learned.timeline, first_step)
    price, water = energy_price_unit(loaded.units), tables["water"]
    for name, table in (("system", whole_system(water, basin)), ("energy", with_energy(water, basin).dropna())):
        tables[name] = table.assign(energy_value=table["energy_value"] * price.factor)
    data = {"case": loaded.name, "unit": water_price_unit(loaded.units), "energy_unit": price.name, "year": year}
    data |= {name: table.to_dict("records") for name, table in tables.items()} | {"training": training}
    if as_rules:
        found = zones_from(learned, zones or USUAL_ZONES, first_step)
        text = rules_to_paste(found, loaded, dates)
        return TextToPaste(text, data | {"rules": {"zones": found}, "paste": text}, tables=tables)
    sections = [table.section("Full") for table in storage_tables(water, basin, by_energy, lakes)]
    sections += [table.section("Left") for table in quota_tables(tables["quota"], basin)]
    sentences = [
        "Keep water unless using it now earns more than its value here.",
        "The tables hold after mean inflows, with all reservoirs equally full.",
        "--reservoir NAME, or all, shows single lakes." if len(lakes) < len(basin.operated_lakes) else "",
        dates,
        f"Training stopped: {training['stopped']}.",
        gap_sentence(training),
    ]
    return Answer(" ".join(filter(None, sentences)), data, sections, tables)


def _lakes_to_show(basin: Basin, asked: Sequence[str] | None) -> list[str]:
    lakes, asked = (
        [basin.reservoirs[at] for at in basin.operated_lakes],
        [asked] if isinstance(asked, str) else asked or [],
    )
    for name in asked:
        if name == "all" and name not in lakes:
            return lakes
        if name not in lakes:
            raise InputError(f"--reservoir {name}: no reservoir of that name stores water. {suggest(name, lakes)}")
    return list(asked) or (lakes if len(lakes) <= _FEW_LAKES else [])


def _is_by_energy(basin: Basin, per: str | None) -> bool:
    if per is None:
        return is_valued_by_energy(basin)
    if per.lower() not in ("water", "mwh"):
        raise InputError(f"--per {per}: write water or MWh.")
    if per.lower() == "mwh" and not water_energy(basin).per_unit[basin.operated_lakes].any():
        raise InputError(f"--per {per}: no stored water of this case reaches a plant on a bus. Write water.")
    return per.lower() == "mwh"


def _first_step(case: Case, year: int | None) -> int:
    """Returns the first step of the year shown: that year's January, or the run's start if that is later."""
    if year is None:
        return 0
    if case.start_year is None:
        raise InputError(f"--year {year}: the case has no dates. Give it a start_year.")
    require_range("year", year, case.start_year, case.start_year + MOST_YEARS)
    return max(case.time_grid.count * (year - case.start_year) - (case.time_grid.first_in(case.start_month) - 1), 0)
