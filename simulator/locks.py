"""Locks between commands, which tell a file that another holds from one that cannot be locked at all."""

import errno
import os
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout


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
