"""A trained policy as a file: plain, versioned JSON that says which case it belongs to."""

import hashlib
import json
import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.case.schema import Case
from scenarios.errors import InputError
from scenarios.files import decode, read_bytes
from simulator.files import digest, write_whole

POLICY_FORMAT = 3
_KIND = "hydroroll trained policy"
_MAX_BYTES = 1_000_000_000
_SUMS, _ROUNDING = 4, 1e-9  # A signature has so many sums, which may differ by so much.


def case_fingerprint(case: Case) -> str:
    return digest(_what_training_knows(case))


def case_signature(case: Case) -> dict[str, Any]:
    """Returns a fingerprint that rounding does not change: a digest of all but the numbers, and a few sums of those.

    Each sum gives every number a weight of its own. They are taken on a scale that is logarithmic far from zero, so a
    change of a millionth in any one number shows, however large the others are.
    """
    numbers: list[float] = []
    shape = digest(_with_floats(_what_training_knows(case), numbers.append))
    weights = (
        np.frombuffer(hashlib.shake_256(b"").digest(_SUMS * len(numbers)), np.int8).reshape(-1, _SUMS) / 64 + 1 / 128
    )
    return {"shape": shape, "sums": [math.fsum(own * np.arcsinh(1e3 * np.array(numbers))) for own in weights.T]}


def _with_floats(data: Any, change: Callable[[float], Any]) -> Any:
    if isinstance(data, dict):
        return {key: _with_floats(data[key], change) for key in sorted(data)}
    if isinstance(data, list):
        return [_with_floats(item, change) for item in data]
    return change(data) if isinstance(data, float) else data


def _as_rounded_earlier(data: Any, case: Case) -> Any:
    """Returns the data with the last bits that version 1.2 gave to values by load block."""
    if isinstance(data, list):
        return [_as_rounded_earlier(item, case) for item in data]
    if not isinstance(data, dict):
        return data
    if data.keys() == case.blocks.keys():
        return _with_floats(data, lambda number: case._earlier_rounding.get(number, number))
    return {key: _as_rounded_earlier(item, case) for key, item in data.items()}


def _what_training_knows(case: Case) -> dict[str, Any]:
    """Labels and rules do not count, nor does the truth where a separate belief hides it.

    Nor do the hours within a step, as earlier versions' files could not know them.
    """
    data = case.to_data()
    converts = any(item.evaporation and item.evaporation.depth for item in case.reservoirs)
    rules = data.get("rules", {})
    if law := [
        each for each in (*rules.get("restrictions", ()), *rules.get("releases", {}).values()) if each.get("binding")
    ]:
        data["law"] = law
    for key in (
        "format",
        "name",
        "rules",
        "groups",
        "profiles",
        *["units"] * (not converts),
        *["inflows"] * bool(case.belief),
    ):
        data.pop(key, None)
    for item in data.get("reservoirs", ()):
        if "level_prices" not in item:  # A level with a price steers the plans.
            item.pop("levels", None)
    for item in data.get("quotas", ()):
        item.pop("unit", None)
    data.get("inflows", {}).pop("trend", None)
    for table in (data.get("record", {}), *data.get("inflows", {}).get("traces", {}).values()):
        table.pop("filled", None)
    return data


@dataclass(frozen=True)
class SavedPolicy:
    name: str
    options: dict[str, Any]
    case_name: str
    case_fingerprint: str
    learned: dict[str, Any]

    @cached_property
    def checksum(self) -> str:
        return digest(vars(self) | {"checksum": None})

    def was_trained_on(self, case: Case) -> bool:
        """Tells whether the case has the values that training knew, apart from rounding."""
        if self.case_fingerprint == case_fingerprint(case):
            return True
        if then := self.learned.get("case_signature"):
            now = case_signature(case)
            return then["shape"] == now["shape"] and np.allclose(then["sums"], now["sums"], rtol=0, atol=_ROUNDING)
        # Files without a signature know only exact bits. One release rounded a load block's power in another way.
        return self.case_fingerprint == digest(_as_rounded_earlier(_what_training_knows(case), case))

    def write(self, path: Path) -> None:
        policy = {field.name: getattr(self, field.name) for field in fields(self)}
        content = {"kind": _KIND, "format": POLICY_FORMAT, "checksum": self.checksum, "policy": policy}
        write_whole(path, json.dumps(content).encode())

    @staticmethod
    def is_one(path: Path) -> bool:
        """Whether a file was written as a trained policy, whatever has become of it since."""
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return _KIND.encode() in file.read(100)

    @classmethod
    def read(cls, path: Path) -> "SavedPolicy":
        remedy = "Make it again with hydroroll train."
        text, _ = decode(read_bytes(path, _MAX_BYTES), path)
        try:
            content = json.loads(text)
            if content["kind"] != _KIND:
                raise ValueError
            version = content["format"]
            saved = cls(**content["policy"]) if version in range(1, POLICY_FORMAT + 1) else None
        except (ValueError, KeyError, TypeError, RecursionError):
            raise InputError(f"{path}: is damaged, or is not a trained policy. {remedy}") from None
        if saved is None:
            raise InputError(
                f"{path}: has format {version}, and this version reads up to {POLICY_FORMAT}. Upgrade hydroroll."
            )
        if saved.checksum != content.get("checksum"):
            raise InputError(f"{path}: is damaged: its checksum does not match. {remedy}")
        return saved
