"""Input that is accepted but has no effect. A limit that is merely too large to bind is none: it means "no limit"."""

from collections.abc import Iterator

import numpy as np

from scenarios.case.elements import KINDS
from scenarios.case.elements.kind import Whole
from scenarios.case.schema import Inflows
from scenarios.records.cells.reading import Reading
from scenarios.validation import Remark


def idle_inputs(whole: Whole) -> Iterator[Remark]:
    """Each key, and why it does nothing."""
    case = whole.case
    for kind in KINDS.values():
        yield from kind.idle(whole)
    yield from _in_penalties(whole)
    if case.blocks and not case.buses:
        yield "blocks", "the case has no buses"
    for level in case.rules.restrictions if case.rules else ():
        if not any(cut.share or cut.per_year for cut in level.cuts.values()):
            yield f"rules.restrictions.{level.name}.cuts", "it cuts nothing"
    models = {"inflows": case.inflows, "belief": case.belief} | {f"beliefs.{n}": m for n, m in case.beliefs.items()}
    for name, model in models.items():
        yield from ((f"{name}.{key}", why) for key, why in (_in_model(name, model) if model else ()))
    if case.record:
        for key in sorted(
            case.record.model_fields_set & {*Reading.model_fields, "unit", "sites", "fill"} - {"first_month"}
        ):
            yield f"record.{key}", "it applies to a file, and the record is given as volumes"


def _in_penalties(whole: Whole) -> Iterator[Remark]:
    case, year = whole.case, whole.months
    minimum_flows = [getattr(limits, way.least) for limits in year for way in whole.river.ways.values() if way.least]
    for key, applies, why in (
        ("below_target", any((m.target > m.storage_min).any() for m in year), "a target above its min"),
        ("below_min_release", any(map(np.any, minimum_flows)), "a min_release, unless an event gives it one"),
        ("below_min", any(m.storage_min.any() for m in year), "a min"),
        ("above_release_max", any(item.release_max is not None for item in case.reservoirs), "a release_max"),
    ):
        if np.any(getattr(case.penalties, key) or 0) and not applies:
            yield f"penalties.{key}", f"no reservoir has {why}"


def _in_model(name: str, model: Inflows) -> Iterator[Remark]:
    if model.model == "markov" and model.seasons and not any(season.transitions for season in model.seasons):
        yield "model", "no season has transitions, so the months are independent"
    if model.block and name != "inflows":
        yield "block", "planners are given a model fitted to the record, never its blocks"
    for key in ("stride", "wrap"):
        if np.any(getattr(model, key) or 0) and name != "inflows":
            yield key, "it shapes the runs, and planners are given a model that is the same every year"
