"""Loads a user's policy class from a file of any name, in a form that workers get without the file."""

import sys
import traceback
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import ModuleType

import cloudpickle

from scenarios.errors import InputError, suggest
from scenarios.files import read_bytes
from simulator.files import digest, file_digest
from simulator.run.contract import Policy

_MAX_SOURCE_BYTES = 20_000_000
_helpers: dict[Path, set[Path]] = {}  # by folder; Python imports each only once


def load_class(path: Path, name: str) -> tuple[type, str]:
    """The class (without a name, the file's only policy), and a digest of its source."""
    source = read_bytes(path, _MAX_SOURCE_BYTES)
    folder = path.resolve().parent
    # A private name, so that a file called random.py or policies.py shadows nothing.
    module = ModuleType(f"_hydroroll_user_{digest(str(path.resolve()).encode() + source)}")
    module.__file__ = str(path.resolve())
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    before = set(sys.modules)
    sys.modules[module.__name__] = module
    try:
        exec(SourceFileLoader(module.__name__, "").source_to_code(source, module.__file__), vars(module))
    except (Exception, SystemExit) as error:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == module.__file__]
        line = frames[-1].lineno if frames else getattr(error, "lineno", "?")
        raise InputError(f"{path}: line {line}: {type(error).__name__}: {error}. Mend the file.") from error
    cloudpickle.register_pickle_by_value(module)
    for new in set(sys.modules) - before - {module.__name__}:
        file = Path(getattr(sys.modules[new], "__file__", None) or "")
        if file.suffix == ".py" and folder in (file.parent, file.parent.parent) and not _is_ours(new):
            cloudpickle.register_pickle_by_value(sys.modules[new])
            _helpers.setdefault(folder, set()).add(file)
    classes = {key: value for key, value in vars(module).items() if isinstance(value, type)}
    own = [key for key, kind in classes.items() if issubclass(kind, Policy) and kind.__module__ == module.__name__]
    if not name and len(own) != 1:
        raise InputError(f"{path}: name the class, as in {path}:{own[0] if own else 'MyPolicy'}.")
    if name and name not in classes:
        raise InputError(f"{path}: there is no class '{name}'. {suggest(name, own)}")
    helpers = sorted(file_digest(file) for file in _helpers.get(folder, ()) if file.exists())
    return classes[name or own[0]], digest([digest(source), helpers])


def _is_ours(module: str) -> bool:
    return module.split(".")[0] in ("hydroroll", "policies", "scenarios", "simulator")
