"""Compiles a function with Numba on first use, and keeps the result on disk where it can.

Compiled code allocates nothing: Python makes every array and passes it in. That spares it reference counting,
which would take most of the time of a small solve. There is no fast math, so the bits are those of the source.
"""

import hashlib
import logging
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

from scenarios.cache import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

_FOLDER = Path(__file__).parent
_SOURCES = ("active_set", "check", "compiled", "data", "kkt", "pivoting", "sparse_lu")
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def compiled(function: Function) -> Function:
    """Compiles a function that Python calls."""
    dispatcher = numba.njit(function, nogil=True, **_OPTIONS)
    dispatcher._cache = _DiskCache(function)
    return cast(Function, dispatcher)


def inner(function: Function) -> Function:
    """Compiles a function that only compiled code calls."""
    return cast(Function, numba.njit(function, no_cpython_wrapper=True, forceinline=False, **_OPTIONS))


def inlined(function: Function) -> Function:
    """Compiles like `inner` a function so short that passing its arguments would cost more than its work."""
    return cast(Function, numba.njit(function, no_cpython_wrapper=True, forceinline=True, **_OPTIONS))


class _DiskCache:
    """Numba's own cache, except that no fault of the disk is worse than compiling anew."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self.cache_path = None

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        try:
            return self._on_disk().load_overload(signature, context)
        except Exception:  # a damaged file can raise nearly anything
            self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            self._on_disk().save_overload(signature, result)
        except Exception:
            _warn_once()

    def flush(self) -> None:
        with suppress(Exception):
            self._on_disk().flush()

    def _on_disk(self) -> Any:
        """Beside the source, or in our cache folder where the install is read-only."""
        given = numba.config.CACHE_DIR
        if not given and not _is_writable(_FOLDER / "__pycache__"):
            numba.config.CACHE_DIR = str(cache_folder() / "compiled")
        try:
            return _KeyedBySources(self._function)
        finally:
            numba.config.CACHE_DIR = given


class _KeyedBySources(FunctionCache):  # type: ignore[misc]
    """Numba notices a change only in a function's own file, and ours call each other across files."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return super()._index_key(signature, codegen), _sources_digest()


@cache
def _sources_digest() -> str:
    return hashlib.sha256(b"".join((_FOLDER / f"{name}.py").read_bytes() for name in _SOURCES)).hexdigest()


def _is_writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(exist_ok=True)
    return folder.is_dir() and os.access(folder, os.W_OK)


@cache
def _warn_once() -> None:
    logging.getLogger("hydroroll").warning(
        "the compiled solver cannot be kept, so each command compiles it anew. "
        "Set HYDROROLL_CACHE to a folder that you can write to."
    )
