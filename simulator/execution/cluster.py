"""Runs calls on Dask distributed. Calls carry all that they need, so workers share no disk."""

import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from functools import partial
from typing import Any

import cloudpickle

from scenarios.errors import InputError
from simulator.errors import RunError, log
from simulator.execution.pool import Call, ParallelPool, on_one_thread

CONNECT_SECONDS = 5
WORKERLESS_SECONDS = 60


class ClusterPool(ParallelPool):
    def __init__(self, cluster: Any, progress: bool = False) -> None:
        """`cluster` is a scheduler's address or a Dask client, which then stays open."""
        super().__init__(progress)
        try:
            import distributed
        except ImportError:
            raise InputError('a cluster needs Dask. Install hydroroll with its extra: ".[cluster]".') from None
        self._killed = distributed.KilledWorker
        self._owned = isinstance(cluster, str)
        self._client = cluster
        if self._owned:
            logging.getLogger("distributed").setLevel(logging.CRITICAL)
            try:
                self._client = distributed.Client(cluster, timeout=CONNECT_SECONDS, set_as_default=False)
            except OSError:
                raise RunError(
                    f"no Dask scheduler answers at {cluster} (waited {CONNECT_SECONDS} s). "
                    "Check the address, and that `dask scheduler` runs there."
                ) from None
            except (ValueError, AssertionError) as error:
                raise InputError(f"--cluster {cluster}: not an address ({error}). Write tcp://HOST:PORT.") from None
        self._executor = self._client.get_executor(pure=False)
        self._idle_since: float | None = None
        self._workers: set[str] = set()
        self.check_health()

    def submit(self, call: Call) -> Future[Any]:
        if self._client.status != "running":
            self.check_health()
        # As bytes, so that the scheduler never has to import or unpickle a user's code.
        future: Future[Any] = self._executor.submit(_runner(), cloudpickle.dumps(partial(on_one_thread, call)))
        return future

    def check_health(self) -> None:
        try:
            if self._client.status != "running":
                raise OSError
            threads = self._client.nthreads()
        except Exception:
            raise RunError("the connection to the Dask scheduler is lost. Run the command again to resume.") from None
        for address in self._workers - set(threads):
            log.warning("the Dask worker %s is gone; the others take over its work.", address)
        self._workers = set(threads)
        self.size = max(sum(threads.values()), 1)
        if threads:
            self._idle_since = None
        elif self._idle_since is None:
            self._idle_since = time.monotonic()
            log.warning("the Dask cluster has no workers; waiting up to %d s.", WORKERLESS_SECONDS)
        elif time.monotonic() - self._idle_since > WORKERLESS_SECONDS:
            raise RunError("the Dask cluster has no workers. Start some, and run the command again to resume.")

    def recover(
        self, error: BaseException, flying: dict[Future[Any], Call], failed: Call
    ) -> Iterator[tuple[Call, Any]]:
        if isinstance(error, self._killed):
            # A death counts against all that the worker held. Alone, each call shows whether it was the cause.
            wait(flying)
            suspects = [failed, *(call for future, call in flying.items() if future.exception())]
            yield from ((call, future.result()) for future, call in flying.items() if not future.exception())
            flying.clear()
            yield from self.one_by_one(suspects, self._killed)
            return
        if isinstance(error, ImportError):
            raise RunError(f"a Dask worker lacks a package ({error}). Install hydroroll on every worker.")
        self.check_health()
        raise error

    def close(self) -> None:
        if self._client.status == "running":
            self._executor.shutdown(wait=False)
        if self._owned:
            self._client.close(timeout=CONNECT_SECONDS)


def _runner() -> Callable[[bytes], Any]:
    """It travels by value, so that nothing of ours is imported before it holds the lock."""

    def run(call: bytes) -> Any:
        import pickle
        import sys
        import threading

        # Threads that import a package at once can each see it half made.
        with vars(sys).setdefault("_hydroroll_importing", threading.Lock()):
            loaded = pickle.loads(call)
        return loaded()

    return run
