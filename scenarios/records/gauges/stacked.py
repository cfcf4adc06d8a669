"""A file that lists one gauge after another, each under a header or a title of its own."""

import re
from dataclasses import replace
from itertools import pairwise

from scenarios.records.cells.grid import Cells, cell_text
from scenarios.records.cells.months import fold
from scenarios.records.cells.numbers import is_number
from scenarios.records.cells.reading import Reading
from scenarios.records.gauges.sites import NoValues, Site, find_sites
from scenarios.records.timeline.find import find_timeline
from scenarios.records.timeline.rows import DatedRows
from scenarios.records.timeline.words import names_time

_GAUGE = re.compile(
    r"(?i)(?:\b(?:site|station|gauge|gage|pegel|estaci[oó]n|posto)\b(?:[ _](?:no|number|id|name))?|站名?)"
    r"[\s.:=：#]*(\w.*)"
)


def sites_of_all_blocks(grid: Cells, reading: Reading) -> list[Site]:
    timeline = find_timeline(grid, reading)
    starts, titles = _block_starts(grid, timeline)
    if len(starts) == 1:
        return find_sites(grid, timeline)
    sites: dict[str, Site] = {}
    for start, stop, title in zip(starts, [*starts[1:], len(grid.rows)], titles, strict=True):
        block = replace(grid, rows=grid.rows[start:stop], lines=grid.lines[start:stop])
        try:
            found = find_sites(block, find_timeline(block, reading))
        except NoValues:
            found = []
        for site in found:
            site.rows = [start + row for row in site.rows]
            site.parts = [title, *site.parts] if len(set(titles)) > 1 else site.parts
            site.names += [title] * bool(title)
            if whole := sites.get(key := repr(site.parts)):
                whole.cells, whole.rows, whole.days = (
                    whole.cells + site.cells,
                    whole.rows + site.rows,
                    whole.days + site.days,
                )
            else:
                sites[key] = site
    shown = [site.names[0] for site in sites.values()]
    for site in sites.values():
        if shown.count(site.names[0]) > 1:
            site.names.insert(0, site.parts[0] if len(set(shown)) == 1 else " ".join(site.parts))
    return list(sites.values())


def _block_starts(grid: Cells, timeline: DatedRows) -> tuple[list[int], list[str]]:
    """Where the header or the gauge in the title changes. A header that is merely repeated starts nothing."""

    def heading(after: int, before: int) -> tuple[list[str], str]:
        rows, first_line = grid.rows[after + 1 : before], grid.lines[after] if after >= 0 else 0
        headers = [
            cells for cells in rows if any(map(names_time, cells)) and len(cells) > 1 and not is_number(cells[0])
        ]
        texts = [" ".join(map(cell_text, cells)) for cells in rows if cells not in headers]
        texts += [grid.comments.get(line, "") for line in range(first_line, grid.lines[before])]
        gauges = [found[1].strip() for text in texts if (found := _GAUGE.search(text))]
        return [fold(cell_text(cell)) for cell in headers[-1]] if headers else [], gauges[-1] if gauges else ""

    (header, title), starts = heading(-1, timeline.rows[0]), [0]
    titles = [title]
    for after, before in pairwise(timeline.rows):
        if grid.lines[before] > grid.lines[after] + 1:
            new_header, title = heading(after, before)
            if new_header not in ([], header) or title not in ("", titles[-1]):
                header = new_header or header
                starts.append(after + 1)
                titles.append(title)
    return starts, titles
