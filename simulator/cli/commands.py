"""The commands that stand for a function of `simulator`, from whose signature each takes its options.

A handler here says what the command line adds: further flags, defaults of its own, and how the result is printed.
"""

import inspect
import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import simulator
from scenarios.spreadsheet import csv_text
from simulator.cli import streams
from simulator.cli.options import ONLY_IN_PYTHON, SEARCHING, TYPED, Details, Excel, Json
from simulator.cli.streams import show, start_csv
from simulator.errors import log

Call = partial[Any]  # the function, with the arguments that were typed
_DEFAULTS: dict[str, Any] = {"simulate.policies": ["nsddp"], "train.save": Path("policy.json")}  # Python asks for them.


def _plain(call: Call, as_json: Json = False) -> None:
    show(call(), as_json, call.keywords.get("out"))


def _with_details(call: Call, details: Details = False, as_json: Json = False) -> None:
    show(call(), as_json, call.keywords.get("out"), details)


def _check(call: Call, as_json: Json = False) -> None:
    log.setLevel(logging.INFO)  # Here, how the record was read is part of the answer.
    _plain(call, as_json)


def _stress(
    call: Call,
    search: Annotated[bool, Option("--search", rich_help_panel=SEARCHING)] = False,
    regret: Annotated[
        bool,
        Option("--regret", help="Search for the most regret against foresight instead.", rich_help_panel=SEARCHING),
    ] = False,
    as_json: Json = False,
) -> None:
    goal = "regret" if regret else "cost" if search else None
    suite, folder = call.keywords.get("suite") or None, call.keywords.get("out", Path())
    _plain(partial(call, search=goal, suite=suite, paths_to=folder), as_json)


def _values(
    call: Call,
    as_csv: Annotated[bool, Option("--csv", help="Print a row for each element, month and level.")] = False,
    excel: Excel = False,
    as_json: Json = False,
) -> None:
    if not (as_csv or excel) or call.keywords.get("as_rules") or call.keywords.get("zones"):
        _plain(call, as_json)
        return
    tables = call().tables
    start_csv(excel)
    print(
        "kind,name,month",
        *["period"] * ("period" in tables["water"]),
        "share,amount,value",
        sep=",",
        file=streams.results,
    )
    for kind, table in (("reservoir", "water"), ("quota", "quota")):
        for name, *figures in tables[table].itertuples(index=False):
            print(kind, csv_text(name), *(f"{figure:.10g}" for figure in figures), sep=",", file=streams.results)


_HANDLERS: dict[str, Callable[..., None]] = {"check": _check, "stress": _stress, "values": _values}
_HANDLERS |= dict.fromkeys(("compare", "backtest", "outlook", "plan"), _with_details)


def command_for(name: str) -> Callable[..., None]:
    """Returns a function whose signature Typer can read. It imports the command's own function, which is slow."""
    function, handler = getattr(simulator, name), _HANDLERS.get(name, _plain)
    taken, (_, *own) = inspect.signature(function).parameters, inspect.signature(handler).parameters.values()
    handled = [parameter.name for parameter in own]
    typed = {key: TYPED.get(f"{name}.{key}") or TYPED[key] for key in taken if key not in (*ONLY_IN_PYTHON, *handled)}
    fixed = {key: value for key, value in {"progress": True, "keep_ledger": False}.items() if key in taken}

    def run(**arguments: Any) -> None:
        given = {key: each.parse(arguments[key]) for key, each in typed.items() if arguments[key] not in (None, [])}
        handler(partial(function, **given, **fixed), **{key: arguments[key] for key in handled})

    def option(key: str) -> inspect.Parameter:
        default = _DEFAULTS.get(f"{name}.{key}", taken[key].default)
        return taken[key].replace(annotation=typed[key].annotation(key), default=None if default == () else default)

    parameters = [each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in (*map(option, typed), *own)]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run
