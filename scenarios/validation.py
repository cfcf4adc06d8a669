"""Collects every problem of a file, each with its place in words."""

import inspect
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from scenarios.errors import InputError, suggest

Place = tuple[str | int, ...]
Remark = tuple[str, str]  # a key, and something that is said about it
Model = TypeVar("Model", bound=BaseModel)

_MOST_ALIKE = 3
_REMEDIES = {
    "model_type": "must be a table. Write it as { key = value }",
    "dict_type": "must be a table. Write it as { name = value }",
    "list_type": "must be a list. Write it in [ ], or head each table with double brackets",
    "tuple_type": "must be a pair. Write it as [first, second]",
    "string_type": "must be text. Put it in quotes",
}


def key(meaning: str, default: Any = ..., **more: Any) -> Any:
    """A key of a table. Its meaning is shown by `help()`, by the JSON Schema and by the command's help."""
    return Field(default, description=meaning, **more)


class Table(BaseModel):
    """A table of a file that users write."""

    model_config = ConfigDict(extra="forbid", frozen=True, populate_by_name=True, defer_build=True)

    @classmethod
    def __pydantic_init_subclass__(cls, **more: Any) -> None:
        """Let `help()` list the keys after the class's own description."""
        lines = [
            textwrap.fill(f"{name}: {field.description}", 110, initial_indent=" " * 4, subsequent_indent=" " * 8)
            for name, field in cls.model_fields.items()
            if field.description
        ]
        cls.__doc__ = "\n".join([inspect.cleandoc(cls.__doc__ or ""), "", "Keys:", *lines])


class Problems:
    def __init__(self, source: object, data: Any) -> None:
        self.source = source
        self.data = data
        self.found: list[str] = []
        self.warnings: list[Remark] = []
        self.origins: dict[Place, str] = {}  # where in another file the value at a place came from
        self._places: list[Place] = []
        self._alike: dict[str, list[int]] = {}  # by message: where in `found` it stands

    def add(self, place: Place, message: str) -> None:
        self._places.append(place)
        self._alike.setdefault(message, []).append(len(self.found))
        origins = (self.origins.get(place[:length]) for length in range(len(place), 0, -1))
        self.found.append(f"{next(filter(None, origins), self.source)}: {self.describe(place)}: {message}")

    def warn(self, place: Place | str, message: str) -> None:
        remark = place if isinstance(place, str) else self.describe(place), message
        self.warnings += [remark] * (remark not in self.warnings)

    def touches(self, *place: str | int) -> bool:
        """Whether this place, or one inside or around it, already has a problem."""
        return any(known[: len(place)] == place[: len(known)] for known in self._places)

    def unknown(self, place: Place, what: str, name: object, known: Sequence[str]) -> None:
        self.add(place, f"there is no {what} '{name}'. {suggest(name, known)}")

    def validate(self, model: type[Model]) -> Model | None:
        try:
            return model.model_validate(self.data)
        except ValidationError as error:
            for item in error.errors():
                if item["loc"] not in self._places:
                    self.add(item["loc"], _message(model, dict(item)))
        return None

    def raise_any(self) -> None:
        """One cause gives one error: a message that stands at many places is told of the first."""
        lines = dict(enumerate(self.found))
        for first, *others in (places for places in self._alike.values() if len(places) > _MOST_ALIKE):
            for at in others:
                del lines[at]
            lines[first] += f" The same holds in {len(others):,} more places."
        if lines:
            raise InputError(*lines.values())

    def describe(self, place: Place) -> str:
        words, node = [], self.data
        for part in place:
            try:
                node = node[part]
            except (KeyError, IndexError, TypeError):
                node = None
            if isinstance(part, int):
                name = node.get("name") if isinstance(node, dict) else None
                words.append(f".{name}" if isinstance(name, str) and name.strip() else f"[{part + 1}]")
            else:
                words.append(f".{part}")
        return "".join(words).lstrip(".") or "top level"


def _message(model: type[BaseModel], error: dict[str, Any]) -> str:
    kind, place = error["type"], error["loc"]
    if kind == "extra_forbidden":
        return f"unknown key. {suggest(place[-1], _keys_at(model, place[:-1]))}"
    if kind == "missing":
        return "is missing. Add it."
    if kind == "value_error":
        return f"{error['ctx']['error']}."
    if kind == "model_type" and str(place[-1:]).endswith("cost',)"):
        return "must be a cost. Write it as { linear = a, quadratic = b }."
    if kind in _REMEDIES:
        return f"{_REMEDIES[kind]}."
    return f"{error['input']!r:.60} does not fit. {error['msg'].replace('Input should', 'It should')}."


def _keys_at(model: type[BaseModel], place: Place) -> list[str]:
    for part in place:
        if part in model.model_fields:
            model = next(_models_in(model.model_fields[str(part)].annotation), model)
    return [field.alias or name for name, field in model.model_fields.items()]


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from _models_in(inner)
