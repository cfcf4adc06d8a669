"""Rewrites the output and the figures that the manual shows: `python -m docs.refresh [PAGE.md ...]`.

It needs Chromium."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from playwright.sync_api import sync_playwright

import hydroroll
from docs.drawings import DRAWINGS
from docs.examples import BLOCK, DESCRIPTIONS, PAGES, PICTURE, arguments, commands, description, excerpt

_WIDTH, _CHART_HEIGHT = 960, 380


def with_current_output(page: str) -> str:
    printed = ""

    def run(block: re.Match[str]) -> str:
        nonlocal printed
        language, mark, body = block.groups()
        if mark.startswith("file="):
            Path(mark.removeprefix("file=")).write_text(body, "utf-8")
        elif mark.startswith("shown="):
            return f"```{language} {mark}\n{excerpt(printed, mark)}```"
        elif language == "sh" and not mark:
            for command in commands(body):
                words = [sys.executable, "-m", "hydroroll", *arguments(command)]
                printed = subprocess.run(words, check=True, stdout=subprocess.PIPE, encoding="utf-8").stdout
        return block[0]

    return BLOCK.sub(run, page)


def take_picture(title: str, file: Path) -> None:
    folder, _, chart = title.partition(": ")
    source = Path("chart.html" if chart else f"{folder}/report.html").resolve()
    if chart:
        figure = hydroroll.load_study(folder).figures()[chart].update_layout(height=_CHART_HEIGHT)
        figure.write_html(source, config={"displayModeBar": False})
    with sync_playwright() as playwright:
        program = os.environ.get("HYDROROLL_CHROMIUM") or shutil.which("chromium")
        browser = playwright.chromium.launch(executable_path=program, args=["--disable-background-networking"])
        page = browser.new_page(viewport={"width": _WIDTH, "height": _CHART_HEIGHT + 20})
        page.goto(source.as_uri())
        page.wait_for_selector(".cartesianlayer", state="attached")
        bottom = _CHART_HEIGHT + 20 if chart else page.evaluate("document.querySelector('figure').offsetTop")
        page.screenshot(path=file, full_page=True, clip={"x": 0, "y": 0, "width": _WIDTH, "height": bottom})


def main() -> None:
    for name, draw in DRAWINGS.items():
        DESCRIPTIONS.with_name(name).write_text(draw(), "utf-8")
    descriptions = json.loads(DESCRIPTIONS.read_text("utf-8")) if sys.argv[1:] else {}
    for page in (page for page in PAGES if page.name in sys.argv[1:] or not sys.argv[1:]):
        if "shown=" in (text := page.read_text("utf-8")):
            with tempfile.TemporaryDirectory() as folder, chdir(folder):
                page.write_text(with_current_output(text), "utf-8")
                for file, title in PICTURE.findall(text):
                    take_picture(title, page.parent / file)
                    descriptions[Path(file).name] = description(title)
    DESCRIPTIONS.write_text(json.dumps(descriptions, indent=1, ensure_ascii=False) + "\n", "utf-8")


if __name__ == "__main__":
    main()
