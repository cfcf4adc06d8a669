"""A trained policy as a file: plain, versioned JSON that says which case it belongs to."""

import json
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any

from scenarios.case.schema import Case
from scenarios.errors import InputError
from scenarios.files import decode, read_bytes
from simulator.files import digest, write_whole

POLICY_FORMAT = 3
_KIND = "hydroroll trained policy"
_MAX_BYTES = 1_000_000_000


def case_fingerprint(case: Case) -> str:
    """Of all that training can know. Labels and rules don't count, nor the truth where a separate belief hides it."""
    data = case.to_data()
    converts = any(item.evaporation and item.evaporation.depth for item in case.reservoirs)
    for key in ("format", "name", "rules", *["units"] * (not converts), *["inflows"] * bool(case.belief)):
        data.pop(key, None)
    for item in data["reservoirs"]:
        item.pop("levels", None)
    data.get("inflows", {}).pop("trend", None)
    return digest(data)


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
