"""Running paths on this machine's threads. In a long run, the caller's thread only watches."""

from __future__ import annotations

import collections
import itertools
import threading
from collections.abc import Callable

import numpy as np

from ..stepping.job import Job, Paths
from ..stepping.records import FINISHED
from ..stepping.runner import Runner
from ..stepping.samples import Samples
from .failures import Failure, diagnose

_BRIEF = 1e6  # nanoseconds of work, for which a new thread does not pay


def blocks(samples: Samples, pieces: int, lanes: int) -> list[tuple[int, int]]:
    """The unfinished paths as about `pieces` ranges that fill the lanes, each at one leg."""
    wanted = ~samples.finished
    size = max(-(-int(wanted.sum()) // (pieces * lanes)), 1) * lanes
    legs = np.where(wanted, samples.kept_leg, -2)
    edges = np.flatnonzero(np.diff(legs, prepend=-3, append=-3)).tolist()
    runs = [(start, end) for start, end in itertools.pairwise(edges) if wanted[start]]
    return [(k, min(k + size, end)) for start, end in runs for k in range(start, end, size)]


def compute(
    job: Job, paths: Paths, give_up: Callable[[], bool], samples: Samples | None = None
) -> tuple[Samples, Failure | None]:
    """Some paths, in the caller's thread, from their start or from what `samples` has kept."""
    runner = Runner(job, paths, samples or job.empty(paths), 0, paths.count)
    runner.run(give_up)
    return runner.samples, diagnose(runner, give_up) if runner.has_failed else None


class Team:
    """`runners` are the ones under way. Whenever `work` is not running, they are all at rest."""

    def __init__(self, job: Job, paths: Paths, samples: Samples, workers: int) -> None:
        self._job, self._paths, self._samples = job, paths, samples
        self._workers = 1 if job.runs_in_python else workers
        self.runners: list[Runner] = []
        pieces = 1 if self._workers == 1 else 16 * self._workers
        self._waiting = collections.deque(blocks(samples, pieces, job.kernel.lanes))
        self._done = int(samples.finished.sum())
        self._lock = threading.Lock()
        is_foreseen = not (job.runs_in_python or job.driven.tabulates_in_python or job.is_divided)
        self._is_brief = is_foreseen and job.cost * job.timeline.legs * paths.count < _BRIEF

    @property
    def legs_taken(self) -> int:
        with self._lock:
            return self._done * self._job.timeline.legs + sum(r.legs_taken for r in self.runners)

    def flush(self, sample: bool = False) -> None:
        """Bring what the samples have kept up to date."""
        for runner in self.runners:
            runner.flush(sample)

    @property
    def is_finished(self) -> bool:
        return not self.runners and not self._waiting

    def failure(self) -> Failure | None:
        failed = [runner for runner in self.runners if runner.has_failed]
        return diagnose(min(failed, key=lambda r: r.start), lambda: False) if failed else None

    def work(self, watch: Callable[[], bool]) -> None:
        """Until all is done, a path fails, or `watch`, which is called now and then, says so."""
        rest, idle = threading.Event(), collections.deque(self.runners)
        faults: list[BaseException] = []
        threads = min(self._workers, len(idle) + len(self._waiting))

        def worker(ended: threading.Event) -> None:
            try:
                while not rest.is_set() and (runner := self._next(idle)):
                    runner.run(rest.is_set, self._workers // threads)
                    if runner.status == FINISHED:
                        with self._lock:
                            self.runners.remove(runner)
                            self._done += runner.end - runner.start
                    else:
                        rest.set()
            except BaseException as fault:
                faults.append(fault)
                rest.set()
            finally:
                ended.set()

        started = []
        try:
            is_done_here = self._is_brief and threads == 1
            if is_done_here:
                worker(threading.Event())
            for _ in range(0 if is_done_here else threads):
                ended = threading.Event()
                threading.Thread(target=worker, args=(ended,), daemon=True).start()
                started.append(ended)
            for ended in started:
                while not ended.wait(0.1):
                    if watch():
                        rest.set()
        finally:
            rest.set()
            for ended in started:
                ended.wait()
        if faults:
            raise faults[0]

    def _next(self, idle: collections.deque[Runner]) -> Runner | None:
        with self._lock:
            if idle:
                return idle.popleft()
            if not self._waiting:
                return None
            self.runners.append(
                Runner(self._job, self._paths, self._samples, *self._waiting.popleft())
            )
            return self.runners[-1]
