"""The `hydroroll` command: exit status 0, 2 for bad input, and 1 for anything else."""

import io
import logging
import signal
import sys
from collections.abc import Sequence
from functools import wraps
from importlib.metadata import version
from typing import Annotated, Any

import typer

import simulator
from scenarios.errors import InputError
from simulator.cli import files, streams
from simulator.cli.commands import command_for
from simulator.cli.help import describe
from simulator.cli.streams import only_results_on_stdout
from simulator.errors import RunError, log

_HELP = ["-h", "--help"]
_RESUME = "The same command goes on with any training, and with --out also keeps the finished batches."
_NO_SPACE = "Free some space, or check the folder."
_COMMANDS = {
    "Run policies": ["compare", "backtest", "simulate", "stress", "sweep", "tune"],
    "Plan and verify": ["outlook", "plan", "values", "train", "audit", "reproduce"],
    "Cases, records and studies": ["new", "check", "schema", "record", "export", "report"],
}


def _print_version(asked: bool) -> None:
    if asked:
        print(f"hydroroll {version('hydroroll')}")
        raise typer.Exit


def _root(
    _: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Simulate and compare planning policies for hydro-thermal systems with annual water quotas.

    Start with: hydroroll compare
    """


def _reporting_failure(command: Any) -> Any:
    @wraps(command)
    def run(**arguments: Any) -> None:
        try:
            with only_results_on_stdout(streams.owns_process) as streams.results:
                command(**arguments)
            return
        except InputError as error:
            status, messages = 2, list(error.problems)
        except RunError as error:
            status, messages = 1, [str(error)]
        except KeyboardInterrupt:
            status, messages = 1, [f"interrupted. {_RESUME}"]
        except BrokenPipeError:  # the reader has seen enough, as `head` does
            status, messages = 0, []
        except OSError as error:
            place = error.filename or arguments.get("out") or "output"
            status, messages = 1, [f"{place}: {error.strerror or error}. {_NO_SPACE} {_RESUME}"]
        for message in messages:
            print(f"error: {message}", file=sys.stderr)
        raise typer.Exit(status)

    return run


def application(words: Sequence[str] = ()) -> typer.Typer:
    """Returns the commands. Each is slow to import, so where the `words` name one, the others are left out."""
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback(context_settings={"help_option_names": _HELP})(_root)
    panels = {name: panel for panel, names in _COMMANDS.items() for name in names}
    first = words[0] if words else ""
    for name in [first] if first in panels else ["schema"] if first == "--version" else panels:
        command = command_for(name) if name in simulator.__all__ else getattr(files, name)
        app.command(name, rich_help_panel=panels[name])(_reporting_failure(command))
    return app


def _without_flag_values(command: Any) -> Any:
    """Help would show <bool> beside each flag, as if it took a value."""
    for parameter in command.get_params(typer.Context(command, help_option_names=_HELP)):
        if getattr(parameter, "is_flag", False):
            parameter.metavar = " "
    for subcommand in getattr(command, "commands", {}).values():
        _without_flag_values(subcommand)
    return command


def _root_command(words: Sequence[str]) -> Any:
    root = _without_flag_values(typer.main.get_command(application(words)))
    if not words or set(words) & set(_HELP):
        for name in root.commands:
            describe(name, root.commands[name])
    return root


def main(arguments: Sequence[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    handler, level = logging.StreamHandler(sys.stderr), log.level
    log.addHandler(handler)
    # A batch system's polite kill is handled like Ctrl-C.
    streams.owns_process = arguments is None
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        _root_command(sys.argv[1:] if arguments is None else arguments)(arguments, prog_name="hydroroll")
    finally:
        signal.signal(signal.SIGTERM, previous)
        log.removeHandler(handler)
        log.setLevel(level)
