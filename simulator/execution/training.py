"""Gets a policy what it must learn: from its saved file, a study's folder, the cache, or by training."""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from platformdirs import user_cache_path

from scenarios.case.schema import Case
from scenarios.errors import InputError
from simulator.errors import RunError, log
from simulator.execution.policy_file import SavedPolicy, case_fingerprint
from simulator.execution.specs import PolicySpec, code_fingerprint
from simulator.files import digest, file_digest
from simulator.run.contract import RunAll, Setting, Trainable

_NUMERICAL_LIBRARIES = ("numpy", "scipy", "daqp", "piqp", "highspy", "clarabel")


def cache_folder() -> Path:
    return Path(os.environ.get("HYDROROLL_CACHE") or user_cache_path("hydroroll"))


class PreparedPolicy:
    """A spec's policy, prepared for one case. It is trained only when it first has to run."""

    def __init__(self, spec: PolicySpec, case: Case, setting: Setting) -> None:
        if spec.saved and spec.saved.case_fingerprint != case_fingerprint(case):
            raise InputError(
                f"{spec.name}: is stale: it was trained on '{spec.saved.case_name}' with other values "
                "than this case has. Make it again with hydroroll train."
            )
        self.spec, self.label, self.case, self.setting = spec, spec.label, case, setting
        self.policy = spec.prepare(setting)
        self.trained: SavedPolicy | None = None

    def train(self, run_all: RunAll, study: Path | None = None) -> SavedPolicy | None:
        """Make the policy ready to run, and give what it learned, if anything."""
        policy = self.policy
        if self.trained or not (isinstance(policy, Trainable) and policy.needs_training()):
            return self.trained
        identity = (type(policy).__name__.lower(), policy.options(), case_fingerprint(self.case))
        # A study keeps its own copy, so that it resumes with the very same cuts.
        own_copy = study / f"{digest(identity)}.json" if study else None
        saved = self.spec.saved or (own_copy and _read(own_copy, identity)) or self._cached(policy, identity, run_all)
        if own_copy and not own_copy.exists():
            own_copy.parent.mkdir(exist_ok=True)
            saved.write(own_copy)
        try:
            policy.adopt(saved.learned)
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"{self.label}: is damaged ({error}). Make it again with hydroroll train.") from None
        if not (summary := saved.learned["summary"])["converged"]:
            advice = "Raise iterations, or see with audit what it loses"
            log.warning("%s: training stopped early: %s. %s.", self.label, summary["stopped"], advice)
        self.trained = saved
        return saved

    def _cached(self, policy: Trainable, identity: tuple[Any, ...], run_all: RunAll) -> SavedPolicy:
        path = cache_folder() / f"{digest([identity, _code(type(policy))])}.json"
        with _turn(path, self.label):
            if saved := _read(path, identity):
                return saved
            try:
                learned = policy.train(lambda calls, label: run_all(calls, f"{self.label}: {label}"))
            except (RunError, OSError):
                raise
            except Exception as error:
                raise RunError(f"policy '{self.label}' failed in training: {error}") from error
            saved = SavedPolicy(identity[0], identity[1], self.case.name, identity[2], learned)
            try:
                saved.write(path)
            except OSError as error:
                log.warning("%s: the trained policy is not cached (%s).", path.parent, error.strerror)
            return saved


def prepare_all(specs: Sequence[PolicySpec], case: Case) -> list[PreparedPolicy]:
    setting = Setting.of(case)
    return [PreparedPolicy(spec, case, setting) for spec in specs]


@contextmanager
def _turn(path: Path, label: str) -> Iterator[None]:
    """Spares two commands the same training. Writes are atomic, so nothing else depends on the lock."""
    with ExitStack() as stack:
        lock = FileLock(path.with_suffix(".lock"))
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                stack.enter_context(lock.acquire(timeout=0))
            except Timeout:
                log.warning("%s: waiting for another command that is training it.", label)
                stack.enter_context(lock.acquire(timeout=3600))
        except OSError:
            pass
        yield


def _read(path: Path, identity: tuple[Any, ...]) -> SavedPolicy | None:
    if not os.path.isfile(path):
        return None
    try:
        saved = SavedPolicy.read(path)
        if (saved.name, saved.options, saved.case_fingerprint) == identity:
            return saved
    except InputError:
        pass
    log.warning("%s: is damaged or stale, so the policy is trained again.", path)
    path.unlink(missing_ok=True)
    return None


@cache
def _code(kind: type) -> list[str]:
    """Cached cuts hold only for the code that made them."""
    packages = sorted({"scenarios", *(parent.__module__.split(".")[0] for parent in kind.__mro__)})
    folders = [Path(folder) for name in packages for folder in getattr(sys.modules.get(name), "__path__", ())]
    sources = [file_digest(file) for folder in folders for file in sorted(folder.rglob("*.py"))]
    return [digest(sources), code_fingerprint(kind), *map(version, _NUMERICAL_LIBRARIES)]
