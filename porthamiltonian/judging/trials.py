"""Short runs of a job, at its own step and at half of it, on one Brownian path."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..solvers import structure
from ..solvers.lobatto import LOBATTO, takes_lobatto
from ..stepping.job import Job, Paths
from ..stepping.runner import Runner
from ..terms import RESIDUAL, TOTALS

_MOST_COPIED = 2**22  # numbers


@dataclass(frozen=True)
class Window:
    """`count` paths over some steps, with a sample at every `stride` of them.

    `x0`, and the `rows` of the paths whose parameters they take, have one entry or `count`.
    With `starts`, path k begins at `x0[starts[k]]` instead.
    """

    first: int
    steps: int
    x0: np.ndarray
    rows: np.ndarray
    count: int = 1
    stride: int = 1
    states: np.ndarray | None = None  # the only ones to sample; by default all, and the integrals
    starts: np.ndarray | None = None
    first_path: int = 0

    def pieces(self) -> list[Window]:
        """Its paths, in windows without `starts`. Many large states are not copied."""
        if (starts := self.starts) is None:
            return [self]
        if len(starts) * self.x0.shape[1] <= _MOST_COPIED:
            return [replace(self, x0=self.x0[starts], starts=None)]
        assert len(self.rows) == 1
        firsts = np.flatnonzero(np.diff(starts, prepend=-1)).tolist()
        return [
            replace(self, x0=self.x0[starts[k], None], starts=None, first_path=k, count=end - k)
            for k, end in itertools.pairwise([*firsts, self.count])
        ]


class Values(NamedTuple):
    """Each is (paths, samples), and `x` has the states, then the integrals, on a last axis."""

    x: np.ndarray
    ledger: np.ndarray  # with `terms.TOTALS` on a last axis
    running: np.ndarray  # the time from the window's start until the sample or the stop
    times: np.ndarray  # (samples,)
    events: np.ndarray  # their log

    def term(self, name: str) -> np.ndarray:
        return self.ledger[..., TOTALS.index(name)]

    @property
    def residual(self) -> np.ndarray:
        """Not by BLAS, whose threads would go on spinning on the cores that the run needs."""
        return np.asarray(np.einsum("...k,k", self.ledger, np.array(RESIDUAL, float)))


def overshoots(job: Job) -> bool:
    """Whether a step may carry a state past where a steep law stops. Its halves would, as far."""
    is_implicit = job.scheme.order == 2 and not job.course.steering
    return takes_lobatto(job.plan) and is_implicit and job.scheme is not LOBATTO


class Trials:
    """Work is counted in `cost`, an estimate of nanoseconds that is the same on every machine."""

    def __init__(self, job: Job, paths: Paths, seed: int = 0, threads: int = 1) -> None:
        self.job, self.paths, self._threads = job, paths, threads
        self.is_noisy = structure.has_noise(job.driven.snapshot)
        self._seed, self.spent = seed, 0.0
        #: Of one step of one path.
        self.cost = job.cost * (4 if len(job.timeline.pieces.legs) else 1)
        self._plain_cost, self._legs, self._steps = self.cost, 0, 0.0
        order = job.scheme.order
        if self.is_noisy and not job.plan.noise.is_additive:
            order = 1
        if self.is_noisy and (job.course.steering or structure.has_kinks(job.driven.snapshot)):
            order /= 2
        if self.is_noisy and job.kernel.lookout:
            order = min(order, 1)
        self.order = 0.5 if self.is_noisy and job.kernel.misses_crossings else order
        #: A step's error, over what halving it changes.
        self.factor = 1 / (1 - 2**-self.order)

    def twins(self, window: Window, noisy: bool = True) -> tuple[Values | None, Values | None]:
        return self.run(window, False, noisy), self.run(window, True, noisy)

    def run(
        self,
        window: Window,
        fine: bool = False,
        noisy: bool = True,
        moved: Callable[[Window], Window] = lambda piece: piece,
    ) -> Values | None:
        """None if a path fails. `moved` may change where each of the window's pieces begins."""
        found = []
        for piece in window.pieces():
            if (values := self._run(moved(piece), fine, noisy)) is None:
                return None
            values.events[:, 0] += piece.first_path
            found.append(values)
        if len(found) == 1:
            return found[0]
        return Values(*map(np.concatenate, zip(*found, strict=True)))._replace(times=found[0].times)

    def _run(self, window: Window, fine: bool, noisy: bool) -> Values | None:
        job = self._job_for(window, fine, self._seed if noisy else None)
        self.spent += window.count * job.timeline.steps * self.cost
        parameters = self.paths.chosen(window.rows).parameters
        x0 = np.ascontiguousarray(window.x0)
        paths = Paths(window.first_path, window.count, x0, None, parameters)
        samples = job.empty(paths)
        runner = Runner(job, paths, samples, 0, paths.count)
        with np.errstate(all="ignore"):
            runner.run(lambda: False, self._threads)
        if runner.has_failed:
            return None
        if job.is_divided and not job.course.steering:  # events make one step into many
            self._legs += int(samples.kept_leg.sum())
            self._steps += samples.kept[:, job.kept_columns["steering"].start + 2].sum()
            self.cost = self._plain_cost * max(self._steps / (self._legs + 1), 1)
        times = job.course.saved_times
        x, integrals, ledger = samples.padded(len(times))
        ends = np.where(samples.stop >= 0, job.times(samples), np.inf)
        return Values(
            np.concatenate([x, integrals], axis=2) if integrals.size else x,
            ledger[..., : len(TOTALS)],
            np.minimum(times, ends[:, None]) - times[0],
            times,
            samples.log(),
        )

    def _job_for(self, window: Window, fine: bool, seed: int | None) -> Job:
        whole, steering = self.job.timeline, self.job.course.steering
        timeline = whole.until(min(whole.end, whole.at(window.first + window.steps)), window.first)
        times, saved = timeline.every(window.stride), self.job.course.times
        if window.states is None and window.stride > 1:  # the run's samples may show a transient
            early = saved[np.searchsorted(saved, times[0], "right") :][:8]
            times = np.union1d(times, early[early < times[1] - timeline.dt / 2])
        if fine and steering and self.is_noisy:
            steering = replace(steering, tolerance=steering.tolerance / 4, parts=2)
        elif fine:
            steering = steering and replace(steering, tolerance=steering.tolerance / 100)
            timeline = timeline.halved()
        changes = {"timeline": timeline, "times": times, "seed": seed, "steering": steering}
        course = replace(self.job.course, by_part=False, **changes)  # type: ignore[arg-type]
        if fine and overshoots(self.job):
            job = Job(self.job.driven, replace(course, method=LOBATTO.name))
        else:
            job = Job(self.job.driven, course, self.job.kernel)
        if window.states is not None:
            job.sampled, job.widths = (
                job.sampled[window.states],
                (len(window.states), 0, job.widths[2]),
            )
        if not job.is_divided:
            job.kept_cells = np.zeros(0, np.int64)
        return job
