"""Finds the examples in a page, and picks out what the page shows of their output.

A block headed `text shown=Ranking; last` holds the paragraph of the last command's output whose first line has the
word "Ranking", and then its last paragraph. `Ranking:5` would keep only five lines. A picture whose title is
"study" shows the first screen of that folder's report, and one titled "study: tail" shows that chart of it.
"""

import html
import re
import shlex
from pathlib import Path

import numpy as np

import hydroroll

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
DESCRIPTIONS = ROOT / "docs" / "figures" / "pictures.json"
BLOCK = re.compile(r"^```(\w+) ?(.*)\n((?:.*\n)*?)```", re.MULTILINE)
PICTURE = re.compile(r'!\[[^\]]*\]\((\S+\.png) "([^"]+)"\)')


def commands(block: str) -> list[str]:
    return [line.split(" > ")[0] for line in block.replace("\\\n", "").splitlines()]


def arguments(command: str) -> list[str]:
    program, *words = shlex.split(command, comments=True)
    assert program == "hydroroll", command
    return words


def excerpt(printed: str, shown: str) -> str:
    paragraphs, parts = printed.strip("\n").split("\n\n"), []
    for wanted in shown.removeprefix("shown=").split("; "):
        word, _, lines = wanted.partition(":")
        found = paragraphs[-1:] if word == "last" else [each for each in paragraphs if word in each.split("\n")[0]]
        assert found, f"No paragraph of the output begins with '{word}':\n{printed}"
        parts.append("\n".join(found[0].split("\n")[: int(lines) if lines else None]))
    return "\n\n".join(parts) + "\n"


def description(title: str) -> str:
    """Returns what a picture shows as text, by which a test can tell that it is stale without a browser."""
    folder, _, chart = title.partition(": ")
    if not chart:
        first_screen = Path(folder, "report.html").read_text("utf-8").partition("<main>")[2].partition("<figure")[0]
        return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", first_screen)).split())
    figure = hydroroll.load_study(folder).figures()[chart]
    traces = [f"{trace.type} {trace.name} {np.mean(np.array(trace.y, float)):.4g}" for trace in figure.data]
    return "; ".join(map(str, [figure.layout.xaxis.title.text, figure.layout.yaxis.title.text, *traces]))
