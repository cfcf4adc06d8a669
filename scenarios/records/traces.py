"""The series of an ensemble's table, sorted into traces and sites."""

import re
from collections.abc import Sequence

from scenarios.arrays import Array
from scenarios.errors import InputError
from scenarios.records.record import Record


def split_traces(
    record: Record, values: Array, sites: Sequence[str], name: str, all_needed: bool
) -> dict[str, dict[str, Array]]:
    """A series names its site in a label or in its heading, and what is left names its trace.

    If only one site is wanted and none is named, every series is a trace of it. `name` is that of a file in a folder.
    """
    found = [_without_site(parts, sites) for parts in record.parts]
    if not any(found) and len(sites) == 1:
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


def _without_site(parts: Sequence[str], sites: Sequence[str]) -> tuple[str, list[str]] | None:
    for site in sorted(sites, key=len, reverse=True):
        pattern = re.compile(rf"(?i)^{re.escape(site)}($|[\W_]+)|[\W_]+{re.escape(site)}$")
        for at, part in enumerate(parts):
            if pattern.search(part):
                return site, list(filter(None, [*parts[:at], pattern.sub("", part, count=1), *parts[at + 1 :]]))
    return None
