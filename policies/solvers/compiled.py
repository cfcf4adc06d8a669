"""Compiles a function with Numba on first use, and keeps the result on disk where it can.

Compiled code allocates nothing: Python makes every array and passes it in. That spares it reference counting,
which would take most of the time of a small solve. There is no fast math, so the bits are those of the source.
It sees its arrays as the views of views.py.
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
from numba.core import compiler
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from policies.solvers.views import views_of
from scenarios.cache import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

_FOLDER = Path(__file__).parent
_SOURCES = ("active_set", "check", "compiled", "data", "kkt", "marks", "nearest", "pivoting", "sparse_lu", "views")


def compiled(function: Function) -> Function:
    """Compiles a function that Python calls."""
    body = inner(function)

    def entry(*arguments: Any) -> Any:
        return body(*views_of(arguments))

    entry.__qualname__ = f"{function.__name__}_from_python"
    dispatcher = numba.njit(entry, nogil=True, error_model="numpy", _nrt=False, no_cfunc_wrapper=True)
    dispatcher._cache = _DiskCache(function)
    return cast(Function, dispatcher)


def inner(function: Function) -> Function:
    """Compiles a function that only compiled code calls."""
    return _as_part_of_its_callers(function, is_inlined=False)


def inlined(function: Function) -> Function:
    """Compiles like `inner` a function so short that passing its arguments would cost more than its work."""
    return _as_part_of_its_callers(function, is_inlined=True)


def _as_part_of_its_callers(function: Function, is_inlined: bool) -> Function:
    """Numba's own decorator would optimise the function again, and make machine code of it, at each level of calls."""

    @cache
    def translated(*given: Any) -> Any:
        context, flags = cpu_target.target_context, compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.error_model, flags.nrt, flags.forceinline = "numpy", False, is_inlined
        library = _Translation(context.codegen(), function.__name__)
        return compiler.compile_extra(cpu_target.typing_context, context, function, given, None, flags, {}, library)

    class CallType(AbstractTemplate):  # type: ignore[misc]
        key = staticmethod(function)

        def generic(self, given: Any, _: Any) -> Any:
            return translated(*map(numba.types.unliteral, given)).signature

    @lower_builtin(function, numba.types.VarArg(numba.types.Any))  # type: ignore[untyped-decorator]
    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = translated(*signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, values)

    infer_global(function, numba.types.Function(CallType))
    return function


class _Translation(JITCodeLibrary):  # type: ignore[misc]
    """A function in LLVM's language, which is left as it is until Python calls a function that includes it."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = str(self.codegen.target_data)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _DiskCache:
    """Numba's own cache, except that no fault of the disk is worse than compiling anew."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self.cache_path = None

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba's own first imports all that it can compile, which takes half a second and which ours never needs."""
        try:
            return self._on_disk()._load_overload(signature, context)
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
