"""Sharing a job among threads. A job is function(a, b, c, d, first, end), over a range of items.

The range is cut into pieces. Each thread takes its own from the front, so that it meets the same
data from job to job, and then the others' from the back. No result depends on who took a piece.

Other programs may want the cores too. So a helper gives way between jobs, lest it be put aside with
a piece in its hands, and the leader gives way only after a long wait.
"""

from __future__ import annotations

from typing import Any

from ..records import PIECES, POST, SERVE, SHARE, Crew
from .native import add_atomically, call, load_atomically, raise_atomically, routine

#: The counters: of jobs posted, of pieces done, and for each piece the last job that claimed it.
_POSTED, _DONE, _CLAIMS = 1, 2, 3
_HELPER_LOOKS, _LEADER_LOOKS = 2000, 500_000  # at a counter, before giving way
_PATIENCE = 300  # how often a helper gives way in vain, before it takes a nap
_SHIFT = 512  # items, which take well under the system's slice of time


def _counter(crew: Any, k: int) -> int:
    return int(crew.counters + 128 * k)  # each has a line of the cache to itself


def _work(crew: Any, thread: int, job: int) -> None:
    """A piece that can be claimed shows that the job is still the crew's."""
    done, pieces = 0, PIECES * crew.threads
    for turn in range(crew.threads):
        own = (thread + turn) % crew.threads * PIECES
        for k in range(PIECES):
            piece = own + (PIECES - 1 - k if turn else k)
            if raise_atomically(_counter(crew, _CLAIMS + piece), job) >= job:
                break
            first, end = crew.items * piece // pieces, crew.items * (piece + 1) // pieces
            if first < end:
                call(crew.function, crew.a, crew.b, crew.c, crew.d, first, end)
            done += 1
    add_atomically(_counter(crew, _DONE), done)


def _has_reached(crew: Any, counter: int, value: int, looks: int) -> bool:
    for _ in range(looks):
        if load_atomically(_counter(crew, counter)) >= value:
            return True
    call(crew.give_way)
    return False


def _finish(crew: Any) -> None:
    job = load_atomically(_counter(crew, _POSTED))
    if load_atomically(_counter(crew, _DONE)) < job * PIECES * crew.threads:
        _work(crew, 0, job)
        while not _has_reached(crew, _DONE, job * PIECES * crew.threads, _LEADER_LOOKS):
            pass


@routine(Crew, int, int, int, int, int, int, int)
def entry(crew: Any, order: int, function: int, a: int, b: int, c: int, d: int, n: int) -> int:
    """For a job of n items. To SERVE, n is the thread; it returns when there is nothing to do."""
    job = idle = worked = 0
    while order == SERVE and idle < _PATIENCE:
        idle += 1
        if _has_reached(crew, _POSTED, job + 1, _HELPER_LOOKS):
            job, idle = load_atomically(_counter(crew, _POSTED)), 0
            _work(crew, n, job)
            worked += crew.items
            if worked > _SHIFT:
                worked = 0
                call(crew.give_way)
    for again in range(0 if order == SERVE else 1 + (order == SHARE)):
        _finish(crew)
        if not again and (order == POST or order == SHARE):  # noqa: SIM109
            crew.function, crew.a, crew.b, crew.c, crew.d, crew.items = function, a, b, c, d, n
            add_atomically(_counter(crew, _POSTED), 1)
    return 0
