"""Checks of the inflow models, the record and the forecasts that span several keys."""

from scenarios.arrays import month_after
from scenarios.case.draft import Draft, repeated
from scenarios.case.schema import FlowFile

MAX_LEVELS = 1000
_USED_BY = {
    "seasons": ("levels", "markov"),
    "levels": ("levels", "markov"),
    "probabilities": ("levels", "markov"),
    "block": ("bootstrap",),
    "stride": ("historical",),
    "wrap": ("historical",),
    **dict.fromkeys(("traces", *FlowFile.model_fields), ("ensemble",)),
}


def check_inflows(case: Draft) -> None:
    reservoirs = case.element_names("reservoirs")
    for model in case.inflow_models():
        _check_model(model, reservoirs, case.has("record"))
    if case.has("record"):
        _check_record(case.table("record"), reservoirs)


def _check_model(model: Draft, reservoirs: list[str], has_record: bool) -> None:
    kind, levels = model.get("model", "levels"), model.get("levels")
    count = len(levels) if isinstance(levels, list) else levels
    for key, kinds in _USED_BY.items():
        if kind and model.has(key) and model.data[key] is not False and kind not in kinds:
            model.report(key, f"does not apply to the model '{kind}'. Remove it.")
    if isinstance(levels, list):
        model.refer("levels", "level", levels, levels)
    if count and count > MAX_LEVELS:
        model.report("levels", f"{count} is more than the limit of {MAX_LEVELS}. Use fewer.")
    if kind == "ensemble":
        _check_ensemble(model, reservoirs)
        return
    if model.has("seasons"):
        for key in ("period", "probabilities"):
            if model.has(key):
                model.report(key, "applies to a model fitted to a record, not to seasons. Remove it.")
        _check_seasons(model, kind, count, reservoirs)
        return
    if not has_record and kind and not model.problems.touches(*model.place):
        model.report("seasons", "is missing. Add [[inflows.seasons]], or a [record] to fit the model to.")
    if shares := model.get("probabilities"):
        model.sums_to_one("probabilities", "probabilities", shares)
        if (count and len(shares) != count) or min(shares) == 0:
            model.report("probabilities", "needs one value above 0 for each level. Correct the list.")
    if (period := model.get("period")) and int(period[0]) > int(period[1]):
        model.report("period", "ends before it starts. Write [first year, last year].")


def _check_seasons(model: Draft, kind: str | None, count: int | None, reservoirs: list[str]) -> None:
    seasons = model.tables("seasons")
    months = [season.get("months") for season in seasons]
    sizes = [_check_season(season, count, reservoirs) for season in seasons]
    size_in = {month: size for listed, size in zip(months, sizes, strict=True) for month in listed or []}
    for season, listed, size in zip(seasons, months, sizes, strict=True):
        rows = season.get("transitions")
        if rows is None:
            continue
        before = {size_in.get(month_after(month, -1), len(rows)) for month in listed or []}
        if kind == "levels":
            season.report("transitions", 'needs model = "markov". Set that, or remove it.')
        elif season.has("probabilities"):
            season.report("probabilities", "follow from the transitions. Remove one of the two.")
        elif before - {len(rows)} or any(len(row) != size for row in rows):
            season.report("transitions", "needs a row per level of the month before, and a value per level.")
        for number, row in enumerate(rows, 1):
            season.sums_to_one("transitions", f"probabilities of row {number}", row)
    if None not in months and isinstance(model.data["seasons"], list):
        covered = [month for listed in months for month in listed]
        if missing := [str(month) for month in range(1, 13) if month not in covered]:
            model.report("seasons", f"months {', '.join(missing)} are missing. Put each month in one season.")
        for month in repeated(covered):
            model.report("seasons", f"month {month} is listed twice. Put each month in one season.")


def _check_season(season: Draft, count: int | None, reservoirs: list[str]) -> int:
    lists = {(season, "probabilities"): season.get("probabilities")}
    for key in ("local", "upstream", "series"):
        lists |= {(season.table(key), name): season.table(key).get(name) for name in season.names_in(key)}
        season.refer(key, "reservoir", season.names_in(key) * (key != "series"), reservoirs)
    lengths = [len(values) for values in lists.values() if values is not None]
    size = count or (max(lengths, key=lengths.count) if lengths else 1)
    if not 0 < size <= MAX_LEVELS:
        season.report("local", f"has {size} levels. Give from 1 to {MAX_LEVELS}.")
    for (table, key), values in lists.items():
        if values is not None and len(values) != size:
            table.report(key, f"has {len(values)} values for {size} levels. Give one for each level.")
    season.sums_to_one("probabilities", "probabilities", lists[season, "probabilities"])
    return size


def _check_ensemble(model: Draft, reservoirs: list[str]) -> None:
    for name in model.names_in("traces"):
        model.table("traces").table(name).require("volumes", "Give monthly volumes by reservoir.")
        if model.table("traces").table(name).has("volumes"):
            _check_record(model.table("traces").table(name), reservoirs)


def _check_record(record: Draft, reservoirs: list[str]) -> None:
    """Checks monthly volumes. A table that has none could not be read, and reading has said why."""
    if record.has("volumes"):
        record.require("first_month", "Say when the volumes start, as YYYY-MM.")
        if len({len(series) for series in (record.get("volumes") or {"": []}).values()}) != 1:
            record.report("volumes", "the series differ in length. Give each the same months.")
        record.refer("volumes", "reservoir", record.names_in("volumes"), reservoirs)


def check_forecasts(case: Draft) -> None:
    names, rules = case.element_names("forecasts"), case.table("rules")
    for name in repeated(names):
        case.report("forecasts", f"the name '{name}' is a duplicate. Give each a name of its own.")
    for each in case.tables("forecasts"):
        each.refer("reservoirs", "reservoir", each.names_in("reservoirs"), case.element_names("reservoirs"))
        if each.has("season") == each.has("months"):
            each.report("season", "give one of `season` and `months`.")
        if each.has("first_issue") and not each.has("season"):
            each.report("first_issue", "only a season has one. Remove it.")
        if each.has("skill") == bool(each.has("file") or each.data.get("past")):
            each.report("skill", "give one of `skill` and `file`.")
        if each.get("whole_season") and not each.has("season"):
            each.report("whole_season", "needs a `season`. Give one, or remove it.")
        if each.get("past"):
            case.require("record", "Past forecasts are judged against the record.")
    releases = [rules.table("releases").table(name) for name in rules.names_in("releases")]
    for rule in (*rules.tables("restrictions"), *rules.tables("zones"), *releases):
        rule.refer("plus_forecast", "forecast", [rule.get("plus_forecast")] * rule.has("plus_forecast"), names)
