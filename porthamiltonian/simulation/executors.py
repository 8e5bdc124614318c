"""Handing tasks to threads, to a `concurrent.futures` executor or to a Dask client."""

from __future__ import annotations

import collections
import concurrent.futures as futures
import contextlib
import threading
import time
from collections.abc import Generator, Iterable
from typing import Any

from ..errors import ModelError, SimulationError
from .carriers import Task, carrier, given_up

_PATIENCE = 0.2  # seconds; an endless wait cannot be interrupted on every system
_END = object()


class Pool:
    """Runs `task(shared, item)` for many items."""

    def __init__(self, executor: Any, workers: int) -> None:
        self._is_dask = hasattr(executor, "get_executor")
        if executor is not None and not callable(getattr(executor, "submit", None)):
            raise ModelError(
                "executor must be a concurrent.futures executor or a Dask Client, "
                f"not {executor!r:.60}. For a number of threads, use workers=."
            )
        if self._is_dask and executor.asynchronous:
            raise ModelError("The Dask Client is asynchronous. Pass one that is not.")
        self._executor, self._workers = executor, getattr(executor, "_max_workers", workers)
        self._recount = 0.0

    @property
    def workers(self) -> int:
        """How many there are now: a cluster grows and shrinks."""
        if self._is_dask and time.monotonic() >= self._recount:
            with contextlib.suppress(Exception):  # the next task says what is wrong with the client
                self._workers = max(sum(self._executor.nthreads().values()), 1)
            self._recount = time.monotonic() + _PATIENCE
        return int(self._workers)

    @property
    def pieces(self) -> int:
        """Into how many to cut the work. On a cluster they leave room for workers that come."""
        return max(8 * self.workers, 64 * self._is_dask)

    def map(self, task: Task, shared: Any, items: Iterable[Any]) -> Generator[Any, None, None]:
        """The results, in order. Close the iterator to withdraw the rest, begun or not."""
        pending: collections.deque[Any] = collections.deque()
        waiting, news = iter(items), threading.Event()
        with contextlib.ExitStack() as stack:
            executor = self._executor or stack.enter_context(
                futures.ThreadPoolExecutor(self.workers)
            )
            try:
                submit = stack.enter_context(carrier(executor, task, shared, pending))
                while True:
                    while len(pending) < 4 * self.workers and (
                        (item := next(waiting, _END)) is not _END
                    ):
                        pending.append(submit(item))
                        pending[-1].add_done_callback(lambda _: news.set())
                    if not pending:
                        return
                    news.clear()
                    if pending[0].done():
                        yield pending.popleft().result()
                    elif not news.wait(_PATIENCE) and given_up():
                        raise KeyboardInterrupt
            except Exception as error:
                if cause := _fault_of_executor(error):
                    raise SimulationError(
                        f"{cause} With checkpoint=, finished paths are not computed twice."
                    ) from error
                raise


def _fault_of_executor(error: Exception) -> str | None:
    """The cause and the remedy, unless the task itself raised the error."""
    kinds = {kind.__name__ for kind in type(error).__mro__}  # Dask may not be installed
    if "KilledWorker" in kinds:
        return (
            "The cluster lost a worker each time that it tried one block of paths. Give the "
            "workers more memory, or see their logs."
        )
    if "BrokenExecutor" in kinds:
        return f"The executor lost a worker: {error} Start a new one and run again."
    if kinds & {"CancelledError", "CommClosedError", "Refused"}:
        return (
            f"The executor was closed or restarted, or its tasks were cancelled "
            f"({str(error).strip() or type(error).__name__}). Run again on one that is open."
        )
    return None
