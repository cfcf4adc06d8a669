"""Sets the cost and the time of `long-run` on every system beside those of an earlier release.

Run it before you close a change to the trainer: a method that helps one basin can ruin another.
"""

import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from io import BytesIO
from pathlib import Path

from benchmarks.systems import Training, systems
from benchmarks.tools import ONE_THREAD, Surroundings

LAST_RELEASE = "8bb93ad"
_REPOSITORY = Path(__file__).resolve().parent.parent
_MEASURE = """
import json, pathlib, runpy, sys
made = runpy.run_path(sys.argv[1])
print(json.dumps(made["trained"](made["systems"](pathlib.Path(sys.argv[2]))[sys.argv[3]], 0)))
"""


def against_a_release(surroundings: Surroundings) -> Iterator[str]:
    """The two versions run at the same time, each in a process of its own, so that they meet the same load."""
    shared = surroundings.shared(".")
    with tempfile.TemporaryDirectory() as earlier, ThreadPoolExecutor(2) as both:
        archive = subprocess.run(
            ["git", "archive", surroundings.release], cwd=_REPOSITORY, check=True, stdout=subprocess.PIPE
        )
        with tarfile.open(fileobj=BytesIO(archive.stdout)) as files:
            files.extractall(earlier, filter="data")
        for name in systems(shared):
            now, then = both.map(measured_with, (_REPOSITORY, Path(earlier)), [shared] * 2, [name] * 2)
            yield (
                f"{name}: costs {now.cost:,.0f} against {then.cost:,.0f} at {surroundings.release} "
                f"({now.cost / then.cost - 1:+.1%}); trains in {now.seconds:.0f} s against {then.seconds:.0f} s, "
                f"to a gap of {now.gap:.1%} against {then.gap:.1%}"
            )


def measured_with(source: Path, shared: Path, name: str) -> Training:
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | ONE_THREAD | {"PYTHONPATH": str(source), "HYDROROLL_CACHE": folder}
        words = [sys.executable, "-P", "-c", _MEASURE, _REPOSITORY / "benchmarks" / "systems.py", shared, name]
        done = subprocess.run(words, cwd=folder, env=environment, check=True, stdout=subprocess.PIPE)
        return Training(*json.loads(done.stdout))


ALL = [against_a_release]
