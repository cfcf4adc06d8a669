"""Checks of the inflow models and the record that span several keys."""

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
    named = [case.table("beliefs").table(name) for name in case.names_in("beliefs")]
    for model in (*(case.table(key) for key in ("inflows", "belief") if case.has(key)), *named):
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
    model.refer("sites", "reservoir", model.names_in("sites"), reservoirs)
    for name in model.names_in("traces"):
        model.table("traces").table(name).require("volumes", "Give monthly volumes by reservoir.")
        if model.table("traces").table(name).has("volumes"):
            _check_record(model.table("traces").table(name), reservoirs)
    if not model.data.get("traces"):
        model.require("file", "Name the table of traces, or a folder with a file for each.")
        model.require("unit", 'State the unit of the traces, such as "m3/s" or "hm3".')
    elif model.has("file"):
        model.report("file", "traces is given too. Keep one of the two.")


def _check_record(record: Draft, reservoirs: list[str]) -> None:
    if record.has("volumes"):
        if record.has("file"):
            record.report("file", "volumes is given too. Keep one of the two.")
        record.require("first_month", "Say when the volumes start, as YYYY-MM.")
        if len({len(series) for series in (record.get("volumes") or {"": []}).values()}) != 1:
            record.report("volumes", "the series differ in length. Give each the same months.")
        record.refer("volumes", "reservoir", record.names_in("volumes"), reservoirs)
        return
    record.require("file", "Name the file that holds the record.")
    record.require("unit", 'State the record\'s unit, such as "m3/s" or "hm3".')
    record.refer("sites", "reservoir", record.names_in("sites"), reservoirs)
