"""Tables as text and HTML, and figures as strict JSON."""

import io
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table

WIDTH = 100
_PHONE_WIDTH = 54  # in digits


@dataclass(frozen=True)
class Section:
    """A table of finished text, with sentences below it."""

    title: str = ""
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    notes: Sequence[str] = ()
    labels: int = 1  # leading columns that hold names, not numbers
    verbatim: str = ""  # a line to copy, which is never wrapped
    # On a page: whether it is shown only on request, comes before the others, or is said by the first screen already.
    folded: bool = False
    first: bool = False
    answered: bool = False

    def html(self) -> str:
        def line(cells: Sequence[str], tag: str) -> str:
            marks = [' class="name" style="text-align:left"'] * self.labels + [""] * len(cells)
            texts = [re.sub(r"([:=,/])", r"\1<wbr>", escape(cell)) if tag == "th" else escape(cell) for cell in cells]
            return (
                "<tr>" + "".join(f"<{tag}{m}>{text}</{tag}>" for m, text in zip(marks, texts, strict=False)) + "</tr>"
            )

        head, body = line(self.header, "th"), "".join(line(row, "td") for row in self.rows)
        look = f'class="{"wide" * (len(self.header) > 8)}" style="--across:{self._across_a_phone()}"'
        table = f'<div class="table"><table {look}><thead>{head}</thead><tbody>{body}</tbody></table></div>'
        parts = [f"<h3>{escape(self.title)}</h3>" * bool(self.title), table * bool(self.rows)]
        parts += [f"<p>{escape(note)}</p>" for note in self.notes]
        return "".join(parts) + f"<pre>{escape(self.verbatim)}</pre>" * bool(self.verbatim)

    def _across_a_phone(self) -> int:
        """How many figures fit on a line without breaking a number. A row then takes as few even lines as it can."""
        count = max(len(self.header) - self.labels, 1)
        widest = max(
            (len(word) for row in self.rows for cell in row[self.labels :] for word in cell.split()), default=0
        )
        return math.ceil(count / math.ceil(count / max(_PHONE_WIDTH // (max(widest, 7) + 1), 1)))


def as_text(sections: Sequence[Section], finding: str) -> str:
    text = io.StringIO()
    console = Console(
        file=text, width=WIDTH, markup=False, emoji=False, highlight=False, color_system=None, force_jupyter=False
    )
    rule = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)
    for section in sections:
        if section.title:
            console.print(section.title)
        widths = _widths(section) if section.rows else []
        for columns in _column_groups(section, widths):
            headings = [len(max(section.header[at].split("\n"), key=len)) for at in columns]
            tight = sum(2 + max(widths[at], size) for at, size in zip(columns, headings, strict=True)) > WIDTH + 2
            table = Table(box=rule, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
            for at in columns:
                table.add_column(
                    section.header[at],
                    justify="left" if at < section.labels else "right",
                    overflow="fold",
                    width=widths[at] if tight else None,
                )
            for row in section.rows:
                table.add_row(*(row[at] for at in columns))
            console.print(table)
        for note in section.notes:
            console.print(note)
        if section.verbatim:
            console.print(section.verbatim, soft_wrap=True)
        console.print()
    console.print(finding)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def _widths(section: Section) -> list[int]:
    """The least that keep each word of a heading, and each figure, whole."""
    return [
        max(min(max(map(len, heading.split() or [""])), 28), *(min(len(row[at]), 40) for row in section.rows))
        for at, heading in enumerate(section.header)
    ]


def _column_groups(section: Section, widths: list[int]) -> Iterator[list[int]]:
    """Too many columns go on in a second table, so that no number is ever broken."""
    if not section.rows:
        return
    names = group = list(range(section.labels))
    for at in range(section.labels, len(widths)):
        if len(group) > len(names) and sum(2 + widths[each] for each in (*group, at)) > WIDTH + 2:
            yield group
            group = names
        group = [*group, at]
    yield group


def plain(value: Any) -> Any:
    """Data that strict JSON can hold: NaN becomes None."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
