"""The series of an ensemble's table, sorted into traces and sites."""

import re
from collections.abc import Sequence

import numpy as np

from scenarios.arrays import Array
from scenarios.errors import InputError, suggest
from scenarios.records.gauges.record import Record
from scenarios.records.units.headings import split_heading

_STATISTIC = re.compile(
    r"(?i)((ens|ensemble)[ _.]?)?(avg|average|mean|median|min(imum)?|max(imum)?|std(ev)?|sd|moyenne|media|mittel)"
    r"|(exc|exceedance|poe|pct|percentile|quantile|[pq])[ _.]?\d\d(\.\d+)?%?|\d\d?(\.\d+)?(%|th).*"
)
_REPEATED = re.compile(r"(.+) \(\d+\)")  # as the reader names columns that share a heading
_FEWEST_SUMMED_UP = 2
_ROUNDING = 1e-3  # of the largest value


def split_traces(
    record: Record, values: Array, sites: Sequence[str], name: str, all_needed: bool
) -> dict[str, dict[str, Array]]:
    """A series names its site in a label or in its heading, and what is left names its trace.

    If only one site is wanted and none is named, every series is a trace of it. `name` is that of a file in a folder.
    """
    found = [_without_site(parts, sites) for parts in record.parts]
    if not any(found) and len(sites) == 1:
        if rivers := rivers_in(record):
            remedy = f'Pick one: sites."{sites[0]}" = "{rivers[0]}"'
            raise InputError(f"has the traces of several rivers: {', '.join(rivers[:8])}. {remedy}.")
        found = [(sites[0], list(parts)) for parts in record.parts]
    series = [(*each, column) for each, column in zip(found, values.T, strict=True) if each]
    common = set.intersection(*(set(rest[-1:]) for _, rest, _ in series)) if series else set()
    traces: dict[str, dict[str, Array]] = {}
    for site, rest, column in series:
        words = [name, *(rest[:-1] if common and (len(rest) > 1 or name) else rest)]
        traces.setdefault(" ".join(filter(None, words)) or "1", {})[site] = column
    needed = sites if all_needed or not traces else {site for trace in traces.values() for site in trace}
    for trace, given in traces.items() or [(name or "1", {})]:
        if lacking := [site for site in needed if site not in given]:
            raise InputError(
                f"the trace '{trace}' has no site '{lacking[0]}'; the file has {', '.join(record.sites[:8])}. "
                'Say which site feeds each reservoir: sites.RESERVOIR = "SITE".'
            )
    return traces


def rivers_in(record: Record) -> list[str]:
    """Returns the headings that each stand above several columns, if there are several such."""
    repeated = [found[1] for parts in record.parts if (found := _REPEATED.fullmatch(parts[-1] if parts else ""))]
    return rivers if len(rivers := list(dict.fromkeys(repeated))) > 1 else []


def columns_of(record: Record, site: str | None) -> list[int]:
    """Returns the columns that are traces of one site. Without a name, the file may have only one."""
    if site is None:
        labels = list(dict.fromkeys(parts[0] for parts in record.parts if len(parts) > 1))
        if rivers := rivers_in(record) or labels * (1 < len(labels) < len(record.parts)):
            remedy = f'Pick one with site = "{rivers[0]}"'
            raise InputError(f"has the traces of several rivers: {', '.join(rivers[:8])}. {remedy}.")
        return list(range(len(record.sites)))
    if not (found := [at for at, own in enumerate(record.headings) if _without_site(own, [site])]):
        raise InputError(f"has no site '{site}'. {suggest(site, rivers_in(record) or record.sites)}")
    return found


def levels_in(headings: Sequence[str]) -> list[float] | None:
    """Returns each column's share, if all are named as percentiles or levels of exceedance."""
    shares = []
    for heading in (split_heading(each)[0].strip() for each in headings):
        number = re.search(r"\d\d?(\.\d+)?", heading)
        if not _STATISTIC.fullmatch(heading) or not (number or "median" in heading.lower()):
            return None
        shares.append(float(number[0]) / 100 if number else 0.5)
    return shares if len(set(shares)) == len(shares) > 1 and min(shares) > 0 else None


def _without_site(parts: Sequence[str], sites: Sequence[str]) -> tuple[str, list[str]] | None:
    for site in sorted(sites, key=len, reverse=True):
        pattern = re.compile(rf"(?i)^{re.escape(site)}($|[\W_]+)|[\W_]+{re.escape(site)}$")
        for at, part in enumerate(parts):
            if pattern.search(part):
                return site, list(filter(None, [*parts[:at], pattern.sub("", part, count=1), *parts[at + 1 :]]))
    return None


def statistics_among(traces: dict[str, dict[str, Array]]) -> list[str]:
    """Returns the columns that only sum the others up: named as a statistic and within their range, or else just
    their mean.
    """
    if len({(tuple(trace), len(next(iter(trace.values())))) for trace in traces.values()}) > 1:
        return []
    values = {name: np.nan_to_num(np.concatenate(list(trace.values()))) for name, trace in traces.items()}
    named = [name for name in values if _STATISTIC.fullmatch(name.strip())]
    others = np.array([own for name, own in values.items() if name not in named])
    if len(others) < _FEWEST_SUMMED_UP or not np.ptp(others, axis=0).any():
        return []
    low, high, rounding = others.min(axis=0), others.max(axis=0), _ROUNDING * np.abs(others).max()

    def sums_up(name: str, own: Array) -> bool:
        if name in named:
            return bool(re.search("(?i)std|sd", name) or ((low - rounding <= own) & (own <= high + rounding)).all())
        return (
            len(others) > 2 * _FEWEST_SUMMED_UP
            and name == list(values)[-1]
            and np.abs(own - others.mean(axis=0)).max() <= rounding
        )

    return [name for name, own in values.items() if sums_up(name, own)]
