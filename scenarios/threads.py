"""Threads inside BLAS only slow small problems, and their number changes the last bits of a result."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  # it must be loaded to be found

    return ThreadpoolController()


_turn, _users, _limit = threading.Lock(), [0], list[Any]()


@contextmanager
def one_thread() -> Iterator[None]:
    """The limit is the whole process's, so it is lifted only when the last thread is done."""
    with _turn:
        if not _users[0]:
            _limit[:] = [_blas().limit(limits=1)]
        _users[0] += 1
    try:
        yield
    finally:
        with _turn:
            _users[0] -= 1
            if not _users[0]:
                _limit[0].restore_original_limits()
