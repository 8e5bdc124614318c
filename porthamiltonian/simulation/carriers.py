"""How each kind of executor gets what its tasks share, and how a task learns that it is unwanted.

|                   | what the tasks share      | a running task stops when          |
|-------------------|---------------------------|------------------------------------|
| threads           | is in memory              | an event is set                    |
| a process pool    | is in a temporary file    | a file beside that is gone         |
| a Dask client     | is a task of its own      | its worker has it as cancelled     |
| any other         | goes with every task      | it is done                         |
"""

from __future__ import annotations

import concurrent.futures as futures
import contextlib
import functools
import pickle
import secrets
import tempfile
import threading
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any

from ..errors import ModelError, SimulationError

Task = Callable[[Any, Any], Any]
Submit = Callable[[Any], Any]  # from an item to its future

_here = threading.local()
_unpacking = threading.Lock()


class Refused(Exception):
    """The executor did not take a task."""


class _GaveUp(futures.CancelledError):
    pass


def given_up() -> bool:
    """Whether the task in this thread is no longer wanted."""
    if (is_unwanted := getattr(_here, "is_unwanted", None)) and is_unwanted():
        _here.gave_up = True
    return getattr(_here, "gave_up", False)


@contextlib.contextmanager
def carrier(executor: Any, task: Task, shared: Any, pending: Collection[Any]) -> Iterator[Submit]:
    """Gives the function that submits an item. At the end, the `pending` futures are withdrawn."""
    with contextlib.ExitStack() as stack:
        if hasattr(executor, "get_executor"):
            yield stack.enter_context(_to_dask(executor, task, _packed(shared), pending))
            return
        if isinstance(executor, futures.ThreadPoolExecutor):
            unwanted = threading.Event()
            stack.callback(unwanted.set)
            stack.callback(lambda: [future.cancel() for future in pending])
            yield functools.partial(_submit, executor, _watched, unwanted.is_set, task, shared)
            return
        if isinstance(executor, futures.ProcessPoolExecutor):
            folder = stack.enter_context(_folder_with(_packed(shared)))
            call = functools.partial(_in_process, task, folder)
        else:
            call = functools.partial(_elsewhere, task, _packed(shared))
        stack.callback(lambda: [future.cancel() for future in pending])
        yield lambda item: _submit(executor, call, _packed(item))


def _submit(executor: Any, *arguments: Any, **options: Any) -> Any:
    try:
        return executor.submit(*arguments, **options)
    except futures.BrokenExecutor:
        raise
    except Exception as error:
        raise Refused(error) from error


def _watched(is_unwanted: Callable[[], bool], task: Task, shared: Any, item: Any) -> Any:
    """A task that gives up never has a result, since that would be incomplete."""
    _here.is_unwanted, _here.gave_up = is_unwanted, False
    try:
        return None if given_up() else task(shared, item)
    finally:
        gave_up, _here.is_unwanted, _here.gave_up = _here.gave_up, None, False
        if gave_up:
            raise _GaveUp


@contextlib.contextmanager
def _folder_with(shared: bytes) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="porthamiltonian", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        try:
            (folder / "shared").write_bytes(shared)
            (folder / "wanted").touch()  # never opened, so Windows too can always remove it
        except OSError as error:
            raise SimulationError(
                f"Could not write the model into {folder}: {error.strerror}. Set TMPDIR."
            ) from error
        yield folder


def _in_process(task: Task, folder: Path, item: bytes) -> Any:
    shared = _read(folder / "shared")
    return _elsewhere(task, shared, item, lambda: not (folder / "wanted").exists())


_read = functools.lru_cache(maxsize=1)(Path.read_bytes)


@contextlib.contextmanager
def _to_dask(client: Any, task: Task, shared: bytes, pending: Collection[Any]) -> Iterator[Submit]:
    """Scattered data would be lost with its worker, and needs one to be there. A task is not."""
    import dask

    def submit(name: str, *arguments: Any) -> Any:
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
            key = f"{name}-{secrets.token_hex(16)}"
            return _submit(client, *arguments, key=key, fifo_timeout="0ms")  # strictly in order

    model = submit("model", bytes, shared)
    try:
        yield lambda item: submit("simulate", _on_dask, task, model, _packed(item))
    finally:
        with contextlib.suppress(Exception):  # the client may be closed
            client.cancel([*pending, model])


def _on_dask(task: Task, shared: bytes, item: bytes) -> Any:
    import distributed

    worker = distributed.get_worker()
    state = worker.state.tasks[worker.get_current_task()]
    try:
        return _elsewhere(task, shared, item, lambda: state.state == "cancelled")
    except _GaveUp:
        raise distributed.Reschedule from None  # in case the scheduler wants it again by now


def _elsewhere(
    task: Task, shared: bytes, item: bytes, is_unwanted: Callable[[], bool] = bool
) -> Any:
    with _unpacking:
        unpacked = _unpacked(shared)
    return _watched(is_unwanted, task, unpacked, pickle.loads(item))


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
