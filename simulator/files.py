"""How everything is stored: digests, all-or-nothing writes, locks between commands, and arrays inside JSON.

A lock tells a file that another command holds from one that cannot be locked. Arrays go into JSON as their exact
bytes, as decimal numbers would take more room and time.
"""

import base64
import errno
import hashlib
import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from filelock import BaseFileLock, FileLock, Timeout

UNFINISHED = ".unfinished-"  # readers of a folder skip names that start with a dot
_TYPES = {"float64": "<f8", "int64": "<i8"}


def digest(data: Any) -> str:
    """Returns a digest of bytes, or of plain data."""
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


class Held(Exception):
    """Another command has the lock."""


def take_lock(path: Path, seconds: float = 0) -> BaseFileLock:
    """Raises OSError where there is no permission, or the disk has no locks."""
    _require_lockable(path)
    lock = FileLock(path)
    try:
        lock.acquire(timeout=seconds)
    except Timeout:
        raise Held from None
    return lock


def _require_lockable(path: Path) -> None:
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        if os.name == "posix":
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno not in (errno.EAGAIN, errno.EWOULDBLOCK):
            raise
    finally:
        os.close(descriptor)


def packed(data: Any) -> Any:
    """Plain data, with each array as { "shape": [...], "float64" or "int64": base64 of its little-endian values }."""
    if isinstance(data, np.ndarray):
        name = "float64" if data.dtype.kind == "f" else "int64"
        return {"shape": list(data.shape), name: base64.b64encode(data.astype(_TYPES[name]).tobytes()).decode()}
    if isinstance(data, dict):
        return {key: packed(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [packed(value) for value in data]
    return data.item() if isinstance(data, np.generic) else data


def unpacked(data: Any) -> Any:
    if isinstance(data, dict):
        for name, kind in _TYPES.items():
            if data.keys() == {"shape", name}:
                return np.frombuffer(base64.b64decode(data[name]), kind).reshape(data["shape"]).astype(name)
        return {key: unpacked(value) for key, value in data.items()}
    return [unpacked(value) for value in data] if isinstance(data, list) else data
