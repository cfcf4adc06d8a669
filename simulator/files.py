"""Digests and all-or-nothing writes, for everything that is stored."""

import hashlib
import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

UNFINISHED = ".unfinished-"  # readers of a folder skip names that start with a dot


def digest(data: Any) -> str:
    """Of bytes, or of plain data."""
    if not isinstance(data, bytes):
        data = json.dumps(data, sort_keys=True, separators=(",", ":")).encode()
    return hashlib.sha256(data).hexdigest()[:24]


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:24]


@contextmanager
def scratch_file(folder: Path) -> Iterator[Path]:
    """A name to write under; whatever still has it afterwards is removed."""
    path = folder / f"{UNFINISHED}{uuid.uuid4().hex}"
    try:
        yield path
    finally:
        path.unlink(missing_ok=True)


def commit(scratch: Path, path: Path) -> None:
    with scratch.open("r+b") as file:
        os.fsync(file.fileno())
    scratch.replace(path)


def write_whole(path: Path, data: bytes) -> None:
    """After any crash, `path` holds its old content or all of the new."""
    with scratch_file(path.parent) as scratch:
        scratch.write_bytes(data)
        commit(scratch, path)
