"""A gauge record as complete months, with an account of how it was understood."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.arrays import Array, month_label
from scenarios.errors import InputError
from scenarios.records.cells.formats import read_grids
from scenarios.records.cells.grid import Cells, option
from scenarios.records.cells.numbers import decimal_mark, to_numbers
from scenarios.records.cells.reading import Reading
from scenarios.records.gauges.gap_codes import blank_codes, declared_codes
from scenarios.records.gauges.layouts import in_plain_layout
from scenarios.records.gauges.sites import NoValues, Site, choose
from scenarios.records.gauges.stacked import sites_of_all_blocks
from scenarios.records.gauges.to_months import Daily, to_months
from scenarios.records.timeline.find import NoDates
from scenarios.time_grid import first_days
from scenarios.validation import Problems


@dataclass(frozen=True, eq=False)
class Record:
    """`means` and `sums` are [month, site] in the file's own unit, NaN where a month is not complete."""

    first: int  # months since January of the year 0
    sites: list[str]
    frequency: str
    means: Array
    sums: Array
    notes: list[str]
    headings: Sequence[Sequence[str]] = ()  # by site: its labels and the texts above its column
    titles: Sequence[str] = ()  # the file's comments and other texts above the data
    parts: Sequence[Sequence[str]] = ()  # by site: the labels and the heading that tell it from the others
    in_shares: Sequence[bool] = ()  # by site: whether its cells are shown as percentages
    gap_notes: Sequence[str] = ()  # those of the notes that say which cells were taken as missing
    warnings: Sequence[str] = ()
    used: frozenset[str] = frozenset()  # the options that had a say
    daily: Sequence[Daily] = ()  # by site, in a record that is finer than months

    def month_lengths(self) -> Array:
        return np.diff(first_days(self.first + np.arange(len(self.means) + 1)))

    def frame(self, total: bool = False) -> Any:
        """A pandas frame by month (YYYY-MM), without the months that no site has."""
        import pandas as pd  # slow to import

        months = pd.Index([month_label(self.first + step) for step in range(len(self.means))], name="month")
        return pd.DataFrame(self.sums if total else self.means, months, self.sites).dropna(how="all")

    def describe(self) -> list[str]:
        last = self.first + len(self.means) - 1
        complete = int((~np.isnan(self.means)).all(axis=1).sum())
        months = f"{complete} complete months" if complete else "no month that is complete at every site"
        lines = [f"{self.frequency} values, {month_label(self.first)} to {month_label(last)}, {months}"]
        gaps: dict[str, list[str]] = {}
        for site, values in zip(self.sites, self.means.T, strict=True):
            if np.isnan(values).any():
                gaps.setdefault(describe_gaps(self.first, np.isnan(values)), []).append(site)
        lines += [f"gaps at {', '.join(sites)}: {text}" for text, sites in gaps.items()] or ["no gaps"]
        return [*lines, *self.notes, *self.warnings]


def describe_gaps(first: int, missing: Array, fate: str = "not filled") -> str:
    edges = (first + np.flatnonzero(np.diff(missing, prepend=False, append=False))).reshape(-1, 2)
    spans = [month_label(a) + (f" to {month_label(b - 1)}" if b - a > 1 else "") for a, b in edges[:6].tolist()]
    count = "1 month" if missing.sum() == 1 else f"{missing.sum()} months"
    return f"{', '.join(spans)}{', ...' if len(edges) > 6 else ''} ({', '.join(filter(None, [count, fate]))})"


def read_record(path: str | os.PathLike[str], sites: Sequence[str] | None = None, **options: Any) -> Record:
    """Read a gauge record as complete months.

    Args:
        path: A CSV, TSV, USGS RDB, xlsx or Parquet file.
        sites: Read only the sites with these names.
        options: What settles an ambiguous file: sheet, encoding, decimal, dates, century, year_label,
            year_begins, weeks, times, missing, numbered and first_month, as under the case's [record].
    """
    problems = Problems(path, {key: value for key, value in options.items() if value is not None})
    reading = problems.validate(Reading)
    problems.raise_any()
    assert reading is not None
    grid, found = _the_one_sheet(read_grids(Path(path), reading), reading)
    sites = [sites] if isinstance(sites, str) else sites
    chosen = [choose(grid, found, name) for name in sites] if sites else found
    mark = decimal_mark(grid, chain.from_iterable(site.cells for site in found), reading)
    read, declared = [], declared_codes(grid)
    for name, site in zip(sites or [site.names[0] for site in found], chosen, strict=True):
        values = to_numbers(grid, site.cells, site.rows, name, mark, reading)
        blank_codes(grid, values, name, reading, declared)
        read.append((name, site, values))
    if not sites and (with_values := [each for each in read if not np.isnan(each[2]).all()]):
        grid.notes += [f"skipped '{name}', which has only gaps" for name, _, values in read if np.isnan(values).all()]
        read = with_values
    names, chosen = [name for name, _, _ in read], [site for _, site, _ in read]
    columns = [to_months(grid, site, name, values, reading) for name, site, values in read]
    if len({each.frequency for each in columns}) > 1:
        raise grid.error(None, "the sites have different time steps. Read them one by one with --site.")
    first = min(each.months[0] for each in columns)
    means, sums = np.full((2, max(each.months[-1] for each in columns) - first + 1, len(names)), np.nan)
    for index, (_, months, mean, total, _) in enumerate(columns):
        means[months - first, index], sums[months - first, index] = mean, total
    known = np.flatnonzero(~np.isnan(means).all(axis=1))
    if not len(known):
        raise grid.error(None, "no month is complete. A month counts only if each of its days has a value.")
    edges = (np.arange(len(means)) < known[0]) | (np.arange(len(means)) > known[-1])
    if edges.any():
        grid.notes.append(f"left out as not complete: {describe_gaps(first, edges)}")
    span = slice(known[0], known[-1] + 1)
    above = [" ".join(map(str, cells)) for cells in grid.rows[: min(site.rows[0] for site in found)]]
    return Record(
        first=int(first + known[0]),
        sites=names,
        frequency=columns[0].frequency,
        means=means[span],
        sums=sums[span],
        notes=list(dict.fromkeys([*grid.notes, *grid.gap_notes])),
        headings=[[*site.parts, *site.names] for site in chosen],
        titles=[*grid.comments.values(), *above][:500],
        parts=[site.parts for site in chosen],
        in_shares=[site.is_in_shares for site in chosen],
        gap_notes=list(dict.fromkeys(grid.gap_notes)),
        warnings=list(dict.fromkeys(grid.warnings)),
        used=frozenset(grid.used),
        daily=[each.daily for each in columns if each.daily],
    )


def _the_one_sheet(grids: list[Cells], reading: Reading) -> tuple[Cells, list[Site]]:
    readable, refused = [], []
    for grid in grids:
        try:
            grid = in_plain_layout(grid, reading)
            readable.append((grid, sites_of_all_blocks(grid, reading)))
        except InputError as error:
            refused.append((grid, error))
    # A sheet that has dates but a flaw may still be the one that is meant.
    flawed = [(grid, error) for grid, error in refused if not isinstance(error, NoDates | NoValues)]
    if len(readable) + len(flawed) > 1:
        sheets = ", ".join(f"'{grid.sheet}'" for grid, _ in (*readable, *flawed))
        raise InputError(
            f"{grids[0].path}: several sheets hold a record: {sheets}. Choose one with {option('sheet', 'NAME')}."
        )
    if not readable:
        raise (flawed or refused)[0][1]
    readable[0][0].notes += [f"skipped the sheet '{grid.sheet}', which holds no record" for grid, _ in refused]
    return readable[0]
