"""The cases that `hydroroll new` writes."""

from pathlib import Path

import numpy as np

from scenarios.arrays import Array, month_label
from scenarios.case.read.json_schema import schema_text
from scenarios.errors import InputError
from scenarios.inflows.models.autoregression import Autoregression

_FIRST_YEAR, _YEARS = 1971, 50
_SEASON = np.array([0.5, 0.55, 0.8, 1.3, 1.9, 1.9, 1.4, 0.9, 0.8, 0.75, 0.65, 0.55])
_WIND = np.array([26, 25, 22, 18, 15, 13, 13, 14, 18, 21, 24, 26]) / 60
_YEARS_OF_WIND = 20
_KINDS = ("water", "power")


def write_starter(folder: Path, kind: str = "water") -> list[Path]:
    """Gives the files, the case first."""
    if kind not in _KINDS:
        raise InputError(f"--kind {kind}: write {' or '.join(_KINDS)}.")
    bundled = Path(__file__).with_name(kind)
    files = {
        folder / file.name: file.read_text("utf-8") for file in [bundled / "case.toml", *sorted(bundled.glob("*.csv"))]
    }
    files |= {folder / "synthetic-record.csv": _synthetic_record(), folder / "case.schema.json": schema_text()}
    files |= {folder / "synthetic-wind.csv": _synthetic_wind()} if kind == "power" else {}
    if taken := [path for path in files if path.exists()]:
        raise InputError(f"{taken[0]}: exists already, and nothing was written. Choose another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"{folder}: cannot be made ({error.strerror}). Choose another folder.") from None
    for path, text in files.items():
        path.write_text(text, "utf-8")
    return list(files)


def _flows() -> Array:
    mean = np.outer(_SEASON, [26.0, 8.0])
    loadings = np.tile([[0.3, 0.0], [0.27, 0.18]], (12, 1, 1))
    model = Autoregression(np.zeros((12, 2)), mean, 0.7 * mean / np.roll(mean, 1, axis=0), loadings)
    return model.sample(0, 0, 1, 12 * _YEARS)


def _synthetic_wind() -> str:
    """Dry months tend to be calm."""
    wetness = np.log(_flows().sum(axis=1).reshape(-1, 12) / _SEASON)[-_YEARS_OF_WIND:]
    luck = np.random.default_rng(1).standard_normal(wetness.shape)
    shares = _WIND * np.exp(0.1 * (wetness - wetness.mean()) / wetness.std() + 0.17 * luck)
    rows = enumerate(shares.ravel(), 12 * (_FIRST_YEAR + _YEARS - _YEARS_OF_WIND))
    return (
        "# SYNTHETIC: made by a random model as an example, and measured nowhere. Mean output as a share of capacity.\n"
        "month,wind\n"
    ) + "".join(f"{month_label(month)},{share:.3f}\n" for month, share in rows)


def _synthetic_record() -> str:
    rows = enumerate(_flows(), 12 * _FIRST_YEAR)
    return (
        "# SYNTHETIC: made by a random model as an example, and measured nowhere. Monthly mean flow in m3/s.\n"
        "month,Headwater,Tributary\n"
    ) + "".join(f"{month_label(month)},{upper:.2f},{lower:.2f}\n" for month, (upper, lower) in rows)
