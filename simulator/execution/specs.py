"""From `nsddp:near=2`, `rules.py:Hedging` or a saved file to a policy."""

import copy
import inspect
import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

import cloudpickle
from pydantic import ValidationError

from scenarios.case.draft import repeated
from scenarios.case.read.overrides import parse_value
from scenarios.case.schema import Case
from scenarios.case.system.basin import Basin
from scenarios.errors import InputError, suggest
from scenarios.threads import one_thread
from simulator.errors import log
from simulator.execution.policy_file import SavedPolicy
from simulator.execution.user_files import load_class
from simulator.files import digest
from simulator.run.contract import Policy, Setting
from simulator.shadowing import require_ours

OPTION = "policy."  # before an option's name, among the keys of a sweep or a search
VALUER = "long-run"  # the policy whose training gives the water values
# In amounts decided each month. Training nsddp takes some 3 CPU minutes at 150, and hours at 1,000.
_LARGEST_FOR_A_WINDOW = 600

PolicyLike = str | Policy
PolicyList = PolicyLike | Sequence[PolicyLike] | Mapping[str, PolicyLike]


@dataclass(frozen=True)
class PolicySpec:
    """A policy as the user gave it, before it meets a case."""

    label: str
    policy: Policy
    fingerprint: str
    name: str = ""  # the spec without its options; empty for an object
    options: dict[str, Any] = field(default_factory=dict)
    saved: SavedPolicy | None = None
    own_code: bool = False

    @property
    def text(self) -> str:
        options = ",".join(f"{key}={spell_option(value)}" for key, value in self.options.items())
        return f"{self.name}:{options}" if options else self.name or self.label

    def accepts(self, option: str) -> bool:
        return bool(self.name) and self.saved is None and option in _option_names(type(self.policy))

    def takes_whole_numbers(self, option: str) -> bool:
        parameter = _option_names(type(self.policy))[option]
        kind = str(parameter.annotation)
        return "float" not in kind and ("int" in kind if parameter.annotation is not parameter.empty else False)

    def with_options(self, options: Mapping[str, Any]) -> "PolicySpec":
        merged = self.options | dict(options)
        return replace(self, options=merged, policy=_construct(self.label, type(self.policy), merged))

    @one_thread()
    def prepare(self, setting: Setting) -> Policy:
        try:
            policy = copy.deepcopy(self.policy)
            policy.prepare(setting)
        except Exception as error:
            raise _blame(self.label, error, "prepare") from error
        return policy


@cache
def installed() -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group="hydroroll.policies")}


def _load(name: str) -> Any:
    require_ours(installed()[name].module.partition(".")[0])
    return installed()[name].load()


def specs_or_default(policies: PolicyList | None, default: Sequence[str], case: Case) -> list[PolicySpec]:
    if policies is None:
        policies = [*default]
        if case.water_values == "computed":
            policies.insert(policies.index("nsddp"), VALUER)
            if Basin(case).decision_size > _LARGEST_FOR_A_WINDOW:
                policies.remove("nsddp")
                log.warning("%s: nsddp is left out, as it would train for hours. --policy nsddp runs it.", case.name)
    return parse_specs(policies)


def parse_specs(policies: PolicyList) -> list[PolicySpec]:
    """Every problem with any of them is reported at once."""
    listed = [policies] if isinstance(policies, str | Policy) else policies
    labelled = listed.items() if isinstance(listed, Mapping) else [(None, policy) for policy in listed]
    found: list[PolicySpec] = []
    problems: list[str] = []
    for label, policy in labelled:
        try:
            made = parse_spec(policy)
            found.append(replace(made, label=label) if label else made)
        except InputError as error:
            problems += error.problems
    for label in repeated([made.label for made in found]):
        problems.append(f"policy '{label}' is given twice. Remove one, or give each a label of its own.")
    if problems or not found:
        raise InputError(*problems or ["no policy is given. Name at least one."])
    return found


def parse_spec(policy: PolicyLike) -> PolicySpec:
    if isinstance(policy, Policy):
        return PolicySpec(type(policy).__name__, policy, _object_fingerprint(policy))
    spec = str(policy)
    name, _, rest = spec.partition(":")
    if name in installed():
        options = _parse_options(spec, rest)
        policy = _construct(spec, _load(name), options)
        return PolicySpec(spec, policy, digest(spec.encode()), name, options)
    # A path may hold colons of its own, so take the longest start that is a file.
    for end in reversed([index for index, letter in enumerate(spec + ":") if letter == ":"]):
        if (path := Path(spec[:end])).is_file():
            return _from_file(spec, path, spec[end + 1 :])
    if Path(name).suffix or "/" in name:
        raise InputError(f"policy '{spec}': there is no file {name}. Check the name and the folder.")
    raise InputError(f"policy '{spec}': there is no policy '{name}'. {suggest(name, sorted(installed()))}")


