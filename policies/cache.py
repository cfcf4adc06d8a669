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
        """The entry that has gone unused for longest makes room."""
        value = self._values[key] = self._values.pop(key) if key in self._values else build()
        if len(self._values) > _MOST_ENTRIES:
            del self._values[next(iter(self._values))]
        return value

    def __reduce__(self) -> tuple[Any, ...]:
        return Cache, ()
