"""Prepares and trains a policy once, with its cache, and with workers that show progress and keep each round."""

import json
import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from scenarios.cache import cache_folder
from scenarios.case.schema import Case
from scenarios.errors import InputError
from scenarios.threads import one_thread
from scenarios.time_grid import MONTHLY
from simulator.errors import RunError, log
from simulator.execution.policy_file import SavedPolicy, case_fingerprint, case_signature
from simulator.execution.pool import Pool
from simulator.execution.progress import progress_report
from simulator.execution.specs import VALUER, PolicySpec, code_fingerprint, parse_spec
from simulator.files import Held, digest, file_digest, packed, take_lock, unpacked, write_whole
from simulator.run.contract import Planner, Setting, Trainable, UsesValues, Valuer
from simulator.run.water_values import WaterValues

_NUMERICAL_LIBRARIES = ("numpy", "scipy", "numba", "piqp", "highspy", "clarabel")


class PreparedPolicy:
    """A spec's policy, prepared for one case. It is trained only when it first has to run."""

    def __init__(
        self, spec: PolicySpec, case: Case, setting: Setting, valuers: dict[str, "PreparedPolicy"] | None = None
    ) -> None:
        if spec.saved and not spec.saved.was_trained_on(case):
            step = spec.saved.learned.get("step", MONTHLY.name)
            how = "with other values than this case has" if step == case.step else f'with step = "{step}"'
            remedy = "Make it again with hydroroll train"
            raise InputError(f"{spec.name}: is stale: it was trained on '{spec.saved.case_name}' {how}. {remedy}.")
        self.spec, self.label, self.case, self.setting = spec, spec.label, case, setting
        self.policy = spec.prepare(setting)
        self.trained: SavedPolicy | None = None
        self._valuers = {} if valuers is None else valuers  # shared by the policies of one case
        self._ends_on: PreparedPolicy | None = None

    def water_values(self, pool: Pool, study: Path | None = None, **options: Any) -> WaterValues:
        """Returns the water values of `long-run` with this policy's options.

        Without any, they are the ones that runs are charged by.
        """
        valuer = self._valuer(pool, study, options).policy
        assert isinstance(valuer, Valuer)
        return valuer.water_values()

    def values_used(self) -> WaterValues | None:
        """Returns the water values that the policy found in training, or that its plans end on."""
        valuer = (self._ends_on or self).policy
        return valuer.water_values() if isinstance(valuer, Valuer) else None

    def _valuer(self, pool: Pool, study: Path | None, options: dict[str, Any]) -> "PreparedPolicy":
        spec = replace(parse_spec(VALUER).with_options(options), label="water values")
        assert isinstance(spec.policy, Valuer)
        if self.spec.saved and "water_values" in self.spec.saved.learned and options:
            kept = replace(self.spec.saved, learned=self.spec.saved.learned["water_values"])
            valuer = PreparedPolicy(replace(spec, saved=kept), self.case, self.setting)
            valuer.train(pool)
            return valuer
        if (key := digest(spec.policy.options())) not in self._valuers:
            self._valuers[key] = PreparedPolicy(spec, self.case, self.setting)
        self._valuers[key].train(pool, study)
        return self._valuers[key]

    def give_values(self, pool: Pool, study: Path | None = None) -> None:
        """Gives the policy the water values that its plans end on, if any."""
        policy = self.policy
        if not self._ends_on and isinstance(policy, UsesValues) and (options := policy.values_options()) is not None:
            self._ends_on = self._valuer(pool, study, options)
            assert isinstance(self._ends_on.policy, Valuer)
            with one_thread():
                policy.use_values(self._ends_on.policy.water_values())

    def train(self, pool: Pool, study: Path | None = None) -> SavedPolicy | None:
        """Make the policy ready to run, and give what it learned, if anything."""
        self.give_values(pool, study)
        policy = self.policy
        if self.trained or not (isinstance(policy, Trainable) and policy.needs_training()):
            return self.trained
        name = re.sub(r"(?<=[a-z])(?=[A-Z])", "-", type(policy).__name__).lower()
        identity = (name, policy.options(), case_fingerprint(self.case), *policy.span())
        # A study keeps its own copy, so that it resumes with the very same cuts.
        own_copy = study / f"{digest(identity)}.json" if study else None
        saved = self.spec.saved or (own_copy and _read(own_copy, identity)) or self._cached(policy, identity, pool)
        if own_copy and not own_copy.exists():
            own_copy.parent.mkdir(exist_ok=True)
            saved.write(own_copy)
        try:
            with one_thread():
                policy.adopt(unpacked(saved.learned))
        except (ValueError, KeyError, TypeError, IndexError) as error:
            raise InputError(f"{self.label}: is damaged ({error}). Make it again with hydroroll train.") from None
        if self.spec.saved and saved.learned.get("span", []) < policy.span():
            advice = "Make it again with hydroroll train and --years"
            log.warning("%s: was not trained on all the changes that these runs meet. %s.", self.label, advice)
        if not (summary := saved.learned["summary"])["converged"]:
            advice = "Raise iterations, or see with audit what it loses"
            log.warning("%s: training stopped early: %s. %s.", self.label, summary["stopped"], advice)
        self.trained = saved
        return saved

    def _cached(self, policy: Trainable, identity: tuple[Any, ...], pool: Pool) -> SavedPolicy:
        path = cache_folder() / f"{digest([identity, _code(type(policy)), self.case.to_data().get('profiles')])}.json"
        with _turn(path, self.label):
            if saved := _read(path, identity):
                return saved
            with progress_report(f"training {self.label}", pool.progress) as report, one_thread():
                workers = TrainingWorkers(pool, self.label, path.with_suffix(".round"), report)
                try:
                    learned = packed(policy.train(workers)) | {"span": policy.span()}
                except (RunError, OSError):
                    raise
                except Exception as error:
                    raise RunError(f"policy '{self.label}' failed in training: {error}") from error
            learned |= {"case_signature": case_signature(self.case), "step": self.case.step}
            if self._ends_on and self._ends_on.trained:  # so that its file needs no other
                learned["water_values"] = self._ends_on.trained.learned
            saved = SavedPolicy(identity[0], identity[1], self.case.name, identity[2], learned)
            try:
                saved.write(path)
            except OSError as error:
                log.warning("%s: the trained policy is not cached (%s).", path.parent, error.strerror)
            workers.forget()
            return saved


