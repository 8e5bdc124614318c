"""Handing tasks to threads, to a `concurrent.futures` executor or to a Dask client."""

from __future__ import annotations

import collections
import concurrent.futures as futures
import contextlib
import functools
import pickle
import threading
from collections.abc import Callable, Generator, Iterable
from typing import Any

from ..errors import ModelError, SimulationError

_here = threading.local()


def given_up() -> bool:
    """Whether the task in this thread is no longer wanted."""
    event = getattr(_here, "unwanted", None)
    return event is not None and event.is_set()


class Pool:
    """Runs `task(shared, item)` for many items. A process unpacks `shared` only once."""

    def __init__(self, executor: Any, workers: int) -> None:
        if hasattr(executor, "get_executor"):
            workers = max(sum(executor.nthreads().values()), 1)
            executor = executor.get_executor(pure=False)
        elif executor is not None:
            workers = getattr(executor, "_max_workers", workers)
        if executor is not None and not callable(getattr(executor, "submit", None)):
            raise ModelError(
                "executor must be a concurrent.futures executor or a Dask Client, "
                f"not {executor!r:.60}. For a number of threads, use workers=."
            )
        self._executor, self.workers = executor, workers

    def map(
        self, task: Callable[[Any, Any], Any], shared: Any, items: Iterable[Any]
    ) -> Generator[Any, None, None]:
        """The results, in order. Close the iterator to withdraw the rest."""
        unwanted = threading.Event()
        pending: collections.deque[futures.Future[Any]] = collections.deque()
        with contextlib.ExitStack() as stack:
            executor = self._executor or stack.enter_context(
                futures.ThreadPoolExecutor(self.workers)
            )
            stack.callback(unwanted.set)
            stack.callback(lambda: [future.cancel() for future in pending])
            if isinstance(executor, futures.ThreadPoolExecutor):
                call = functools.partial(_in_thread, unwanted, task, shared)
            else:
                call = functools.partial(_elsewhere, task, _packed(shared))
                items = map(_packed, items)
            try:
                for item in items:
                    pending.append(executor.submit(call, item))
                    if len(pending) >= 4 * self.workers:
                        yield _result(pending)
                while pending:
                    yield _result(pending)
            except futures.BrokenExecutor as error:
                raise SimulationError(
                    f"The executor lost a worker: {error} Start a new one and run again; "
                    "with checkpoint=, finished paths are not computed twice."
                ) from error


def _result(pending: collections.deque[futures.Future[Any]]) -> Any:
    while not futures.wait([pending[0]], 0.2).done and not pending[0].done():
        pass  # an endless wait cannot be interrupted on every system
    return pending.popleft().result()


def _in_thread(unwanted: threading.Event, task: Any, shared: Any, item: Any) -> Any:
    _here.unwanted = unwanted
    try:
        return task(shared, item)
    finally:
        _here.unwanted = None


def _elsewhere(task: Any, shared: bytes, item: bytes) -> Any:
    return task(_unpacked(shared), pickle.loads(item))


@functools.lru_cache(maxsize=1)
def _unpacked(shared: bytes) -> Any:
    return pickle.loads(shared)


def _packed(value: Any) -> bytes:
    try:
        from cloudpickle import dumps
    except ImportError:
        from pickle import dumps
    try:
        return bytes(dumps(value))
    except Exception as error:
        raise ModelError(
            f"The model or an argument cannot be sent to the executor's processes: {error}. Define "
            "classes and functions at the top of a module, or pip install cloudpickle."
        ) from error
