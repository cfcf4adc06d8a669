"""Runs every check that needs no arrays, so that one error lists all of a case's problems."""

from collections.abc import Iterator

from scenarios.arrays import month_label
from scenarios.case.draft import Draft
from scenarios.case.elements import KINDS
from scenarios.case.schema import Case
from scenarios.case.schema.values import SCALING_KEYS, is_by_block
from scenarios.case.schema.years import changing_values, dates_in
from scenarios.case.validate.elements import check_basin
from scenarios.case.validate.inflows import check_forecasts, check_inflows
from scenarios.case.validate.rules import check_rules
from scenarios.case.validate.series import check_series

_COSTS = ("cost", "shortage_cost")


def validate_case(draft: Draft) -> Case:
    """Returns the case, or raises an InputError with the problems of reading and of these checks."""
    for check in (
        check_blocks,
        check_dates,
        check_names,
        check_basin,
        check_rules,
        check_inflows,
        check_series,
        check_forecasts,
    ):
        check(draft)
    draft.problems.raise_any()
    return Case.model_validate(draft.data)


def check_dates(case: Draft) -> None:
    start = 12 * (case.get("start_year") or 0) + (case.get("start_month", 1) or 1) - 1
    for place, value in changing_values({key: case.data.get(key) for key in (*KINDS, "penalties")}):
        if case.problems.touches(*place):
            continue
        case.require("start_year", "A value changes over the years, so say in which year runs start.")
        if case.get("start_year") and "base" not in value and (first := min(dates_in(value))) > start:
            late = f"starts in {month_label(first)}, after the run does"
            case.problems.add(place, f"{late}. Add its value for {start // 12}, which may be 0.")


def check_names(case: Draft) -> None:
    members = [name for table in ("cities", "buses", "reservoirs", "thermals") for name in case.element_names(table)]
    for name in case.names_in("groups"):
        case.table("groups").refer(name, "city, bus or plant", case.table("groups").names_in(name), members)
    for lake in case.tables("reservoirs"):
        lake.refer("level_prices", "level", lake.names_in("level_prices"), lake.names_in("levels"))


def check_blocks(case: Draft) -> None:
    blocks = case.names_in("blocks")
    case.sums_to_one("blocks", "shares of the hours", list((case.get("blocks") or {}).values()))
    for name in blocks:
        if name[:1].isdigit() or name in (*SCALING_KEYS, "file", "linear", "quadratic"):
            case.report("blocks", f"'{name}' would be taken for a date or a key. Give the block another name.")
    for kind in (*(table for table, each in KINDS.items() if each.on_the_grid), "cities"):
        for table, key in (found for element in case.tables(kind) for found in _values_by_block(element)):
            if kind == "cities":
                table.report(key, "water is not used by load block. Give one value for the month.")
            elif not blocks:
                forms = "Add [blocks], or give a number, twelve, { YEAR = value } or { base = value }."
                table.report(key, f"is given by load block ('{table.names_in(key)[0]}'), but there are none. {forms}")
            else:
                table.refer(key, "block", table.names_in(key), blocks)
                if lacking := [block for block in blocks if block not in table.data[key]]:
                    table.report(key, f"has no value for the block '{lacking[0]}'. Give one for each.")


def _values_by_block(table: Draft) -> Iterator[tuple[Draft, str]]:
    for key in table.data:
        if key == "shortage_tiers":
            yield from (found for tier in table.tables(key) for found in _values_by_block(tier))
        elif key in _COSTS and table.place[0] != "lines":
            yield from _values_by_block(table.table(key))
        elif key not in ("returns_to", "outage") and is_by_block(table.get(key)):
            yield table, key
