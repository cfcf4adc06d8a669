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
from scenarios.case.conditions import element_names
from scenarios.case.conversion import Kind, as_measured, factor
from scenarios.case.draft import Draft, repeated
from scenarios.case.elements import KINDS
from scenarios.case.schema import Case
from scenarios.case.transit import reservoir_names
from scenarios.case.values import Amount, Name
from scenarios.errors import InputError
from scenarios.files import read_toml
from scenarios.inflows.paths import Drawn
from scenarios.records.units import Powers
from scenarios.validation import Problems, Table

AS_IT_IS = "as it is"  # the case itself, among its variants
_MONEY = Kind("an amount of money", "12 M$", Powers(money=1))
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
                each.data["capital_cost"] = cost.numbers * float(factor(cost.unit, _MONEY, dict(case.units)))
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
        inflows, conditions = np.nan_to_num(taken[:, : self.sites]), self.model.conditions
        if not conditions:
            return inflows
        return np.hstack([inflows, conditions.along(self.month, inflows, (self.seed, run), taken[:, self.sites :])])


def on_the_same_weather(cases: Sequence[Case], own: Sequence[Drawn]) -> list[Drawn | None]:
    """From each variant's own paths. None for one whose inflows are other ones."""
    first = max(range(len(cases)), key=lambda at: len(_fed(cases[at])) * _is_part_of(cases[0], cases[at]))
    source, sites = cases[first], reservoir_names(cases[first])

    def shared(case: Case, paths: Drawn) -> Drawn | None:
        if case.inflows.seasons is not None or case.inflows.traces or case.inflows.model == "historical":
            return paths if case.inflows.model == source.inflows.model else None
        if not _is_part_of(case, source):
            return None
        columns = [sites.index(name) if name in _fed(case) else -1 for name in reservoir_names(case)]
        for name, series in case.series.items():
            columns.append(len(sites) + list(source.series).index(name) if source.series.get(name) == series else -1)
        return Shared(**vars(paths), source=own[first], columns=np.array(columns), sites=len(reservoir_names(case)))

    return [paths if case is source else shared(case, paths) for case, paths in zip(cases, own, strict=True)]


def _fed(case: Case) -> dict[str, Any]:
    return (case.record and case.record.volumes) or {}


def _is_part_of(case: Case, other: Case) -> bool:
    is_alike = (case.inflows, case.start_month) == (other.inflows, other.start_month)
    return is_alike and all(_fed(other).get(name) == volumes for name, volumes in _fed(case).items())
