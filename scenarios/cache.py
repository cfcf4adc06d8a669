"""What is costly to build is kept in memory, up to a limit, or in a folder that can be deleted at any time."""

import os
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, Generic, TypeVar

from platformdirs import user_cache_path

Value = TypeVar("Value")


class Cache(Generic[Value]):
    """A copy starts empty, so that it travels lightly and each worker builds solvers of its own."""

    def __init__(self, capacity: int = 100) -> None:
        self._capacity = capacity
        self._values: dict[Hashable, Value] = {}

    def get(self, key: Hashable, build: Callable[[], Value]) -> Value:
        """The entry that has gone unused for longest makes room."""
        value = self._values.pop(key, None)
        self._values[key] = value = build() if value is None else value
        if len(self._values) > self._capacity:
            self._values.pop(next(iter(self._values)), None)
        return value

    def __reduce__(self) -> tuple[Any, ...]:
        return Cache, (self._capacity,)


def cache_folder() -> Path:
    return Path(os.environ.get("HYDROROLL_CACHE") or user_cache_path("hydroroll"))
