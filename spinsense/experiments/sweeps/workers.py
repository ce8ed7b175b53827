"""Where a sweep's points run: local processes or a Dask cluster, behind one interface."""

import multiprocessing
import os
import signal
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from functools import cache
from typing import Any

from spinsense.errors import SpinsenseError, import_extra


class Workers(ABC):
    """Runs functions elsewhere. A future that ends in an exception means that its worker died."""

    #: How many calls can run at once.
    count: int

    @abstractmethod
    def submit(self, function: Callable[..., Any], *arguments: Any) -> "Future[Any]":
        """Start a call."""

    @abstractmethod
    def close(self) -> None:
        """Stop at once, without waiting for the calls under way."""


@cache
def use_one_thread() -> None:
    """Keep this worker to one thread, so that rounding does not depend on the number of cores."""
    from threadpoolctl import threadpool_limits

    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"):
        os.environ[name] = "1"
    threadpool_limits(1)


def _start_worker(lifeline: Any) -> None:
    """Leave Ctrl-C to the parent, and end when the parent does, however it ends."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
    use_one_thread()


class LocalWorkers(Workers):
    """Spawned processes. A forked one would hang once Aer had run in the parent."""

    def __init__(self, count: int | None) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self.count = count or cores or 1
        self._context = multiprocessing.get_context("spawn")
        self._lifeline, self._held = self._context.Pipe(duplex=False)
        self._pool = self._new_pool()

    def _new_pool(self) -> ProcessPoolExecutor:
        return ProcessPoolExecutor(self.count, self._context, _start_worker, (self._lifeline,))

    def submit(self, function: Callable[..., Any], *arguments: Any) -> "Future[Any]":
        try:
            return self._pool.submit(function, *arguments)
        except BrokenProcessPool:
            self._pool.shutdown(wait=False)
            self._pool = self._new_pool()
            return self._pool.submit(function, *arguments)

    def close(self) -> None:
        self._held.close()
        self._pool.shutdown(cancel_futures=True)
        self._lifeline.close()


class DaskWorkers(Workers):
    """The workers of a running Dask scheduler."""

    def __init__(self, address: str) -> None:
        distributed = import_extra("distributed", "dask")
        try:
            self._client = distributed.Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise SpinsenseError(
                f"scheduler: no Dask scheduler answers at {address!r}: {error}"
            ) from None
        try:
            self._client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            self._client.close()
            raise SpinsenseError(
                f"scheduler: {address!r} has no workers. Start some with `dask worker`"
            ) from None
        self._executor = self._client.get_executor(pure=False)
        self.count = sum(self._client.nthreads().values())

    def submit(self, function: Callable[..., Any], *arguments: Any) -> "Future[Any]":
        return self._executor.submit(function, *arguments)

    def close(self) -> None:
        self._client.close()