def _from_file(spec: str, path: Path, rest: str) -> PolicySpec:
    if path.suffix == ".json" or (not rest and path.suffix != ".py"):
        if rest:
            raise InputError(f"policy '{spec}': a trained policy keeps its options. Remove ':{rest}'.")
        saved = SavedPolicy.read(path)
        if saved.name not in installed():
            raise InputError(f"{path}: needs the policy '{saved.name}'. Install the package that has it.")
        policy = _construct(spec, _load(saved.name), saved.options)
        return PolicySpec(spec, policy, saved.checksum, spec, saved=saved)
    class_name, _, rest = rest.partition(":")
    kind, source = load_class(path, class_name)
    options = _parse_options(spec, rest)
    fingerprint, name = digest([source, kind.__name__, rest]), f"{path}:{kind.__name__}"
    return PolicySpec(spec, _construct(spec, kind, options), fingerprint, name, options, own_code=True)


def _parse_options(spec: str, text: str) -> dict[str, Any]:
    options = {}
    for item in filter(None, map(str.strip, text.split(","))):
        key, equals, value = map(str.strip, item.partition("="))
        if key in options:
            raise InputError(f"policy '{spec}': option '{key}' is given twice. Remove one.")
        options[key] = parse_value(value.lower() if value in ("True", "False") else value) if equals else True
    return options


def spell_option(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def _option_names(kind: type) -> dict[str, inspect.Parameter]:
    return dict(inspect.signature(kind).parameters)


def _construct(spec: str, kind: Any, options: Mapping[str, Any]) -> Policy:
    if not (isinstance(kind, type) and issubclass(kind, Policy)):
        raise InputError(f"policy '{spec}': it is not a policy. Derive its class from hydroroll.Policy.")
    if inspect.isabstract(kind):
        raise InputError(f"policy '{spec}': {kind.__name__} lacks {', '.join(kind.__abstractmethods__)}. Add it.")
    known = _option_names(kind)
    if all(parameter.kind != parameter.VAR_KEYWORD for parameter in known.values()) and (
        unknown := [key for key in options if key not in known]
    ):
        raise InputError(*(f"policy '{spec}': unknown option '{key}'. {suggest(key, known)}" for key in unknown))
    try:
        return kind(**options)
    except Exception as error:
        raise _blame(spec, error, "its constructor") from error


def _blame(spec: str, error: Exception, where: str) -> InputError:
    if isinstance(error, ValidationError):
        return InputError(
            *(
                f"policy '{spec}': option {item['loc'][0]}={item['input']}: {item['msg'].replace('Input', 'it')}."
                for item in error.errors()
            )
        )
    if isinstance(error, InputError):
        return InputError(*(f"policy '{spec}': {problem}" for problem in error.problems))
    return InputError(f"policy '{spec}': {where} raised {type(error).__name__}: {error}")


def code_fingerprint(thing: Any) -> str:
    """Returns a digest of a class's or a callable's bytecode and simple values, which are the same in every process."""
    if isinstance(thing, partial):
        return digest([code_fingerprint(thing.func), repr(thing.args), repr(thing.keywords)])
    if not (isinstance(thing, type) or inspect.isfunction(thing)):
        return _object_fingerprint(getattr(thing, "__self__", thing))
    functions = vars(thing).values() if isinstance(thing, type) else [thing]
    parts = []
    for function in map(inspect.unwrap, filter(inspect.isfunction, functions)):
        code, enclosed = function.__code__, [cell.cell_contents for cell in function.__closure__ or ()]
        values = (*code.co_consts, *code.co_names, *(function.__defaults__ or ()), *enclosed)
        parts.append([code.co_code.hex(), [repr(value) for value in values if isinstance(value, int | float | str)]])
    return digest([thing.__qualname__, parts])


def _object_fingerprint(thing: object) -> str:
    state = getattr(thing, "__dict__", {})
    try:
        pickled = pickle.dumps(state)
    except Exception:
        try:
            pickled = cloudpickle.dumps(state)
        except Exception:
            pickled = repr(state).encode()
    return digest([code_fingerprint(type(thing)), digest(pickled)])


def options_and_overrides(values: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Splits the values of varied keys into a policy's options and overrides of the case."""
    options = {key.removeprefix(OPTION): value for key, value in values.items() if key.startswith(OPTION)}
    return options, {key: value for key, value in values.items() if not key.startswith(OPTION)}
