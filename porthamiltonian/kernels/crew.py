"""Threads that help one path: with its long loops, and with its noise."""

from __future__ import annotations

import contextlib
import ctypes
import sys
import threading
import time
from collections.abc import Iterator

import numpy as np

from . import routines
from .records import PIECES, SERVE, Crew

_ENTRY = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 9)
_NAP = 2e-4  # seconds, after a helper has found no work for a while
_WINDOW, _REST = 0.04, 2.0  # seconds
_LEAST_SHARE = 0.55  # of a core, that a leader must get


class Load:
    """Where cores are scarce, a waiting helper only takes time from its leader. So once a leader
    gets too little, all crews of this process rest for a while.
    """

    _rest_until = 0.0

    def __init__(self) -> None:
        self._since = time.monotonic(), time.thread_time()

    @classmethod
    def is_light(cls) -> bool:
        return time.monotonic() >= cls._rest_until

    def look(self) -> None:
        """To be called by a leader, now and then."""
        (began, used), now = self._since, (time.monotonic(), time.thread_time())
        if now[0] - began > _WINDOW:
            self._since = now
            if now[1] - used < _LEAST_SHARE * (now[0] - began):
                Load._rest_until = now[0] + _REST


@contextlib.contextmanager
def crew_of(threads: int) -> Iterator[Crew]:
    """The caller's thread leads. It waits only for pieces that a helper has begun."""
    crew = Crew(
        entry=routines.address("crew"),
        give_way=_give_way(),
        threads=threads,
        counters=np.zeros(16 * (PIECES * threads + 3), np.int64),
    )
    serve = _ENTRY(crew.entry)

    def help_out(thread: int) -> None:
        while not dismissed.is_set():
            serve(crew.address, SERVE, 0, 0, 0, 0, 0, thread)
            dismissed.wait(_NAP)

    dismissed, helpers = threading.Event(), []
    try:
        for thread in range(1, threads):
            helper = threading.Thread(target=help_out, args=(thread,), daemon=True)
            helper.start()
            helpers.append(helper)
        yield crew
    finally:
        dismissed.set()
        for helper in helpers:
            helper.join()


def _give_way() -> int:
    """The system's function by which a waiting thread lets others have its core."""
    if sys.platform == "win32":
        function = ctypes.WinDLL("kernel32").SwitchToThread
    else:
        function = ctypes.CDLL(None).sched_yield
    return ctypes.cast(function, ctypes.c_void_p).value or 0
