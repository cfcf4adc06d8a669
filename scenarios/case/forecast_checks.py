"""Checks of [[forecasts]], and the reading of past ones."""

from pathlib import Path

from scenarios.arrays import month_label
from scenarios.case.conversion import VOLUME, factor
from scenarios.case.draft import Draft, repeated
from scenarios.errors import InputError
from scenarios.files import beside
from scenarios.records.reading import Reading
from scenarios.records.tables import only_grid
from scenarios.records.value_tables import Step, read_value_table


def check_forecasts(case: Draft, folder: Path) -> None:
    names, rules = case.element_names("forecasts"), case.table("rules")
    for name in repeated(names):
        case.report("forecasts", f"the name '{name}' is a duplicate. Give each a name of its own.")
    for each in case.tables("forecasts"):
        each.refer("reservoirs", "reservoir", each.names_in("reservoirs"), case.element_names("reservoirs"))
        if each.has("season") == each.has("months"):
            each.report("season", "give one of `season` and `months`.")
        if each.has("first_issue") and not each.has("season"):
            each.report("first_issue", "only a season has one. Remove it.")
        if each.has("skill") == bool(each.has("file") or each.get("past")):
            each.report("skill", "give one of `skill` and `file`.")
        if isinstance(skill := each.get("skill"), list | dict) and (
            not skill or (isinstance(skill, list) and len(skill) != 12)
        ):
            each.report("skill", f"has {len(skill)} values. Give one, twelve, or {{ month of issue = skill }}.")
        if each.get("file"):
            _attach_past(each, folder, case)
    releases = [rules.table("releases").table(name) for name in rules.names_in("releases")]
    for rule in (*rules.tables("restrictions"), *rules.tables("zones"), *releases):
        rule.refer("plus_forecast", "forecast", [rule.get("plus_forecast")] * rule.has("plus_forecast"), names)


def _attach_past(forecast: Draft, folder: Path, case: Draft) -> None:
    try:
        reading = Reading(**{key: forecast.data.pop(key) for key in Reading.model_fields if forecast.get(key)})
        table = read_value_table(only_grid(beside(folder, forecast.get("file")), reading), reading)
        column = table.column(None, str(forecast.get("name")))
        if table.step is not Step.DATE or table.is_undated:
            raise table.grid.error(None, "has no dates of issue. Give each forecast its year and month.")
        unit = forecast.get("unit") or table.unit(column)
        values = table.numbers(column) * (factor(unit, VOLUME, case.table("units").data) if unit else 1.0)
    except InputError as error:
        forecast.report("file", str(error))
        return
    case.require("record", "Past forecasts are judged against the record.")
    dated = sorted(zip(column.days, values.tolist(), strict=True))  # so that a month's latest holds
    forecast.data["past"] = {month_label(12 * year + month - 1): value for (year, month, _), value in dated}
    del forecast.data["file"]
    forecast.data.pop("unit", None)
