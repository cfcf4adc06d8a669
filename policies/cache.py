"""Holds what is costly to build and cannot be pickled."""

from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")
_MOST_ENTRIES = 100


class Cache(Generic[Value]):
    """A copy starts empty, so each worker builds solvers of its own."""

    def __init__(self) -> None:
        self._values: dict[Hashable, Value] = {}

    def get(self, key: Hashable, build: Callable[[], Value]) -> Value:
        if key not in self._values:
            if len(self._values) >= _MOST_ENTRIES:
                self._values.clear()
            self._values[key] = build()
        return self._values[key]

    def __reduce__(self) -> tuple[Any, ...]:
        return Cache, ()
