"""The case that `hydroroll new` writes."""

from pathlib import Path

import numpy as np

from scenarios.arrays import MONTH_NAMES, month_label
from scenarios.errors import InputError
from scenarios.inflows.autoregression import Autoregression

_FIRST_YEAR, _YEARS = 1971, 50
_SEASON = np.array([0.5, 0.55, 0.8, 1.3, 1.9, 1.9, 1.4, 0.9, 0.8, 0.75, 0.65, 0.55])
_TOWN = (18, 18, 19, 20, 22, 24, 26, 26, 23, 20, 18, 18)
_FARMS = (10, 10, 20, 40, 60, 80, 90, 80, 50, 25, 10, 10)


def write_starter(folder: Path) -> list[Path]:
    demands = (f"{month},{town},{farms}\n" for month, town, farms in zip(MONTH_NAMES, _TOWN, _FARMS, strict=True))
    files = {
        folder / "case.toml": Path(__file__).with_name("case.toml").read_text("utf-8"),
        folder / "demands.csv": "month,Town,Farms\n" + "".join(demands),
        folder / "synthetic-record.csv": _synthetic_record(),
    }
    if taken := [path for path in files if path.exists()]:
        raise InputError(f"{taken[0]}: exists already, and nothing was written. Choose another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"{folder}: cannot be made ({error.strerror}). Choose another folder.") from None
    for path, text in files.items():
        path.write_text(text, "utf-8")
    return list(files)


def _synthetic_record() -> str:
    mean = np.outer(_SEASON, [26.0, 8.0])
    loadings = np.tile([[0.3, 0.0], [0.27, 0.18]], (12, 1, 1))
    model = Autoregression(np.zeros((12, 2)), mean, 0.7 * mean / np.roll(mean, 1, axis=0), loadings)
    rows = enumerate(model.sample(0, 0, 1, 12 * _YEARS), 12 * _FIRST_YEAR)
    return (
        "# SYNTHETIC: made by a random model as an example, and measured nowhere. Monthly mean flow in m3/s.\n"
        "month,Headwater,Tributary\n"
    ) + "".join(f"{month_label(month)},{upper:.2f},{lower:.2f}\n" for month, (upper, lower) in rows)
