"""A progress bar on a terminal. In a log, a line when the work starts and then one every half minute."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Self

from rich import progress
from rich.console import Console

_SECONDS_BETWEEN_LINES = 30


@contextmanager
def progress_bar(label: str, total: float | None, shown: bool) -> Iterator[Callable[[float], None]]:
    """Gives the function that adds to the work done."""
    done = 0.0
    with progress_report(label, shown) as report:

        def advance(amount: float) -> None:
            nonlocal done
            done += amount
            report(done / total if total else 0, f"{done:,.0f} of {total:,.0f}" if total else f"{done:,.0f} so far")

        yield advance


@contextmanager
def progress_report(label: str, shown: bool) -> Iterator[Callable[[float, str], None]]:
    """Gives the function that takes the share that is done, and a note on it."""
    if not (shown and label):
        yield lambda share, note: None
    elif not sys.stderr.isatty():
        with _Lines(label) as lines:
            yield lines
    else:
        columns = (
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(bar_width=16),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.fields[note]}", markup=False),
        )
        began = time.monotonic()
        with progress.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(label, total=1, note="")
            yield lambda share, note: bar.update(task, completed=share, note=_described(share, note, began))


class _Lines:
    """It prints from a thread of its own, so that one long step does not leave the log silent."""

    def __init__(self, label: str) -> None:
        self._label, self._began, self._latest = label, time.monotonic(), ""
        self._ended = threading.Event()

    def __enter__(self) -> Self:
        print(f"{self._label} ...", file=sys.stderr, flush=True)
        threading.Thread(target=self._print_now_and_then, daemon=True).start()
        return self

    def __exit__(self, *failure: object) -> None:
        self._ended.set()

    def __call__(self, share: float, note: str) -> None:
        self._latest = _described(share, note, self._began)

    def _print_now_and_then(self) -> None:
        while not self._ended.wait(_SECONDS_BETWEEN_LINES):
            so_far = f"{_duration(time.monotonic() - self._began)} so far"
            print(f"{self._label}: {'; '.join(filter(None, [self._latest, so_far]))}", file=sys.stderr, flush=True)


def _duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 90 else f"{seconds / 60:.0f} min"


def _described(share: float, note: str, began: float) -> str:
    if share <= 0:
        return note
    left = _duration((time.monotonic() - began) * max(1 - share, 0) / share)
    return f"{share:.0%}, about {left} left ({note})"
