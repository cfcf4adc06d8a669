"""Explains an import that found a user's file in place of one of our packages."""

from importlib.util import find_spec
from pathlib import Path


def require_ours(package: str) -> None:
    found = find_spec(package)
    if found is None or package not in ("scenarios", "policies"):
        return
    place = Path(found.origin or next(iter(found.submodule_search_locations or ())))
    if place.resolve() != Path(__file__).resolve().parents[1] / package / "__init__.py":
        raise ImportError(f"{place}: shadows hydroroll's own package '{package}'. Rename it, or move it elsewhere.")


require_ours("scenarios")
