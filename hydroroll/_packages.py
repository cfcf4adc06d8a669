"""Imports the three packages behind the public names. Users' own files often have the same names."""

import os
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

_HOME = Path(__file__).resolve().parent.parent


def import_ours(*names: str) -> list[ModuleType]:
    if sys.argv[:1] == ["-m"] and sys.orig_argv[-len(sys.argv)].endswith("hydroroll") and sys.path[0] == os.getcwd():
        del sys.path[0]  # like the command itself, `python -m hydroroll` imports nothing from the current folder
    return [_import(name) for name in names]


def _import(name: str) -> ModuleType:
    if (found := find_spec(name)) and not found.origin:
        sys.path.append(str(_HOME))  # a folder of data yields only to a package on the path, in workers too
        found = find_spec(name)
    assert found
    place = Path(found.origin or next(iter(found.submodule_search_locations or ()))).resolve()
    if place != (_HOME / name / "__init__.py").resolve():
        raise ImportError(f"{place}: shadows hydroroll's own package '{name}'. Rename it, or move it elsewhere.")
    return import_module(name)
