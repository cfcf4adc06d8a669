"""Prints results, and keeps standard output for them, whatever a solver or a user's policy prints, from C as well."""

import ctypes
import io
import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    from simulator.results.answer import Result

# While a command runs, whatever a user's policy prints goes to standard error, and only results go here.
results: TextIO = sys.stdout
owns_process = False


def start_csv(for_excel: bool) -> None:
    print("\ufeff" * for_excel, end="", file=results, flush=True)


def show(result: "Result", as_json: bool, out: Path | None = None, details: bool = False) -> None:
    if as_json:
        print(json.dumps(result.to_dict(), indent=2, allow_nan=False), file=results, flush=True)
    else:
        print(result.details() if details else result, file=results, flush=True)
    if out:
        print(f"Report: {out / 'report.html'}", file=sys.stderr)


@contextmanager
def only_results_on_stdout(for_good: bool) -> Iterator[TextIO]:
    """Gives the stream for results. `for_good` also covers what is printed as the process ends."""
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    results: TextIO = sys.stdout
    with suppress(io.UnsupportedOperation):
        if sys.stdout.fileno() == 1:
            results = open(os.dup(original), "w", encoding="utf-8", errors="backslashreplace")  # noqa: SIM115
    try:
        with redirect_stdout(sys.stderr):
            yield results
        results.flush()
    finally:
        if results is not sys.stdout:
            with suppress(OSError):
                results.close()
        if not for_good:
            sys.stdout.flush()
            if os.name == "posix":
                ctypes.CDLL(None).fflush(None)
            os.dup2(original, 1)
        os.close(original)
