"""Compiles a function on first use, and keeps the result on disk where it can."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Without fast math, so that the bits are those of the source as written."""
    try:
        return cast(Function, numba.njit(function, cache=True, nogil=True, error_model="numpy"))
    except RuntimeError:  # there is no folder to write to
        return cast(Function, numba.njit(function, nogil=True, error_model="numpy"))


def in_place(function: Function) -> Function:
    """For one that makes no arrays and is called only by compiled code. It is spared reference counts and wrappers."""
    return cast(
        Function, numba.njit(function, error_model="numpy", _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
    )


def inner(function: Function) -> Function:
    """For one that is called only by compiled code."""
    return cast(Function, numba.njit(function, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True))
