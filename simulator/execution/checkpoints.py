"""The workers of one policy's training: they show how far it has come, and keep its last round on disk."""

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from simulator.errors import log
from simulator.execution.pool import Pool
from simulator.files import digest, packed, unpacked, write_whole


class TrainingWorkers:
    def __init__(self, pool: Pool, label: str, checkpoint: Path, report: Callable[[float, str], None]) -> None:
        self._pool, self._label, self._checkpoint = pool, label, checkpoint
        self._report = report
        self._stretch: tuple[float, str, float] | None = None  # of the whole training, that the next calls cover

    def __call__(self, calls: Sequence[Callable[[], Any]]) -> list[Any]:
        stretch, self._stretch, results = self._stretch, None, {}
        for call, result in self._pool.finished(calls):
            results[id(call)] = result
            if stretch:
                start, note, end = stretch
                self._report(start + (end - start) * len(results) / len(calls), note)
        return [results[id(call)] for call in calls]

    def report(self, share: float, note: str, then: float | None = None) -> None:
        self._report(share, note)
        self._stretch = None if then is None else (share, note, then)

    def remember(self, state: dict[str, Any]) -> None:
        content = json.dumps(packed(state)).encode()
        with suppress(OSError):  # the training itself needs no disk
            write_whole(self._checkpoint, digest(content).encode() + b"\n" + content)

    def recall(self) -> dict[str, Any] | None:
        try:
            checksum, _, content = self._checkpoint.read_bytes().partition(b"\n")
        except OSError:
            return None
        if checksum != digest(content).encode():
            log.warning("%s: is damaged, so %s is trained from the start.", self._checkpoint, self._label)
            return None
        log.warning("%s: going on from the last round of a training that was stopped.", self._label)
        state: dict[str, Any] = unpacked(json.loads(content))
        return state

    def forget(self) -> None:
        with suppress(OSError):
            self._checkpoint.unlink()
