"""What a reader must accept for the report's numbers to hold, and what went amiss in the runs."""

from scenarios.arrays import MONTH_NAMES
from scenarios.case.schema import Inflows, Quota
from simulator.measures.findings import Findings
from simulator.measures.tables import Section
from simulator.measures.wording import counted, number, percent

_MODELS = {
    "levels": "levels drawn independently each month, one level for the whole basin",
    "markov": "levels that depend on the month before",
    "par": "a periodic autoregression",
    "par-annual": "a periodic autoregression with a memory across years",
    "par-regional": "a periodic autoregression of regions, with a memory across years",
    "auto": "the simplest periodic autoregression of which the record is an ordinary sample",
    "historical": "the record, replayed in stretches",
    "ensemble": "an ensemble, each trace of which is a run",
    "bootstrap": "blocks of the record, drawn at random",
}
_NOTED = {
    "below_min": "storage fell below its minimum",
    "unmet_loss": "a loss was more than the water there",
    "above_release_max": "a flood passed release_max",
    "above_limit": "thermal units' minimum output passed a quota",
    "avoidable_below_min": "of that, the policy could have avoided",
    "avoidable_above_release_max": "of that flood, the policy could have avoided",
    "cut_back": "a decision was cut back",
}
_FORESEEN = {
    True: "Planners know the dates, and take the case to stay as it is once the run and the dates are over.",
    False: "Planners see that within their window, but long-run water values are those of the first year.",
}
_MOST_BATCHES, _MOST_ROWS = 60, 30


def assumptions(study: Findings) -> list[str]:
    case, manifest = study.case, study.manifest
    sizes = [
        counted(len(case.reservoirs), "reservoir"),
        counted(len(case.cities), "city", "cities"),
        counted(len(case.buses), "bus", "buses"),
        counted(len(case.thermals), "thermal unit"),
    ]
    lines = [
        f"The basin has {', '.join(sizes)}. Runs start in {MONTH_NAMES[case.start_month - 1]}, "
        f"and go {case.time_grid.noun} by {case.time_grid.noun}."
    ]
    lines += map(_quota, case.quotas[:10])
    if case.blocks:
        hours = ", ".join(f"{name} ({percent(share)} of the hours)" for name, share in case.blocks.items())
        lines.append(f"Each {case.time_grid.noun}'s power is balanced in the load blocks {hours}.")
        if manifest.behaviour > 3:
            lines.append(f"They repeat every {case.block_cycle}, which limits what ponds and batteries can shift.")
    if study.basin.changes_over_years:
        lines.append(f"Values change over the years from {case.start_year}. {_FORESEEN[manifest.behaviour > 2]}")
    lines.append(f"The case's inflow model is {_describe(case.inflows)}.")
    if case.series:
        lines.append(f"Drawn with the inflows: {', '.join(case.series)}. Policies see only each month's own values.")
    if failing := len(study.basin.exogenous.failing):
        lines.append(f"Forced outages are drawn for {counted(failing, 'element')}, alike for all policies.")
    belief = case.belief or case.inflows
    if not (case.belief and manifest.behaviour > 2):
        belief = belief.model_copy(update={"trend": 0.0})
    if belief.model in ("historical", "bootstrap", "ensemble"):
        belief = belief.model_copy(update={"model": "par"})
    lines.append("Planners know that model." if belief == case.inflows else f"Planners believe in {_describe(belief)}.")
    worth = (
        "by what that will cost in the long run" if case.water_values == "computed" else "at each reservoir's end value"
    )
    lines.append(
        f"Total cost is the operating cost plus a charge for the water taken out of storage, {worth}. A negative "
        "charge is a credit."
    )
    discounted = "Costs and that charge" if manifest.behaviour > 1 else "Operating costs"
    lines.append(
        "Costs are not discounted."
        if case.discount == 1
        else f"{discounted} are discounted by {case.discount:g} a month."
    )
    if case.discount < 1 and study.said.per:
        lines.append("A cost per year is the level yearly cost that has the same present value.")
    if study.bounds:
        lines.append(
            f"{study.bounds[0]} knows every inflow in advance. No real policy can beat it without breaking a storage "
            "or release bound further than it does."
        )
    if manifest.study in ("compare", "sweep", "variants") and not study.no_interval:
        kind = (
            "hold whenever the study stops, and so are wider than usual"
            if manifest.any_time
            else "are Student's t intervals"
        )
        lines.append(
            f"All policies meet the same inflows. The 95% intervals {kind}. They cover chance in the inflows, not "
            "errors in the case."
        )
    if manifest.study in ("compare", "simulate"):
        lines.append("Spill is water that passes a turbine by, or overflows a reservoir that has none.")
    if manifest.processes:
        lines.append("The runs had processes of the user's own, given in Python. The command below leaves them out.")
    return lines


def _quota(quota: Quota) -> str:
    limit = "a changing amount" if isinstance(quota.limit, dict) else number(quota.limit)
    carry = quota.carry_over
    rest = (
        f"{percent(carry.share)} of what is unused carries over (cap: {number(carry.cap)})"
        if carry
        else "nothing carries over"
    )
    return f"The quota '{quota.name}' allows {limit} a year from {MONTH_NAMES[quota.year_starts - 1]}, and {rest}."


def _describe(model: Inflows) -> str:
    period = " of {} to {}".format(*model.period) if model.period else ""
    source = "" if model.seasons else ", from its traces" if model.traces else f", from the record{period}"
    scaled = (
        ""
        if model.scale == 1
        else ", scaled month by month"
        if isinstance(model.scale, list)
        else f", scaled by {model.scale:g}"
    )
    trend = (
        ", with a trend"
        if isinstance(model.trend, list)
        else f", changing by {model.trend:+.1%} a decade" * bool(model.trend)
    )
    return _MODELS[model.model] + source + scaled + trend


def incidents(study: Findings) -> list[Section]:
    """Violations and cut-backs by element, from the batches that have some."""
    marked = study.runs.query("violations + cut_backs > 0").groupby(["scenario", "policy"])["run"].agg(list)
    batches = [
        batch
        for (scenario, policy), runs in marked.items()
        for batch in study.batches(scenario, policy)
        if not set(range(batch.first_run, batch.first_run + batch.runs)).isdisjoint(runs)
    ]
    found: dict[tuple[str, str, str], list[float]] = {}
    for batch in sorted(batches, key=lambda batch: batch.first_run)[:_MOST_BATCHES]:
        for note in study.parts.books(batch).notes:
            if note.variable in _NOTED:
                found.setdefault((batch.policy, note.name, _NOTED[note.variable]), []).append(note.value)
    commonest = sorted(found.items(), key=lambda item: -len(item[1]))[:_MOST_ROWS]
    rows = [[*key, f"{len(amounts):,}", number(max(amounts))] for key, amounts in commonest]
    partial = ["The table is a sample; the ledger has them all."] * (
        len(batches) > _MOST_BATCHES or len(found) > _MOST_ROWS
    )
    warnings = study.warnings()
    return (
        [Section("", ["Policy", "Element", "What", "Times", "Largest"], rows, warnings + partial, labels=3)]
        if warnings
        else []
    )
