"""Clocks, peers and outside data for the benchmarks."""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from statistics import median
from typing import Any

import psutil
from filelock import FileLock
from platformdirs import user_cache_path

_PEERS = ("pywr==1.31.1", "cobre-python==0.18.0", "numpy", "pyarrow")
SEEDS = (0, 1, 2)
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Skipped(Exception):
    pass


class Surroundings:
    def __init__(self, peer_python: str | None, release: str) -> None:
        self.release = release
        self._python = peer_python and (shutil.which(peer_python) or peer_python)
        shared = os.environ.get("HYDROROLL_SHARED")
        self._shared = Path(shared).resolve() if shared else None

    def shared(self, name: str) -> Path:
        if self._shared is None:
            raise Skipped("HYDROROLL_SHARED is not set")
        return self._shared / name

    def peer(self, driver: str, *arguments: object) -> Any:
        """Runs a peer's driver in an environment of its own, since Pywr is GPL. Gives its JSON, if any."""
        script, python = self.shared(f"peers/{driver}"), user_cache_path("hydroroll-peers") / "bin" / "python"
        if not self._python:
            raise Skipped("--peer-python is not given")
        with FileLock(f"{python.parent.parent}.lock"):
            if not python.with_name("ready").exists():
                subprocess.run([self._python, "-m", "venv", python.parent.parent], check=True)
                subprocess.run([python, "-m", "pip", "install", "-q", *_PEERS], check=True)
                python.with_name("ready").touch()
        done = subprocess.run([python, "-B", script, *map(str, arguments)], check=True, capture_output=True, text=True)
        return json.loads(done.stdout) if done.stdout.startswith('{"') else None


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return median(times)


def command(*words: object) -> tuple[float, float]:
    """The seconds that a hydroroll command takes, and the peak megabytes of it and its workers together."""
    start, peak = time.perf_counter(), 0
    program = Path(sys.executable).with_name("hydroroll")
    process = psutil.Popen([program, *map(str, words)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children(recursive=True))))
        time.sleep(0.1)
    if process.returncode:
        raise RuntimeError(f"hydroroll {words} failed")
    return time.perf_counter() - start, peak / 1e6


def spread(values: Sequence[float], form: str = ",.0f") -> str:
    """For a figure that moves with the seed: its median and its range."""
    return f"{median(values):{form}} ({min(values):{form}} to {max(values):{form}})"


def against(ratio: float, target: float, at_most: bool = False) -> str:
    met = ratio <= target if at_most else ratio >= target
    return f"ratio {ratio:.3g}, target {'at most ' * at_most}{target:g}: {'met' if met else 'NOT MET'}"


def table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Returns it in Markdown, as the manual holds it."""
    head, *body = (f"| {' | '.join(cells)} |" for cells in (headings, *rows))
    return "\n".join(["\n", head, "|---|" + "--:|" * (len(headings) - 1), *body, ""])
