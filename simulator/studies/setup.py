"""What a study is made of, and where it runs."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import loky

from scenarios.arrays import Array
from scenarios.case.loading import CaseLike
from scenarios.case.overrides import spell_value
from scenarios.case.schema import Case
from scenarios.errors import InputError
from simulator.contract import Policy, Setting
from simulator.engine import Process
from simulator.execution.pool import LocalPool, Pool
from simulator.plugins.specs import Contender
from simulator.plugins.training import require_same_case

MOST_RUNS = 10_000_000
MOST_YEARS = 1000

PathLike = str | os.PathLike[str]
Overrides = Mapping[str, Any] | None


@dataclass(frozen=True, eq=False)
class Scenario:
    """One setting in which every policy runs. A comparison has one; a stress test or a sweep has several."""

    name: str
    paths: Callable[[int], Array]
    months: int
    replay: Callable[[str], list[str]]  # from a policy's spec to the command line that runs it here
    processes: Sequence[Process] = ()
    storage: Array | None = None
    facts: dict[str, Any] = field(default_factory=dict)  # for the manifest


@dataclass(eq=False)
class Entrant:
    """A contender prepared for a case. It is trained only when it first has to run."""

    contender: Contender
    case: Case
    setting: Setting
    educated: bool = False

    def __post_init__(self) -> None:
        require_same_case(self.contender, self.case)
        self.policy: Policy = self.contender.prepared(self.setting)

    @cached_property
    def label(self) -> str:
        return self.contender.label


def enter(contenders: Sequence[Contender], case: Case) -> list[Entrant]:
    setting = Setting.of(case)
    return [Entrant(contender, case, setting) for contender in contenders]


def open_pool(jobs: int | None, cluster: Any, progress: bool, isolate: bool = False) -> Pool:
    """`isolate` keeps even one job out of this process, so that a crash in it can be reported."""
    require_range("jobs", 1 if jobs is None else jobs, 1, 1024)
    if cluster is not None:
        from simulator.execution.cluster import ClusterPool

        return ClusterPool(cluster, progress)
    size = jobs or loky.cpu_count()
    return LocalPool(size, progress) if size > 1 or isolate else Pool(progress)


def require_range(name: str, value: int, least: int, most: int) -> None:
    if isinstance(value, bool) or not hasattr(value, "__index__") or not least <= value <= most:
        raise InputError(f"--{name} {value}: give a whole number from {least} to {most:,}.")


def command_line(verb: str, case: CaseLike, overrides: Overrides, *policies: str, **options: Any) -> list[str]:
    words = ["hydroroll", verb, os.fspath(case) if isinstance(case, str | os.PathLike) else "CASE"]
    repeated = {"policy": policies, "set": [f"{key}={spell_value(value)}" for key, value in (overrides or {}).items()]}
    for name, value in (repeated | options).items():
        for item in value if isinstance(value, list | tuple) else [value]:
            if item is not None and item is not False:
                words += [f"--{name.replace('_', '-')}", *([] if item is True else [str(item)])]
    return words
