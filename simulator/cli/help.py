"""Gives each command the help that its function has in Python."""

import re
from typing import Any

import simulator
from scenarios.docstrings import arguments_of, summary_of
from scenarios.records.cells.reading import Reading
from scenarios.records.gauges.record import read_record

_ARGUMENT_OF = {"site": "sites", "file": "path"}  # where an option is named otherwise
# Newer Click drops the help that Typer 0.16 gives an argument, so no argument has its own.
_FOLDERS = {"new": "Where to write it."} | dict.fromkeys(("export", "report"), "A folder that --out made.")
_ONLY_IN_PYTHON = re.compile(r" In Python .*")


def describe(name: str, command: Any) -> None:
    """It imports the function, which is slow, so it is done only when help is asked for."""
    if name == "record":
        meanings = arguments_of(read_record) | {key: f.description or "" for key, f in Reading.model_fields.items()}
    elif name in simulator.__all__:
        meanings = arguments_of(function := getattr(simulator, name))
        command.help = "\n\n".join(filter(None, [_with_flags(summary_of(function)), command.help]))
    else:
        meanings = {"folder": _FOLDERS.get(name, "")}
    for parameter in command.params:
        meaning = _ONLY_IN_PYTHON.sub("", meanings.get(_ARGUMENT_OF.get(parameter.name, parameter.name), ""))
        parameter.help = f"{_with_flags(meaning)} {parameter.help or ''}".strip()


def _with_flags(text: str) -> str:
    return re.sub(r"`(\w+)`", lambda found: "--" + found[1].replace("_", "-"), text)
