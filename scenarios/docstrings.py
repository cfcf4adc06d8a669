"""Lets functions share the description of an argument, and the command line read it from their docstrings."""

import inspect
import re
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

Described = TypeVar("Described", bound=Callable[..., Any])
_SECTION = re.compile(r"^Args:\n((?: {4}.*\n?)*)", re.MULTILINE)
_WIDTH = 110


def summary_of(described: Any) -> str:
    """The docstring, up to its arguments."""
    return (inspect.getdoc(described) or "").partition("\nArgs:")[0].partition("\nReturns:")[0].strip()


def arguments_of(described: Any) -> dict[str, str]:
    section = _SECTION.search(inspect.getdoc(described) or "")
    entries = re.split(r"^ {4}(\w+): ", section[1] if section else "", flags=re.MULTILINE)[1:]
    return {name: " ".join(text.split()) for name, text in zip(entries[::2], entries[1::2], strict=True)}


def with_arguments(shared: Mapping[str, str]) -> Callable[[Described], Described]:
    """Fills in the docstring's Args from `shared`, for each argument that it does not describe itself."""

    def describe(described: Described) -> Described:
        meanings = {**shared, **arguments_of(described)}
        names = [name for name in inspect.signature(described).parameters if name in meanings]
        lines = [
            textwrap.fill(f"{name}: {meanings[name]}", _WIDTH, initial_indent=" " * 4, subsequent_indent=" " * 8)
            for name in names
        ]
        returns = "".join((inspect.getdoc(described) or "").partition("\nReturns:")[1:])
        described.__doc__ = "\n".join([summary_of(described), "", "Args:", *lines, returns]).rstrip()
        return described

    return describe
