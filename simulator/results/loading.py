"""A study's folder as a result. It needs none of the original inputs, and runs no code."""

import io
import os
from pathlib import Path
from typing import Any

import pandas as pd

from scenarios.errors import InputError
from simulator.results.comparison import Comparison
from simulator.results.stress import StressTest
from simulator.results.study import Study
from simulator.results.sweep import Sweep
from simulator.storage import digest
from simulator.studies.folder import RUNS, read_manifest

_KINDS: dict[str, Any] = {"compare": Comparison, "simulate": Comparison, "stress": StressTest, "sweep": Sweep}


def load_study(folder: str | os.PathLike[str]) -> Study:
    """The result that `compare`, `simulate`, `stress` or `sweep` gave when it wrote this folder."""
    folder = Path(folder)
    manifest = read_manifest(folder)
    if not manifest["finished"]:
        raise InputError(f"{folder}: the study is not finished. Wait for it, or run its command again to resume.")
    data = (folder / RUNS).read_bytes() if (folder / RUNS).is_file() else b""
    if digest(data) != manifest["runs_digest"]:
        raise InputError(f"{folder / RUNS}: is damaged or missing. Run the study's command again to rebuild it.")
    study: Study = _KINDS[manifest["study"]](manifest, pd.read_feather(io.BytesIO(data)), folder)
    return study
