"""The options that the commands share."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import loky

from scenarios.case.read.overrides import spell_value
from scenarios.case.schema import Case
from scenarios.case.system.basin import Basin
from scenarios.errors import InputError
from scenarios.loading import CaseLike, LoadedCase, read_case
from simulator.errors import log
from simulator.execution.cluster import ClusterPool
from simulator.execution.pool import LocalPool, Pool
from simulator.ledger.details import Thresholds, usual_threshold
from simulator.run.engine import Process

MOST_RUNS = 10_000_000
MOST_YEARS = 1000
_SECONDS_WITHOUT_WORKERS = 5.0  # They take about so long to start and to build their own programs.
PathLike = str | os.PathLike[str]
Overrides = Mapping[str, Any] | None


@dataclass(frozen=True)
class StudyOptions:
    case: CaseLike = ""
    overrides: Overrides = None
    runs: int | None = None
    years: int = 1
    seed: int = 0
    until: float | str | None = None
    processes: Sequence[Process] = ()
    cut_back: bool = False
    baseline: str | None = None
    show: Sequence[str] = ()
    failure_threshold: float | str | None = None
    out: PathLike | None = None
    keep_ledger: bool = True
    jobs: int | None = None
    cluster: Any = None
    progress: bool = False

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """Picks them out of a command's arguments."""
        return cls(**{field.name: arguments[field.name] for field in fields(cls) if field.name in arguments})

    def __post_init__(self) -> None:
        require_range("runs", 1 if self.runs is None else self.runs, 1, MOST_RUNS)
        require_range("years", self.years, 1, MOST_YEARS)
        require_range("seed", self.seed, 0, 2**63)
        require_range("jobs", 1 if self.jobs is None else self.jobs, 1, 1024)

    def thresholds(self, case: Case, months: int) -> Thresholds:
        if self.failure_threshold is None:
            return Thresholds(usual_threshold(Basin(case), months))
        if not 0 <= (share := parse_share(self.failure_threshold)) < 1:
            raise InputError(f"--failure-threshold {self.failure_threshold}: give a share of demand, such as 5%.")
        return Thresholds(share, share)

    @cached_property
    def as_read(self) -> LoadedCase:
        return read_case(self.case, self.overrides)

    def load(self) -> Case:
        for warning in self.as_read.warnings:
            log.warning("%s", warning)
        return self.as_read.case

    def pool(self, isolate: bool = False, starts_small: bool = False) -> Pool:
        """`isolate` keeps even one job out of this process, so that a crash in it can be reported.

        Work that `starts_small` may be over before workers would help, so it gets them later unless `jobs` is given.
        """
        if self.cluster is not None:
            return ClusterPool(self.cluster, self.progress)
        size, can_wait = self.jobs or loky.cpu_count(), starts_small and not (self.jobs or isolate or self.processes)
        if size == 1 and not isolate:
            return Pool(self.progress)
        return LocalPool(size, self.progress, _SECONDS_WITHOUT_WORKERS if can_wait else 0.0)

    def command(self, verb: str, *policies: str, **flags: Any) -> list[str]:
        """The command line that does the same."""
        words = ["hydroroll", verb, os.fspath(self.case) if isinstance(self.case, str | os.PathLike) else "CASE"]
        settings = [f"{key}={spell_value(value)}" for key, value in (self.overrides or {}).items()]
        flags |= {"failure_threshold": self.failure_threshold, "cut_back": self.cut_back, "show": list(self.show)}
        if len(policies) > 1 and self.baseline in policies:
            flags["baseline"] = self.baseline
        for name, value in {"policy": policies, "set": settings, **flags}.items():
            for item in value if isinstance(value, list | tuple) else [value]:
                if item is not None and item is not False:
                    words += [f"--{name.replace('_', '-')}", *([] if item is True else [str(item)])]
        return words


def parse_share(text: float | str) -> float:
    """5% or 0.05. NaN for anything else."""
    try:
        return float(str(text).strip().removesuffix("%")) / (100 if "%" in str(text) else 1)
    except ValueError:
        return float("nan")


def require_range(name: str, value: int, least: int, most: int) -> None:
    if isinstance(value, bool) or not hasattr(value, "__index__") or not least <= value <= most:
        raise InputError(f"--{name} {value}: give a whole number from {least} to {most:,}.")