def prepare_all(specs: Sequence[PolicySpec], case: Case, months: int | None = None) -> list[PreparedPolicy]:
    """Prepares the policies for runs of so many `months`."""
    setting, valuers = Setting.of(case, months), dict[str, PreparedPolicy]()
    prepared = [PreparedPolicy(spec, case, setting, valuers) for spec in specs]
    planners = (each.policy for each in prepared if isinstance(each.policy, Planner))
    for warning in dict.fromkeys(warning for planner in planners for warning in planner.warnings()):
        log.warning("%s: %s", case.name, warning)
    return prepared


@contextmanager
def _turn(path: Path, label: str) -> Iterator[None]:
    """Spares two commands the same training. Writes are atomic, so nothing else depends on the lock."""
    with ExitStack() as stack:
        with suppress(OSError, Held):
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                stack.callback(take_lock(path.with_suffix(".lock")).release)
            except Held:
                log.warning("%s: waiting for another command that is training it.", label)
                stack.callback(take_lock(path.with_suffix(".lock"), 3600).release)
        yield


def _read(path: Path, identity: tuple[Any, ...]) -> SavedPolicy | None:
    if not os.path.isfile(path):
        return None
    try:
        saved = SavedPolicy.read(path)
        if (saved.name, saved.options, saved.case_fingerprint, *saved.learned.get("span", [])) == identity:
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


class TrainingWorkers:
    def __init__(self, pool: Pool, label: str, checkpoint: Path, report: Callable[[float, str], None]) -> None:
        self._pool, self._label, self._checkpoint = pool, label, checkpoint
        self._report = report
        self._stretch: tuple[float, str, float] | None = None  # of the whole training, that the next calls cover

    def __call__(self, calls: Sequence[Callable[[], Any]]) -> list[Any]:
        stretch, self._stretch, results = self._stretch, None, {}
        for call, result in self._pool.finished(calls):
            results[id(call)] = result
            if stretch:
                start, note, end = stretch
                self._report(start + (end - start) * len(results) / len(calls), note)
        return [results[id(call)] for call in calls]

    def report(self, share: float, note: str, then: float | None = None) -> None:
        self._report(share, note)
        self._stretch = None if then is None else (share, note, then)

    def remember(self, state: dict[str, Any]) -> None:
        content = json.dumps(packed(state)).encode()
        with suppress(OSError):  # the training itself needs no disk
            write_whole(self._checkpoint, digest(content).encode() + b"\n" + content)

    def recall(self) -> dict[str, Any] | None:
        try:
            checksum, _, content = self._checkpoint.read_bytes().partition(b"\n")
        except OSError:
            return None
        if checksum != digest(content).encode():
            log.warning("%s: is damaged, so %s is trained from the start.", self._checkpoint, self._label)
            return None
        log.warning("%s: going on from the last round of a training that was stopped.", self._label)
        state: dict[str, Any] = unpacked(json.loads(content))
        return state

    def forget(self) -> None:
        with suppress(OSError):
            self._checkpoint.unlink()
