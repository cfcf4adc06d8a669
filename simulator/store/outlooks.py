"""An outlook's folder: report.html, outlook.json and ledger/. The next outlook in it replaces them."""

import json
from pathlib import Path
from typing import Any

from scenarios.errors import InputError
from simulator.errors import log
from simulator.ledger.parts import Parts
from simulator.store.manifest import MANIFEST

OUTLOOK = "outlook.json"


def empty_ledger(folder: Path) -> Parts | None:
    """Returns the ledger for a new outlook, or None where that would spoil a study's."""
    if (folder / MANIFEST).exists():
        log.warning("%s: holds a study, so the outlook keeps no ledger. Give it a folder of its own.", folder)
        return None
    (folder / "ledger").mkdir(parents=True, exist_ok=True)
    (folder / OUTLOOK).unlink(missing_ok=True)
    old = Parts(folder / "ledger")
    for path in (*(old.folder / name for name in old.files()), *old.damaged, *old.superseded):
        path.unlink()
    return Parts(folder / "ledger")


def read_outlook(folder: Path) -> dict[str, Any]:
    try:
        data = dict(json.loads((folder / OUTLOOK).read_bytes()))
    except (OSError, ValueError, TypeError):
        data = {}
    if not {"today", "policies", "months", "forecasts"} <= data.keys():
        raise InputError(f"{folder}: has no sound {OUTLOOK}. Give the folder that an outlook's --out made.")
    return data
