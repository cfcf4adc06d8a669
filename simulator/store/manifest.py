"""manifest.json: what a study is, and how far it has come."""

import json
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel

from scenarios.errors import InputError
from scenarios.inflows.models.calendar import Calendar
from simulator.files import digest, write_whole

STUDY_FORMAT = 1
BEHAVIOUR = 5  # raise it with any change after which the same command gives other results
MANIFEST = "manifest.json"
_KIND = "hydroroll study"
_LIBRARIES = ("hydroroll", "numpy", "scipy", "simpy", "numba", "piqp", "highspy", "clarabel", "pandas", "pyarrow")


class PolicyEntry(BaseModel):
    fingerprint: str
    bound: bool
    spec: str
    training: dict[str, Any] | None = None  # the summary that training gave


class ScenarioEntry(BaseModel):
    months: int
    description: str = ""  # of an event
    ends: int = 0  # the first step after an event's stress
    searched: bool = False
    calendar: Calendar | None = None  # of replayed runs
    values: dict[str, Any] = {}  # of a sweep's point
    capital_cost: float | None = None  # of a variant, in a year
    same_weather: bool = True


class Manifest(BaseModel):
    kind: str = _KIND
    format: int = STUDY_FORMAT
    behaviour: int = 1
    identity: list[str]  # the fields on which two commands must agree to share a folder
    study: Literal["compare", "simulate", "stress", "sweep", "variants", "backtest"]
    case: dict[str, Any]
    cut_back: bool
    years: int = 0
    seed: int | None = None
    processes: list[str] = []  # these three hold digests
    path: list[str] = []
    events: list[str] = []  # or variants
    vary: list[tuple[str, list[Any]]] = []
    months: int = 0
    search: str | None = None
    min_probability: float = 0.0
    exceeds: tuple[str, float] | None = None

    versions: dict[str, str]
    policies: dict[str, PolicyEntry] = {}
    scenarios: dict[str, ScenarioEntry] = {}
    findings: dict[str, Any] = {}  # what a command found beyond its runs, such as "until", "worst" or "fits"
    warnings: list[str] = []  # about the case
    water_values: list[dict[str, Any]] = []  # the rows of the table that `values` gives
    values_by_year: list[dict[str, Any]] = []  # in a case that changes
    zones: list[dict[str, Any]] = []  # that `values --as-rules` gives
    details: dict[str, dict[str, Any]] = {}  # by policy: users, named levels and years
    failure_threshold: float | None = None
    power_threshold: float | None = None  # without it, the same
    baseline: str | None = None
    show: list[str] = []  # the figures that the first screen has
    any_time: bool = False  # whether intervals must hold whenever the study stops
    finished: bool = False
    runs: int = 0
    compared: list[str] = []
    shown: list[str] = []
    command: str = ""
    parts: list[str] = []
    runs_digest: str = ""

    @classmethod
    def new(cls, **identity: Any) -> Self:
        versions = {"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES}
        return cls(**json.loads(json.dumps(identity)), behaviour=BEHAVIOUR, identity=list(identity), versions=versions)

    @classmethod
    def read(cls, folder: Path) -> Self:
        path = folder / MANIFEST
        if not path.is_file():
            raise InputError(f"{folder}: is not a study: it has no {MANIFEST}. Give the folder that --out made.")
        try:
            data = json.loads(path.read_bytes())
            if data["kind"] != _KIND or (data["format"] == STUDY_FORMAT and data.pop("checksum") != digest(data)):
                raise ValueError
            if data["format"] == STUDY_FORMAT:
                return cls(**_migrated(data))
        except (ValueError, KeyError, TypeError, RecursionError):
            raise InputError(f"{path}: is damaged, or is not a study's. Restore it, or use another folder.") from None
        raise InputError(
            f"{path}: has format {data['format']}, and this version reads {STUDY_FORMAT}. Upgrade hydroroll."
        )

    def write(self, folder: Path) -> None:
        data = self.model_dump()
        content = json.dumps(data | {"checksum": digest(data)}, indent=1, ensure_ascii=False)
        write_whole(folder / MANIFEST, content.encode())


def _migrated(data: dict[str, Any]) -> dict[str, Any]:
    """Version 1.3 stored a study of variants as a sweep over the key "variant", which no case has."""
    is_of_variants = data["study"] == "sweep" and [key for key, _ in data["vary"]] == ["variant"]
    return data | {"study": "variants"} if is_of_variants else data
