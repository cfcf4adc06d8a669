"""Runs calls in this process, or in local workers that never outlive it."""

import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from itertools import islice
from typing import Any, Self

import loky
import psutil

from scenarios.threads import one_thread
from simulator.errors import RunError, log
from simulator.execution.progress import progress_bar

Call = Callable[[], Any]
_MOST_DEATHS = 20
UNEXPLAINED_DEATHS = (
    "workers keep dying, but no run kills one when it is repeated alone. Memory may be short: use fewer --jobs, and "
    "run the command again to resume."
)


class WorkerDied(RunError):
    def __init__(self, call: Call) -> None:
        super().__init__("a worker died twice on the same work. It may have run out of memory.")
        self.call = call


def on_one_thread(call: Call) -> Any:
    with one_thread():
        return call()


class Pool:
    """Runs everything here, in order."""

    size = 1

    def __init__(self, progress: bool = False) -> None:
        self.progress = progress

    def finished(self, calls: Iterable[Call]) -> Iterator[tuple[Call, Any]]:
        """Yields each call with its result, as it finishes."""
        for call in calls:
            yield call, on_one_thread(call)

    def run_all(self, calls: Sequence[Call], label: str = "") -> list[Any]:
        results = {}
        with progress_bar(label, len(calls), self.progress) as advance:
            for call, result in self.finished(calls):
                results[id(call)] = result
                advance(1)
        return [results[id(call)] for call in calls]

    def close(self) -> None:
        """Stop whatever still runs."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self.close()


class ParallelPool(Pool):
    """Keeps only a few calls in flight, so that memory does not grow with the study."""

    _deaths = 0

    def submit(self, call: Call) -> Future[Any]:
        raise NotImplementedError

    def check_health(self) -> None:
        """Raise if waiting any longer is pointless."""

    def recover(
        self, error: BaseException, flying: dict[Future[Any], Call], failed: Call
    ) -> Iterator[tuple[Call, Any]]:
        raise error

    def one_by_one(self, suspects: Sequence[Call], death: type[BaseException]) -> Iterator[tuple[Call, Any]]:
        """Only a call that kills a worker by itself is blamed."""
        self._deaths += 1
        if self._deaths > _MOST_DEATHS:
            raise RunError(UNEXPLAINED_DEATHS)
        for call in suspects:
            future = self.submit(call)
            while not wait([future], timeout=1).done:
                self.check_health()
            if isinstance(future.exception(), death):
                raise WorkerDied(call)
            yield call, future.result()
        work = "; ".join(str(getattr(call, "description", "training or search")) for call in suspects)
        log.warning("a worker died, and the work in flight was done again. None of it was the cause: %s.", work)

    def finished(self, calls: Iterable[Call]) -> Iterator[tuple[Call, Any]]:
        waiting = iter(calls)
        flying: dict[Future[Any], Call] = {}
        checked = time.monotonic()
        while True:
            for call in islice(waiting, max(3 * self.size - len(flying), 0)):
                flying[self.submit(call)] = call
            if not flying:
                return
            done, _ = wait(flying, timeout=1, return_when=FIRST_COMPLETED)
            if time.monotonic() - checked >= 1:
                self.check_health()
                checked = time.monotonic()
            # Results first, so that a failure costs no finished work.
            for future in sorted(done, key=lambda future: future.cancelled() or future.exception() is not None):
                if future in flying:
                    call = flying.pop(future)
                    error = RunError("the work was cancelled.") if future.cancelled() else future.exception()
                    yield from self.recover(error, flying, call) if error else [(call, future.result())]


class LocalPool(ParallelPool):
    """Workers are spawned afresh and get their work by cloudpickle, so scripts and notebooks need no guard."""

    def __init__(self, size: int, progress: bool = False, seconds_here: float = 0.0) -> None:
        """Calls run in this process until they have taken `seconds_here` in all, or on if most are done by then."""
        super().__init__(progress)
        self.size, self._seconds_here, self._spent_here = size, seconds_here, 0.0
        self._executor: Any = None

    def finished(self, calls: Iterable[Call]) -> Iterator[tuple[Call, Any]]:
        waiting, done = deque(calls), 0
        while waiting and self._executor is None and self._seconds_here:
            if self._spent_here > self._seconds_here and 2 * len(waiting) > done:
                break
            start, call = time.monotonic(), waiting.popleft()
            result = on_one_thread(call)
            self._spent_here, done = self._spent_here + time.monotonic() - start, done + 1
            yield call, result
        yield from super().finished(waiting)

    def submit(self, call: Call) -> Future[Any]:
        try:
            if self._executor is not None:
                future: Future[Any] = self._executor.submit(on_one_thread, call)
                return future
            with _worker_environment():
                self._executor = loky.ProcessPoolExecutor(self.size, initializer=_start_worker, initargs=(os.getpid(),))
                future = self._executor.submit(on_one_thread, call)
        except BrokenExecutor as error:
            future = Future()
            future.set_exception(error)
        return future

    def recover(
        self, error: BaseException, flying: dict[Future[Any], Call], failed: Call
    ) -> Iterator[tuple[Call, Any]]:
        if not isinstance(error, BrokenExecutor):
            raise error
        if not isinstance(error, loky.process_executor.TerminatedWorkerError):
            raise RunError(f"the work could not be sent to a worker: {error.__cause__ or error}")
        # One death takes all the work in flight with it. Alone, each call shows whether it was the cause.
        suspects = [failed, *flying.values()]
        flying.clear()
        self.close()
        yield from self.one_by_one(suspects, BrokenExecutor)

    def close(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(wait=True, kill_workers=True)
            self._executor = None


@contextmanager
def _worker_environment() -> Iterator[None]:
    """Gives workers one thread each and a safe path, so that a user's random.py in this folder shadows nothing."""
    names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "PYTHONSAFEPATH")
    # loky would take compiled code and kept bases for a leak, and restart the worker.
    settings = dict.fromkeys(names, "1") | {"LOKY_MAX_MEMORY_LEAK_SIZE": "4e9"}
    before = {name: os.environ[name] for name in settings if name in os.environ}
    os.environ.update(settings)
    try:
        yield
    finally:
        for name in settings:
            del os.environ[name]
        os.environ.update(before)


def _start_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    sys.stdout = sys.stderr  # a policy's prints must not mix with results
    os.dup2(2, 1)
    threading.Thread(target=_die_with, args=(parent,), daemon=True).start()


def _die_with(parent: int) -> None:
    try:
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.3)
    finally:
        os._exit(1)
