"""A progress bar on a terminal, and a line per phase in a log."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress
from rich.console import Console


@contextmanager
def progress_bar(label: str, total: float | None, shown: bool) -> Iterator[Callable[[float], None]]:
    if not (shown and label and sys.stderr.isatty()):
        if shown and label:
            print(f"{label} ...", file=sys.stderr, flush=True)
        yield lambda amount: None
        return
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total)
        yield lambda amount: bar.advance(task, amount)
