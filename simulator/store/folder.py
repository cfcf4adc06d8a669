"""A study's folder: manifest.json, ledger/, runs.arrow and policies/. One command writes it at a time."""

from pathlib import Path

from scenarios.errors import InputError
from simulator.errors import log
from simulator.files import UNFINISHED, Held, take_lock
from simulator.ledger.parts import Parts
from simulator.store.manifest import MANIFEST, Manifest

RUNS = "runs.arrow"  # not Parquet, so that **/*.parquet finds the ledger alone
REPORT = "report.html"
_LOCK = ".lock"
_LITTER = (_LOCK, ".DS_Store", "Thumbs.db", "desktop.ini")


class Folder:
    """Claims a folder for a study, or refuses it without touching it."""

    def __init__(self, path: Path, wanted: Manifest, fingerprints: dict[str, str]) -> None:
        self.path = path
        self._examine(wanted)
        try:
            path.mkdir(parents=True, exist_ok=True)
        except (NotADirectoryError, PermissionError, FileExistsError) as error:
            raise InputError(f"{path}: cannot be made ({error.strerror}). Choose another folder.") from None
        try:
            self._lock = take_lock(path / _LOCK)
        except Held:
            raise InputError(f"{path}: a study is in progress here. Wait for it, or use another folder.") from None
        except OSError as error:
            raise InputError(
                f"{path}: cannot be locked ({error.strerror}). Give --out a folder that you may write to, on a disk "
                "that has file locks, as a local one does."
            ) from None
        try:
            self.manifest = self._examine(wanted)
            self.parts = Parts(path / "ledger")
            self._require_same_policies(fingerprints)
            self._mend(wanted)
        except BaseException:
            self.release()
            raise

    def _examine(self, wanted: Manifest) -> Manifest:
        path = self.path
        if path.exists() and not path.is_dir():
            raise InputError(f"{path}: is a file. Give a new or empty folder.")
        if not (path / MANIFEST).exists():
            others = [item.name for item in path.glob("*") if item.name not in _LITTER and UNFINISHED not in item.name]
            if others:
                raise InputError(f"{path}: holds other files, such as {min(others)}. Give a new or empty folder.")
            return wanted
        stored = Manifest.read(path)
        if stored.behaviour != wanted.behaviour:
            raise InputError(
                f"{path}: was run by hydroroll {stored.versions['hydroroll']}, whose policies and accounting give "
                "other results, so no runs can be added to it. It still opens. Give --out a new folder."
            )
        for key in wanted.identity:
            values = getattr(stored, key), getattr(wanted, key)
            if values[0] != values[1]:
                how = "differs" if isinstance(values[1], dict | list | tuple) else "is {}, not {}".format(*values)
                raise InputError(
                    f"{path}: holds a different study: its {key} {how}. Repeat its command, or use another folder."
                )
        return stored

    def _require_same_policies(self, fingerprints: dict[str, str]) -> None:
        if self.parts.foreign:
            raise InputError(f"{self.parts.foreign[0]}: is not part of this study. Move it out of the folder.")
        for label, fingerprint in fingerprints.items():
            known = self.manifest.policies.get(label)
            if known and known.fingerprint != fingerprint and self.parts.batches(policy=label):
                raise InputError(
                    f"{self.path}: holds a different study: policy '{label}' has changed since it ran here. "
                    "Use another folder, or give the new version another name."
                )

    def _mend(self, wanted: Manifest) -> None:
        parts = self.parts
        for damaged in parts.damaged:
            log.warning("%s: is damaged, so its runs are computed again.", damaged)
        if self.manifest.finished:
            for name in set(self.manifest.parts) - {*parts.files(), *(path.name for path in parts.damaged)}:
                log.warning("%s: is missing, so its runs are computed again.", parts.folder / name)
        if self.manifest.versions != wanted.versions:
            log.warning("%s: began under other library versions, so last digits may differ.", self.path)
        self.manifest.finished = False
        self.manifest.write(self.path)
        for leftover in (*parts.damaged, *parts.superseded, *self.path.rglob(f"{UNFINISHED}*")):
            leftover.unlink()
        parts.damaged.clear()
        parts.folder.mkdir(exist_ok=True)

    def release(self) -> None:
        self._lock.release()
