"""Keeps standard output for results, whatever a solver or a user's policy prints, from C as well."""

import ctypes
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from typing import TextIO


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
