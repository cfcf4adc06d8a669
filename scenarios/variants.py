"""Named variants of a case, from TOML, and the weather that they all meet."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from scenarios.arrays import Array
from scenarios.case.draft import Draft, repeated
from scenarios.case.elements import KINDS
from scenarios.case.network.transit import reservoir_names
from scenarios.case.schema import Case, Season
from scenarios.case.schema.quantities import YEARLY_COST, as_measured, factor
from scenarios.case.schema.values import Amount, Name
from scenarios.case.system.exogenous import element_names
from scenarios.errors import InputError
from scenarios.files import read_toml
from scenarios.inflows.paths import Drawn
from scenarios.validation import Problems, Table

AS_IT_IS = "as it is"  # the case itself, among its variants
VariantsLike = Mapping[str, Any] | str | os.PathLike[str]


class VariantTable(Table):
    name: Name
    set: Annotated[dict[str, Any], Field(min_length=1)]
    capital_cost: Amount | None = None


class VariantFile(Table):
    format: Literal[1] = 1
    variants: Annotated[list[VariantTable], Field(min_length=1, max_length=100)]


class Variant(NamedTuple):
    name: str
    overrides: dict[str, Any]
    capital_cost: float | None = None  # a year


def load_variants(source: VariantsLike, case: Case) -> list[Variant]:
    data = dict(source) if isinstance(source, Mapping) else read_toml(Path(source))
    if isinstance(listed := data.get("variants"), list):
        data["variants"] = [dict(each) if isinstance(each, Mapping) else each for each in listed]
    problems = Problems("variants" if isinstance(source, Mapping) else source, data)
    file = Draft(problems, (), data)
    for each in file.tables("variants"):
        stated = each.data.get("capital_cost")
        if isinstance(stated, str) and (cost := as_measured(re.sub(r"\s*(/|per |a )\s*(year|yr|a)$", "", stated))):
            try:
                each.data["capital_cost"] = cost.numbers * float(factor(cost.unit, YEARLY_COST, dict(case.units)))
            except InputError as error:
                each.report("capital_cost", str(error))
                each.data["capital_cost"] = None
    problems.validate(VariantFile)
    for name in repeated([AS_IT_IS, *file.element_names("variants")]):
        file.report("variants", f"the name '{name}' is taken. Give each variant a name of its own.")
    problems.raise_any()
    tables = VariantFile.model_validate(data).variants
    return [Variant(each.name, dict(_dotted(each.set, case)), each.capital_cost) for each in tables]


def _dotted(changes: Mapping[str, Any], case: Case) -> Iterator[tuple[str, Any]]:
    """TOML makes tables of dotted keys. They change the keys that they name, and leave an element's others."""
    for key, value in changes.items():
        if "." in key or not isinstance(value, Mapping) or "file" in value:
            yield key, value
            continue
        names = element_names(case, key) if key in KINDS else []
        for name, own in value.items():
            if name in (*names, *["*"] * bool(names)) and isinstance(own, Mapping):
                yield from ((f"{key}.{name}.{part}", each) for part, each in own.items())
            else:
                yield f"{key}.{name}", own


@dataclass(frozen=True, eq=False, kw_only=True)
class Shared(Drawn):
    """Takes its inflows and series from another variant's runs, as a model fitted to other sites would draw others."""

    source: Drawn
    columns: Array  # for each reservoir and series: its column in the source's path, or -1
    sites: int

    def __call__(self, run: int) -> Array:
        taken = np.where(self.columns < 0, np.nan, self.source(run)[:, self.columns])
        inflows, exogenous = np.nan_to_num(taken[:, : self.sites]), self.model.exogenous
        if not exogenous:
            return inflows
        grid, known = self.model.grid, taken[:, self.sites :]
        drawn = exogenous.along(grid.first_in(self.month), inflows, (self.seed, run), known, grid=grid)
        return np.hstack([inflows, drawn])


def on_the_same_weather(cases: Sequence[Case], own: Sequence[Drawn]) -> list[Drawn | None]:
    """Returns paths on the case's weather for each variant, from its own paths, or None where it has other inflows.

    None for one whose inflows are other ones.
    """
    first = max(range(len(cases)), key=lambda at: len(_fed(cases[at])) * _is_part_of(cases[0], cases[at]))
    source, sites = cases[first], reservoir_names(cases[first])

    def shared(case: Case, paths: Drawn) -> Drawn | None:
        if case.inflows.seasons is not None or case.inflows.traces or case.inflows.model == "historical":
            is_replay_alike = case.inflows.traces or _is_part_of(case, source)
            is_alike = _has_the_same_seasons(case, source) if case.inflows.seasons is not None else is_replay_alike
            return paths if is_alike and case.inflows.traces == source.inflows.traces else None
        if not _is_part_of(case, source):
            return None
        columns = [sites.index(name) if name in _fed(case) else -1 for name in reservoir_names(case)]
        for name, series in case.series.items():
            columns.append(len(sites) + list(source.series).index(name) if source.series.get(name) == series else -1)
        return Shared(**vars(paths), source=own[first], columns=np.array(columns), sites=len(reservoir_names(case)))

    return [paths if case is source else shared(case, paths) for case, paths in zip(cases, own, strict=True)]


def _has_the_same_seasons(case: Case, other: Case) -> bool:
    """Either may have reservoirs or series that the other lacks, as those leave the draws of the rest as they are."""

    def by_month(of: Case) -> dict[int, Season]:
        return {month: season for season in of.inflows.seasons or () for month in season.months}

    def agree(one: Season, two: Season) -> bool:
        pairs = [(one.local, two.local), (one.upstream, two.upstream), (one.series, two.series)]
        same_levels = all(a[name] == b[name] for a, b in pairs for name in a.keys() & b.keys())
        return same_levels and (one.probabilities, one.transitions) == (two.probabilities, two.transitions)

    mine, theirs = by_month(case), by_month(other)
    is_alike = case.inflows.model_dump(exclude={"seasons"}) == other.inflows.model_dump(exclude={"seasons"})
    return is_alike and mine.keys() == theirs.keys() and all(agree(mine[month], theirs[month]) for month in mine)


def _fed(case: Case) -> dict[str, Any]:
    return (case.record and case.record.volumes) or {}


def _is_part_of(case: Case, other: Case) -> bool:
    is_alike = (case.inflows, case.start_month, case.step) == (other.inflows, other.start_month, other.step)
    return is_alike and all(_fed(other).get(name) == volumes for name, volumes in _fed(case).items())
